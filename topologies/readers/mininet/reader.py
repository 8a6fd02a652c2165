"""A Mininet script, class or stock topology. A process of its own runs it, as a dry run."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec.structs import replace

from qosnet.topologies import kinds
from qosnet.topologies.model import Node, Topology
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.readers.hosts import needed_as_switches
from qosnet.topologies.readers.mininet.figures import link_fields
from qosnet.topologies.readers.mininet.guard import shadow_mininet
from qosnet.topologies.text.errors import InputError, quoted

_REFUSAL = "raise SystemExit('qosnet: reading a topology may not start Mininet')\n"


def read_mininet(path: Path, request: str) -> Topology:
    """`request` is a class or a key of `topos`, then any arguments: `MyTopo,4,depth=2`.

    From its first word with a dash, it is the script's command line. It may be empty.
    """
    topology = _convert(_survey(str(path), request), Draft(str(path)))
    return replace(topology, hosts_may_switch=bool(topology.hosts()))


def read_stock(description: str) -> Topology:
    """As `mn --topo` takes it: `tree,2,2`."""
    draft = Draft(description)
    with draft.locating_errors():
        found = _survey("", description)
    return _convert(found | {"name": description}, draft)


def from_built(name: str, nodes: list[Any], links: list[Any]) -> Topology:
    """A network that a script has really built. Its hosts stay hosts, with the addresses they have.

    Nodes are [name, is a switch, ip], and links [a, b, Mininet's options there, those back].
    """
    draft = Draft(name)
    draft.name = name
    with draft.locating_errors():
        _add_nodes(nodes, set(), draft)
        _add_links([[a, b, *({"delay": 0} | end for end in ends)] for a, b, *ends in links], draft)
        topology = draft.finish()
    return replace(topology, notes=tuple(n for n in topology.notes if n.startswith("capacity:")))


def _survey(path: str, request: str) -> dict[str, Any]:
    if find_spec("mininet") is None:
        raise InputError(f"{path or request}: reading this needs Mininet: pip install mininet")
    with TemporaryDirectory(prefix="qosnet-") as folder:
        answer = Path(folder, "answer.json")
        variables = {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "QOSNET_CHILDREN_PATH": shadow_mininet(Path(folder), _REFUSAL),
        }
        program = [sys.executable, "-P", "-m", "qosnet.topologies.readers.mininet.survey"]
        done = subprocess.run(
            [*program, str(answer), path, request],
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        # What the script prints stays out of `--json` output.
        sys.stderr.write(done.stdout.decode(errors="replace"))
        if not answer.exists():
            raise InputError(f"{path}: the script ended its process, with status {done.returncode}")
        found: dict[str, Any] = json.loads(answer.read_text())
    if "error" in found:
        raise InputError(found["error"])
    return found


def _convert(found: dict[str, Any], draft: Draft) -> Topology:
    draft.name = found["name"]
    for note in dict.fromkeys(found["notes"]):
        draft.note(note)
    with draft.locating_errors():
        nodes = [[name, is_switch, _usable_ip(ip)] for name, is_switch, ip in found["nodes"]]
        links = [[a, b, *(_usable(end, draft) for end in ends)] for a, b, *ends in found["links"]]
        hosts = {name for name, is_switch, _ in found["nodes"] if not is_switch}
        pairs = (link[:2] for link in found["links"])
        _add_nodes(nodes, needed_as_switches(hosts, pairs, draft), draft)
        _add_links(links, draft)
        return draft.finish()


def _usable_ip(ip: object) -> str | None:
    try:
        return kinds.parse_ip(str(ip))
    except InputError:
        return None


def _usable(options: dict[str, Any], draft: Draft) -> dict[str, Any]:
    """Mininet too goes on without a jitter, loss or queue size that it cannot apply."""
    kept = dict(options)
    for key in ("jitter", "loss", "max_queue_size"):
        try:
            link_fields({key: options.get(key)}, {})
        except InputError as error:
            del kept[key]
            draft.note(f"links: left out {error}")
    return kept


def _add_links(links: list[Any], draft: Draft) -> None:
    for first, second, there, back in links:
        a, b = draft.node_id(first), draft.node_id(second)
        with draft.naming_link(a, b):
            figures = link_fields(there, back)
        draft.add_link(a, b, **figures)


def _add_nodes(nodes: list[Any], switches: set[str], draft: Draft) -> None:
    addresses = set()
    for name, is_switch, ip in nodes:
        if is_switch or name in switches:
            draft.add_node(name, Node(name))
            continue
        address = str(ip).partition("/")[0]
        if not ip or address == "0.0.0.0" or address in addresses:
            draft.note("nodes: chose an address for {} that had no usable one", "host")
            ip = None
        addresses.add(address)
        try:
            draft.add_node(name, Node(name, kind=kinds.HOST, ip=ip and kinds.parse_ip(str(ip))))
        except InputError as error:
            raise InputError(f"host {quoted(name)}: {error}") from None
