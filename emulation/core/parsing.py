"""What the parts of a scenario are read against: its topology, and the ids given out so far."""

import os
import re
from collections.abc import Callable, Iterable
from itertools import pairwise
from pathlib import Path
from random import Random

from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted, suggestion
from qosnet.topologies.text.units import parse_fraction

LONGEST_ID = 100
_WORKLOAD_ID = re.compile(r"L\d+-\d+")
# Keeps sums of times and rates within the 64 bits of a message's integers.
LARGEST_AMOUNT = 10**16
_MOST_FACTOR = 10**6


class NeedsSwitchError(InputError):
    """What is asked of these nodes would do if they were switches."""

    def __init__(self, nodes: Iterable[int], error: object) -> None:
        super().__init__(str(error))
        self.nodes = frozenset(nodes)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.nodes, str(self))


def workload_prefix(index: int) -> str:
    return f"L{index}-"


def is_from_workload(name: str) -> bool:
    return _WORKLOAD_ID.fullmatch(name) is not None


def amount(value: Value, parse: Callable[[str], int]) -> int:
    """A quantity that may be zero."""
    number = value.parse(parse)
    if number > LARGEST_AMOUNT:
        raise value.error(f"{quoted(value.text())} is too large")
    return number


def positive(value: Value, parse: Callable[[str], int]) -> int:
    """A quantity above zero."""
    number = amount(value, parse)
    if number <= 0:
        raise value.error("must be more than zero")
    return number


def factor(value: Value) -> float:
    """A number or a percentage, which may be zero."""
    number = value.parse(parse_fraction) if value.text().rstrip().endswith("%") else value.number()
    if not 0 <= number <= _MOST_FACTOR:
        raise value.error(f"expected a factor from 0 to {_MOST_FACTOR:,}, like 1.2 or 120%")
    return number


def workload_rng(index: int, seed: int) -> Random:
    """Each workload has its own random numbers, so that nothing else changes its draws."""
    return Random(f"load:{index}:{seed}")


class ParseContext:
    """`base` is where relative paths start. Ids that are `spoken_for` are never made up."""

    def __init__(self, topology: Topology, base: Path, spoken_for: Iterable[str] = ()) -> None:
        self.topology = topology
        self.classes: set[str] = set()  # of calls
        self.links_now = list(topology.links)  # as the events read so far leave them
        self.base = base
        self.load_factor, self.uses_load_factor = 1.0, False
        self.files: dict[str, Path] = {}  # that loads read, by the name of a run folder's copy
        self.copies: dict[str, str] = {}  # that name, by what was typed
        self.hosts_may_switch = False  # never once the network is up
        self._spoken_for = set(spoken_for)
        self._counts: dict[str, int] = {}
        # Kind -> id -> whatever its owner stored there, such as the action.
        self.ids: dict[str, dict[str, object]] = {}

    def node(self, value: Value) -> int:
        return value.parse(self.topology.node_id)

    def use_load_factor(self) -> float:
        self.uses_load_factor = True
        return self.load_factor

    def file(self, value: Value) -> Path:
        """One that goes with the scenario, into its run folder or to a sweep's worker."""
        path = self.base / os.path.expanduser(value.text())
        if not os.path.isfile(path):
            raise value.error(f"{path}: no such file")
        copy = "load-" + os.fsencode(path.name).decode(errors="replace").removeprefix("load-")
        while self.files.setdefault(copy, path) != path:
            copy = f"load-{copy}"
        self.copies[value.text()] = copy
        return path

    def prefer_switches(self, hosts: Iterable[int]) -> None:
        """Have the scenario read again with these as switches, if they may be."""
        if self.hosts_may_switch and (chosen := list(hosts)):
            raise NeedsSwitchError(chosen, "these hosts would do better as switches")

    def ends(self, source: Value, destination: Value, *, signalled: bool = True) -> tuple[int, int]:
        """Two different nodes. If `signalled`, the first is a switch or has one."""
        ends = self.node(source), self.node(destination)
        if ends[0] == ends[1]:
            raise destination.error(f"both ends are {quoted(source.text())}; name two nodes")
        topology = self.topology
        if signalled and not (topology.nodes[ends[0]].is_switch or topology.uplinks(ends[0])):
            raise source.error(
                f"no switch signals for {quoted(source.text())}: begin at a switch,"
                " or at a host that has a link to one"
            )
        return ends

    def links(self, pair: Value, index: Value | None = None) -> tuple[int, tuple[int, ...]]:
        """For `[A, B]`: A, and every link that joins the two, or just the one at `index`."""
        if not pair.is_list:
            raise pair.error("name a link by its two ends, like [A, B]")
        a, b = self.ends(*pair.items(2), signalled=False)
        links = self.topology.links_between(a, b)
        if not links:
            first, second = (self.topology.nodes[node].name for node in (a, b))
            near = [self.topology.nodes[node].name for node in self.topology.neighbors()[a]]
            raise pair.error(
                f"no link joins {quoted(first)} and {quoted(second)}{suggestion(second, near)}"
            )
        if index is None:
            return a, tuple(links)
        if index.integer() >= len(links):
            raise index.error(f"{len(links)} link(s) join these nodes, and the first has index 0")
        return a, (links[index.integer()],)

    def route(
        self, value: Value, index: Value | None, most: int
    ) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The nodes and the links of a route that is given. `index` picks among parallel links."""
        stops = value.items()
        if not 2 <= len(stops) <= most:
            raise value.error(f"a route lists from 2 to {most} nodes, like [A, B, C]")
        route = tuple(map(self.node, stops))
        for stop, node in zip(stops[1:-1], route[1:-1], strict=True):
            if self.topology.nodes[node].is_host:
                problem = f"{quoted(stop.text())} is a host, and passes nothing on"
                raise NeedsSwitchError([node], stop.error(problem))
        indexes = index.items(len(stops) - 1) if index else [None] * (len(stops) - 1)
        links = tuple(
            self.links(Value([a.raw, b.raw], value.file, b.line, value.path), choice)[1][0]
            for (a, b), choice in zip(pairwise(stops), indexes, strict=True)
        )
        self.ends(stops[0], stops[-1])
        return route, links

    def claim(self, kind: str, value: Value | None) -> str:
        """The id of a new call, burst or flow: the one typed, or else `c1`, `c2` and so on."""
        taken = self.ids.setdefault(kind, {})
        if value is None:
            name = self._invent(kind)
        else:
            name = value.text()
            if not 0 < len(name) <= LONGEST_ID or not name.isprintable():
                raise value.error(f"an id has 1 to {LONGEST_ID} printable characters")
            if is_from_workload(name):
                raise value.error(f"ids like {quoted(name)} are kept for loads; choose another")
            if name in taken:
                raise value.error(f"another {kind} has the id {quoted(name)}; choose another")
        taken[name] = None
        return name

    def known(self, kind: str, value: Value) -> str:
        """An id that an earlier event claimed. Events are read in the order of their times."""
        name, taken = value.text(), self.ids.get(kind, {})
        if name not in taken and not is_from_workload(name):
            raise value.error(
                f"no earlier {kind} has the id {quoted(name)}{suggestion(name, taken)}"
            )
        return name

    def _invent(self, kind: str) -> str:
        while True:
            self._counts[kind] = self._counts.get(kind, 0) + 1
            name = f"{kind[0]}{self._counts[kind]}"
            if name not in self._spoken_for and name not in self.ids[kind]:
                return name
