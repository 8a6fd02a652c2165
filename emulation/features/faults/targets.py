"""What an event is done to: links, nodes, a shared-risk group or the links round a partition."""

from collections.abc import Sequence
from typing import Self, TypeVar

from msgspec import Struct

from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.parsing import ParseContext
from qosnet.topologies.model import Topology
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted, suggestion

KINDS = ("link", "node", "risk", "partition")
NO_RISKS = "no link of this topology has `risks`"
_WORDS = ("random", "all")
_Item = TypeVar("_Item")


class Target(Struct, frozen=True):
    """Some nodes or links: those named, or else `all` or a `random` one of those that qualify."""

    kind: str
    ids: tuple[int, ...] = ()  # of links, unless it is of nodes
    word: str = ""
    senders: tuple[int, ...] = ()  # where a direction matters: the end or side named first
    risk: str = ""

    @classmethod
    def parse(cls, value: Value, fields: dict[str, Value], context: ParseContext) -> Self:
        kinds = [kind for kind in KINDS if kind in fields]
        if len(kinds) != 1:
            raise value.error(
                "give either link: [A, B] or node: NAME, or else risk: NAME or partition: [A, B]"
            )
        kind, target, topology = kinds[0], fields[kinds[0]], context.topology
        if "index" in fields and not (kind == "link" and target.is_list):
            raise fields["index"].error("goes with link: [A, B], to pick one of parallel links")
        if kind == "partition":
            links, side = _partition(target, context)
            return cls(kind, links, senders=side)
        word = "" if target.is_list or target.is_mapping else target.text().casefold()
        if kind == "link":
            if word in _WORDS:
                return cls(kind, word=word)
            first, links = context.links(target, fields.get("index"))
            return cls(kind, links, senders=(first,))
        if kind == "node":
            if word in _WORDS and all(node.name != target.text() for node in topology.nodes):
                return cls(kind, word=word)
            return cls(kind, (context.node(target),))
        name, risks = target.text(), topology.risks()
        if name in risks:
            return cls(kind, tuple(risks[name]), risk=name)
        if not risks:
            raise target.error(NO_RISKS)
        if word not in _WORDS:
            raise target.error(f"no link has the risk {quoted(name)}{suggestion(name, risks)}")
        return cls(kind, word=word)

    @property
    def is_node(self) -> bool:
        return self.kind == "node"

    @property
    def subject(self) -> str:
        """Equal for the failure and the repair that name the same thing."""
        if self.kind == "partition":
            return f"partition {self.ids}"
        return f"risk {self.risk}" if self.risk else ""

    def pick(self, run: Run, candidates: list[int]) -> list[int]:
        return self.choose(run, candidates) if self.word else list(self.ids)

    def choose(self, run: Run, candidates: list[_Item]) -> list[_Item]:
        if self.word == "all" or not candidates:
            return candidates
        return [candidates[int(run.rng.random() * len(candidates))]]

    def ask_for_hellos(self, context: ParseContext) -> None:
        """Only hellos find a silent link, and so get traffic to a host by its other links."""
        topology = context.topology
        context.prefer_switches(
            host
            for host in topology.hosts()
            if len(uplinks := topology.uplinks(host)) > 1
            and (self.word or any(link in self.ids for link, _ in uplinks))
        )


def risk_targets(topology: Topology) -> list[Target]:
    return [Target("risk", tuple(links), risk=name) for name, links in topology.risks().items()]


def _partition(value: Value, context: ParseContext) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The links that join different sides, and the first side. The unnamed are one more side."""
    if not value.is_list:
        raise value.error("list the nodes of one side, like [A, B], or each side: [[A, B], [C]]")
    entries, topology = value.items(), context.topology
    sides: Sequence[Value] = entries if all(each.is_list for each in entries) else [value]
    side_of: dict[int, int] = {}
    for number, side in enumerate(sides):
        for name in side.items():
            if side_of.setdefault(context.node(name), number) != number:
                raise name.error(f"{quoted(name.text())} is on two sides")
    for host in topology.hosts():  # it stays with its switches
        around = {side_of.get(switch) for _, switch in topology.uplinks(host)}
        if len(around) == 1 and (shared := around.pop()) is not None:
            side_of.setdefault(host, shared)
    links = tuple(n for n, x in enumerate(topology.links) if side_of.get(x.a) != side_of.get(x.b))
    if not links:
        raise value.error("cuts no link: name the nodes that are to be cut off from the rest")
    return links, tuple(node for node, side in side_of.items() if side == 0)
