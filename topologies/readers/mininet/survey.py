"""The process that runs a script to find its network. It answers in a file, as JSON."""

import ast
import json
import os
import shlex
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from qosnet.topologies.readers.mininet import source
from qosnet.topologies.readers.mininet.dry_run import Paper, Started
from qosnet.topologies.readers.mininet.figures import SHAPING
from qosnet.topologies.readers.mininet.stock import EXAMPLES, limit_size, stock_topos
from qosnet.topologies.text.encoding import read_text
from qosnet.topologies.text.errors import InputError, quoted, suggestion

_MODULE = "qosnet_custom_topology"
Found = dict[str, Any]  # name; nodes as [name, is a switch, ip]; links as [a, b, there, back]


class Survey:
    def __init__(self, path: str, request: str, shadow: Path) -> None:
        self.notes: list[str] = []
        self._path = path
        self._paper = Paper(self.notes.append, shadow)
        self._name, self._arguments, self._argv = _split(request)
        limit_size()

    def of_stock(self) -> Found:
        try:
            return self._of_topo(stock_topos()[self._name](*self._positional, **self._keywords))
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{error}; write it like {EXAMPLES[self._name]}") from None

    def of_script(self) -> Found:
        """A class that it offers, or else the first network that it starts."""
        sys.argv = [self._path, *self._argv]
        sys.path.insert(0, str(Path(self._path).resolve().parent))
        source.compile_imports_alike(self._note)
        names = self._run(_MODULE)
        offered, preferred = _offered(names)
        if self._name:
            factory = offered.get(self._name, names.get(self._name))
            if not callable(factory):
                hint = suggestion(self._name, offered)
                raise InputError(f"{self._path}: has no topology {quoted(self._name)}{hint}")
            return self._made_by(factory)
        if not self._paper.nets:
            refusal = None
            if len(preferred) == 1 and not (self._argv and self._has_main):
                self._name = preferred[0]
                try:
                    return self._made_by(offered[self._name])
                except InputError as error:
                    if not self._has_main:
                        raise
                    refusal = error  # it may need what the script's own main gives it
            if self._has_main:
                self._run("__main__")
            if refusal and not self._paper.nets:
                raise refusal
        if self._paper.nets:
            return self._of_net()
        if offered:
            file = Path(self._path).name
            raise InputError(f"{self._path}: name one of {', '.join(offered)}, as in {file}:NAME")
        raise InputError(f"{self._path}: defines no subclass of mininet.topo.Topo, and no Mininet")

    def _note(self, text: str) -> None:
        self.notes.append(f"script: {text}")

    def _run(self, name: str) -> dict[str, Any]:
        text = read_text(Path(self._path))
        self._has_main = "__main__" in text
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = self._path
        with self._running():
            exec(source.compile_script(text, self._path, self._note), vars(module))
        return vars(module)

    def _made_by(self, factory: Any) -> Found:
        from mininet.topo import Topo

        made = None
        self._paper.nets.clear()
        self._paper.is_started = False
        with self._running():
            made = factory(*self._positional, **self._keywords)
        if isinstance(made, Topo) and hasattr(made, "g"):
            return self._of_topo(made)
        if self._paper.nets:
            return self._of_net()
        raise InputError(
            f"{self._path}: {quoted(self._name)} gives no Topo, or skips Topo.__init__"
        )

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with suppress(Started):
                yield
        except SyntaxError as error:
            raise InputError(source.explained(error)) from None
        except (Exception, SystemExit) as error:
            is_exit = isinstance(error, SystemExit)
            if self._paper.is_started or (is_exit and not any(error.args) and self._paper.nets):
                return
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f":{frame.lineno}" for frame in frames if frame.filename == self._path]
            text = f"{self._path}{lines[-1] if lines else ''}: the script raised"
            text += f" {type(error).__name__}: {error}"
            if is_exit or (isinstance(error, IndexError) and "argv" in (frames[-1].line or "")):
                text += f"; give it its arguments like {Path(self._path).name}:--delay,10"
            raise InputError(text) from None

    @property
    def _positional(self) -> list[object]:
        return [_literal(each) for each in self._arguments if "=" not in each]

    @property
    def _keywords(self) -> dict[str, object]:
        pairs = (each.split("=", 1) for each in self._arguments if "=" in each)
        return {key: _literal(value) for key, value in pairs}

    def _of_topo(self, topo: Any, base: str = "10.0.0.0/8") -> Found:
        from mininet.util import ipAdd, netParse

        first, length = netParse(base)
        ips = {
            host: topo.nodeInfo(host).get("ip", f"{ipAdd(number, length, first)}/{length}")
            for number, host in enumerate(topo.hosts(), 1)
        }
        nodes = [[str(n), bool(topo.isSwitch(n)), ips.get(n)] for n in topo.nodes(sort=False)]
        links = []
        for a, b, options in topo.links(withInfo=True):
            ends = [options | (options.get(key) or {}) for key in ("params1", "params2")]
            links.append([str(a), str(b), *map(_shaping, ends)])
        return {"name": self._name, "nodes": nodes, "links": links}

    def _of_net(self) -> Found:
        net = self._paper.nets[-1]
        if net.topo and not net.built:
            with self._running():
                net.build()
        nodes = [[str(host), False, _address(host)] for host in net.hosts]
        nodes += [[str(switch), True, None] for switch in net.switches]
        members, links = {*net.hosts, *net.switches}, []
        for link in self._paper.links:
            ends = [link.intf1, link.intf2]
            if all(end and end.node in members for end in ends):
                links.append([*(str(e.node) for e in ends), *(_shaping(e.params) for e in ends)])
        return {"name": Path(self._path).stem, "nodes": nodes, "links": links}


def _split(request: str) -> tuple[str, list[str], list[str]]:
    """A name, its arguments, and from the first word with a dash the script's command line."""
    words = [word.strip() for word in request.split(",")] if request else []
    start = next((at for at, word in enumerate(words) if _is_option(word)), len(words))
    if words and words[0][:1].isdigit():
        start = 0
    argv = [part for word in words[start:] for part in shlex.split(word) if part != "--"]
    name, *arguments = words[:start] or [""]
    return name, arguments, argv


def _is_option(word: str) -> bool:
    return word.startswith("-") and not word[1:2].isdigit()


def _offered(names: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """All the topologies by name, and the names of those that need no asking for."""
    from mininet.topo import Topo

    classes = {
        key: value
        for key, value in names.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == _MODULE
    }
    topos = names.get("topos")
    listed = {str(key): value for key, value in topos.items()} if isinstance(topos, dict) else {}
    return classes | listed, list(listed or classes)


def _literal(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _shaping(options: dict[str, Any]) -> dict[str, Any]:
    return {key: options[key] for key in SHAPING if options.get(key) is not None}


def _address(host: Any) -> str | None:
    first = host.intfs and host.defaultIntf()
    if first and first.ip:
        return f"{first.ip}/{first.prefixLen}"
    address: str | None = host.params.get("ip")
    return address


def main(answer: str, path: str, request: str) -> None:
    # Only the script's own children are to find the stand-in for Mininet.
    os.environ["PYTHONPATH"] = os.environ.pop("QOSNET_CHILDREN_PATH")
    try:
        survey = Survey(path, request, Path(answer).parent)
        found = (survey.of_script() if path else survey.of_stock()) | {"notes": survey.notes}
    except InputError as error:
        found = {"error": str(error)}
    Path(answer).write_text(json.dumps(found, default=str))
    sys.stdout.flush()
    os._exit(0)  # without the script's threads and exit handlers


if __name__ == "__main__":
    main(*sys.argv[1:])
