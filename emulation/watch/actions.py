"""What a click may ask of the lab. The page can run no program, and name no file."""

from collections.abc import Callable
from typing import Any

from msgspec import Struct

from qosnet.topologies.model import Topology
from qosnet.topologies.text.errors import InputError

Ask = Callable[..., Any]  # an operation of the lab, and its arguments
_FIRST_PORT = 21_000


class _Action(Struct, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        raise NotImplementedError


class Restore(_Action):
    """A link by its id, or a node by its name. With neither, all."""

    link: int | None = None
    node: str | None = None

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        return ask("restore", **_target(topology, self.link, self.node), wait=False)


class Fail(_Action):
    link: int | None = None
    node: str | None = None
    silent: bool = False

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        if not (target := _target(topology, self.link, self.node)):
            raise InputError("name a link or a node to fail")
        return ask("fail", **target, silent=self.silent, wait=False)


class Call(_Action):
    """If it is `filled`, a flow of its rate rides it for as long as the lab runs."""

    source: str
    destination: str
    rate: str
    max_delay: str | None = None
    filled: bool = False

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        port = None
        if self.filled:
            taken = {call["port"] for call in ask("show", topic="calls")}
            port = min(set(range(_FIRST_PORT, _FIRST_PORT + len(taken) + 1)) - taken)
        ends = {"source": self.source, "destination": self.destination}
        row = ask("call", **ends, rate=self.rate, max_delay=self.max_delay, port=port)
        if self.filled and row["outcome"] == "accepted":
            ask("traffic", call=row["id"])
        return row


class Release(_Action):
    id: str

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        return ask("release", id=self.id)


class Send(_Action):
    """UDP at that rate, or with none TCP."""

    source: str
    destination: str
    rate: str | None = None

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        ends = {"source": self.source, "destination": self.destination}
        return ask("traffic", **ends, rate=self.rate, protocol="udp" if self.rate else "tcp")


class Stop(_Action):
    id: str

    def carry_out(self, ask: Ask, topology: Topology) -> Any:
        return ask("stop_traffic", id=self.id)


Action = Fail | Restore | Call | Release | Send | Stop


def _target(topology: Topology, link: int | None, node: str | None) -> dict[str, object]:
    if link is None:
        return {} if node is None else {"a": node}
    if node is not None:
        raise InputError("name a link or a node, not both")
    if not 0 <= link < len(topology.links):
        raise InputError(f"no link has the id {link}")
    ends = topology.links[link]
    index = sum({each.a, each.b} == {ends.a, ends.b} for each in topology.links[:link])
    return {"a": topology.nodes[ends.a].name, "b": topology.nodes[ends.b].name, "index": index}
