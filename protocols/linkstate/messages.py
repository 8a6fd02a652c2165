"""Link-state messages.

A *scope* is a peer group's path. Its *logical nodes* are the switches directly in it and the
instances of its child groups; an instance goes by its leader's id. A flat network is the one
scope `()`.
"""

from functools import cached_property
from operator import attrgetter
from typing import Annotated

from msgspec import Meta, Struct

from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.members import Members
from qosnet.protocols.core.preemption import Holding
from qosnet.protocols.core.records import Message, Natural, NonZero, Positive, Unsigned
from qosnet.protocols.core.units import Duration, GroupPath, LinkId, NodeId, Rate, Size, Time

UNKNOWN = -1
LONGEST_RUN = 256
Ip = Annotated[int, Meta(ge=0, lt=2**32)]


class LinkState(Struct, frozen=True, array_like=True, gc=False):
    """A link that leaves the advertised logical node.

    A field that `PortConfig` has too is copied from there, and one that `Arc` has is copied to
    it. A new one goes last, with a default, so that stored traces still decode.
    """

    link: Unsigned[LinkId]
    border: Unsigned[NodeId]  # the switch at this end
    peer: NodeId  # the logical node at the far end, or UNKNOWN before its election
    depth: Natural  # of the scope that the link belongs to: the path that both ends share
    capacity: NonZero[Rate]
    residual: Unsigned[Rate]
    delay: Unsigned[Duration]
    weight: NonZero[int] = 1
    host: str = ""  # on an access link, the name of `peer`, which advertises nothing itself
    ips: tuple[Ip, ...] = ()  # that host's addresses
    risks: tuple[str, ...] = ()  # its shared-risk groups


# What a switch advertises of a port's configuration.
CONFIGURED = tuple(f for f in LinkState.__struct_fields__ if f in PortConfig.__struct_fields__)


class Crossing(Struct, frozen=True, array_like=True, gc=False):
    """What it takes to get from one border switch of a group to another."""

    delay: Unsigned[Duration]  # links and the switches' D
    c: Unsigned[Size]  # the sum of the switches' C
    hops: Natural
    width: Unsigned[Rate]  # residual bandwidth
    variance: Annotated[float, Meta(ge=0, le=1e60)]  # of the delay, in ns²


class AddressRun(Struct, frozen=True, array_like=True, gc=False):
    """Hosts with consecutive ids and consecutive addresses."""

    host: Unsigned[NodeId]
    ip: Ip
    count: Annotated[int, Meta(ge=1, le=LONGEST_RUN)]


class Span(Struct, frozen=True, array_like=True, gc=False):
    """One real path inside a group, from leaving switch `a` to arriving at `b`, and back.

    A `_back` field that is None is as it is from `a` to `b`.
    """

    a: Unsigned[NodeId]
    b: Unsigned[NodeId]
    link: Unsigned[LinkId]  # one of its narrowest
    capacity: NonZero[Rate]  # the least
    delay: Unsigned[Duration]  # links, and the D of the switches between
    hops: Positive = 1
    weight: Positive = 1
    c: Unsigned[Size] = 0  # the sum of the C of the switches between
    used: Unsigned[Rate] = 0  # `capacity` less the least residual
    used_back: Unsigned[Rate] = 0
    variance: Annotated[float, Meta(ge=0, le=1e60)] = 0.0  # of the delay, in ns²
    capacity_back: NonZero[Rate] | None = None
    delay_back: Unsigned[Duration] | None = None
    weight_back: Positive | None = None


class Terms(Struct, frozen=True, array_like=True, gc=False):
    """The error terms of some switches of a group; with none named, of all the others."""

    c: Unsigned[Size]
    d: Unsigned[Duration]
    switches: tuple[Unsigned[NodeId], ...] = ()


class Child(Struct, frozen=True, array_like=True, gc=False):
    """Those of the switches that a summary names which lie in one child group."""

    group: str  # the last part of its path
    switches: tuple[Unsigned[NodeId], ...]


class Summary(Struct, frozen=True, omit_defaults=True, dict=True):
    """A group as its leader describes it. Its `__dict__` keeps what is worked out from it."""

    group: str  # the last part of its path
    average: Crossing
    least: Crossing
    spans: tuple[Span, ...] = ()  # they join all its borders
    terms: tuple[Terms, ...] = ()
    children: tuple[Child, ...] = ()
    averaged: bool = False  # calls go by `average` alone, and the spans show no load
    members: Members = ()  # only of a part that has split off
    ips: tuple[AddressRun, ...] = ()  # of the hosts on its links
    # No switch sends or reads these two. Stored traces hold them: a row and a column per border.
    borders: tuple[NodeId, ...] = ()
    mesh: tuple[tuple[Crossing, ...], ...] = ()

    @cached_property
    def shape(self) -> object:
        """All that it says apart from load."""
        means = [(x.delay, x.c, x.hops) for x in (self.average, self.least)]
        spans = list(map(_span_without_load, self.spans))
        return means, spans, self.terms, self.children, self.members, self.ips


_span_without_load = attrgetter(*(f for f in Span.__struct_fields__ if not f.startswith("used")))


class Candidate(Struct, frozen=True, array_like=True, gc=False):
    """The switch that a logical node puts up to lead one scope."""

    switch: Unsigned[NodeId]
    priority: Natural


class Advertisement(Message):
    """A logical node and its links, flooded in `scope`. `kind` is switch, group or withdrawn."""

    origin: Unsigned[NodeId]
    boot: Time  # when the origin started: a later life outranks all of an earlier one
    sequence: Natural
    revision: Natural  # the sequence number of the last change other than of load
    kind: str
    links: tuple[LinkState, ...]
    scope: GroupPath = ()
    name: str = ""
    c: Unsigned[Size] = 0
    d: Unsigned[Duration] = 0
    buffer: Unsigned[Size] = 0  # free
    turns: tuple[tuple[LinkId, LinkId], ...] = ()  # prohibited through this switch
    summary: Summary | None = None
    # Set in a database exchange, so that passing it on does not renew it.
    age: Unsigned[Duration] = 0
    # For each scope from the top down to this one. If there are none, its origin with priority 0.
    candidates: tuple[Candidate, ...] = ()
    holdings: tuple[Holding, ...] = ()  # of a switch's links
    demands: tuple[tuple[Unsigned[NodeId], Natural], ...] = ()  # (destination, volume) from here

    @property
    def label(self) -> str:
        return ".".join((*self.scope, self.summary.group)) if self.summary else self.name


class Digest(Message):
    """Opens a database exchange: (depth, origin, boot, sequence) of all that both ends share."""

    entries: tuple[tuple[int, NodeId, Time, int], ...]


Pair = tuple[Unsigned[NodeId], Unsigned[NodeId]]  # two neighbours, the lower id first


class TurnBasis(Message):
    """The links that the turn set is made for: all those `seen` so far, less those `left_out`."""

    seen: tuple[Pair, ...]  # all to a new neighbour, and after that the new ones
    generation: Natural  # of `left_out`
    left_out: tuple[Pair, ...]


class Lineage(Message):
    """Tells a neighbour in another group which logical node it borders on."""

    logical_node: Unsigned[NodeId]
