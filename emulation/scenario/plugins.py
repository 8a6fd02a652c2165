"""The plug-ins that a scenario names: their files, and their parameters as people type them."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from qosnet.emulation.core.parameters import read_parameter
from qosnet.emulation.core.parsing import NeedsSwitchError
from qosnet.node.plugins import PluginError, Reference, load_algorithms
from qosnet.node.plugins.declarations import load_extras
from qosnet.node.plugins.loading import resolve
from qosnet.protocols.calls.predictors import PREDICTORS, Predictor
from qosnet.protocols.core.admission import Admission
from qosnet.protocols.core.config import Settings
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.routing.policies import CALL_POLICIES, CallPolicy
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight
from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted


class Kind(NamedTuple):
    base: type
    built_in: Collection[str]


# The settings that name one algorithm each.
PLUGGABLE = {
    "premium": Kind(PathWeight, PATH_WEIGHTS),
    "call_routing": Kind(CallPolicy, CALL_POLICIES),
    "predictor": Kind(Predictor, PREDICTORS),
    "admission": Kind(Admission, ("none",)),
}


class Plugins:
    """`files` has each file by the name of its copy in a run folder."""

    def __init__(self, base: Path, run_files: bool) -> None:
        self.files: dict[str, Path] = {}
        self._base = base
        self._run_files = run_files

    def algorithm(self, key: str, value: Value) -> tuple[str, str]:
        """The setting as a switch is told it, and as the run folder's scenario has it."""
        kind, text = PLUGGABLE[key], value.text()
        if ".py" not in text:
            name, comma, _ = text.partition(",")
            name = Value(name, value.file, value.line, value.path).choice(kind.built_in)
            if comma:
                raise value.error(f"{quoted(name)} is built in, and takes no parameters")
            return name, name
        told, written = self._read(key, value, kind.base)
        if self._run_files:
            try:
                load_algorithms(replace(Settings(), **{key: told}))
            except PluginError as error:
                raise value.error(error) from None
        return told, written

    def extra(self, value: Value, topology: Topology) -> tuple[list[tuple[str, ...]], list[object]]:
        """Each switch's own protocols, and the list as the run folder's scenario has it."""
        by_node: list[dict[str, str]] = [{} for _ in topology.nodes]
        written: list[object] = []
        so_far: list[str] = []
        for entry in value.items() if value.is_list or value.is_blank else [value]:
            if entry.is_blank:
                continue  # as `--set` leaves one that it removes
            fields = entry.fields("use", "nodes", required=["use"]) if entry.is_mapping else {}
            told, text = self._read("extra", fields.get("use", entry), Protocol)
            so_far.append(told)
            self._check_together(so_far, entry)
            label = Reference.parse(told).label
            chosen = _nodes(fields["nodes"], topology) if "nodes" in fields else None
            for node in range(len(by_node)) if chosen is None else chosen:
                if label in by_node[node]:
                    name = quoted(topology.nodes[node].name)
                    raise entry.error(f"{label} would run twice on {name}")
                by_node[node][label] = told
            names = [topology.nodes[node].name for node in chosen or ()]
            written.append({"use": text, "nodes": names} if names else text)
        return [tuple(own.values()) for own in by_node], written

    def programs(self, topology: Topology, folder: Path) -> Topology:
        """With a full path for each word of a node's `start` that names a file in that folder."""

        def located(word: str) -> str:
            path = (folder / word).absolute()
            if not os.path.isfile(path):
                return word
            if os.path.normpath(word) == path.name:
                self.files.setdefault(path.name, path)
            return str(path)

        if not any(node.start for node in topology.nodes):
            return topology
        nodes = (replace(node, start=tuple(map(located, node.start))) for node in topology.nodes)
        return replace(topology, nodes=tuple(nodes))

    def _check_together(self, texts: list[str], last: Value) -> None:
        """Even on different switches, two protocols would read each other's messages."""
        if self._run_files:
            try:
                load_extras(texts)
            except PluginError as error:
                raise last.error(error) from None

    def _read(self, key: str, value: Value, base: type) -> tuple[str, str]:
        try:
            typed = Reference.parse(value.text())
            path = (self._base / os.path.expanduser(typed.file)).absolute()
            told = typed._replace(file=str(path))
            if self._run_files:
                told = resolve(told, base, read_parameter)
        except PluginError as error:
            raise value.error(error) from None
        copy = os.fsencode(path.name).decode(errors="replace")  # YAML holds only text
        while self.files.setdefault(copy, path) != path:
            copy = f"{key}_{copy}"
        return str(told), str(typed._replace(file=copy))


def _nodes(value: Value, topology: Topology) -> list[int]:
    names = value.items() if value.is_list else [value]
    if not names:
        raise value.error("name at least one switch, or leave `nodes` out for all of them")
    nodes = [name.parse(topology.node_id) for name in names]
    for name, node in zip(names, nodes, strict=True):
        if not topology.nodes[node].is_switch:
            problem = f"{quoted(name.text())} is no switch, and so runs no protocol"
            raise NeedsSwitchError(nodes, name.error(problem))
    return nodes
