"""The DTL stack: how α and σ move along it, and which DTL a blockage goes back to."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.calls.findings import Findings
from qosnet.protocols.calls.messages import LAST_PORT, DesignatedTransitList, Outlook, Setup
from qosnet.protocols.core.wire import MalformedError

Stack = Sequence[DesignatedTransitList]


class Blockage(Struct, frozen=True):
    """Why a SETUP cannot go on, and the link that the DTL at `index` must now avoid."""

    cause: str
    predicted: bool = False
    index: int | None = None  # None: no DTL is left to change
    node: int = 0
    link: int = 0
    findings: Findings | None = None


def block_next_link(stack: Stack, cause: str, predicted: bool = False) -> Blockage:
    """The next link belongs to the lowest DTL that is not at its last node."""
    index = _owner(stack)
    dtl = stack[index]
    return Blockage(cause, predicted, index, dtl.nodes[dtl.pointer], dtl.links[dtl.pointer])


def block_child(stack: Stack, cause: str, predicted: bool = False) -> Blockage:
    """The child that the stack points at cannot be crossed: avoid the link that enters it.

    A first child has none, so the link that leaves it stands in.
    """
    for index in range(len(stack) - 1, -1, -1):
        dtl = stack[index]
        if len(dtl.nodes) > 1:
            before = max(dtl.pointer - 1, 0)
            return Blockage(cause, predicted, index, dtl.nodes[before], dtl.links[before])
    return Blockage(cause, predicted)


def next_link(stack: Stack) -> int | None:
    """The link by which to leave the active child of the lowest DTL; None at the destination's."""
    if not stack:
        return None
    dtl = stack[-1]
    return dtl.links[dtl.pointer] if dtl.pointer < len(dtl.links) else None


def outlook(stack: Stack) -> Outlook:
    """What lies beyond `next_link`."""
    if stack and stack[-1].pointer < len(stack[-1].ahead):
        return stack[-1].ahead[stack[-1].pointer]
    return Outlook()


def advance(stack: Stack, delay: int) -> tuple[DesignatedTransitList, ...]:
    """Cross the next link: charge it to the group being left, and pop each finished DTL."""
    index = _owner(stack)
    finished = stack[index:]
    moved = replace(
        stack[index],
        pointer=stack[index].pointer + 1,
        spent=delay + sum([dtl.spent for dtl in finished]),
        hops_spent=1 + sum([dtl.hops_spent for dtl in finished]),
    )
    return (*stack[:index], moved)


def delay_so_far(setup: Setup) -> int:
    return setup.tspec.delay_bound(setup.c_sum, setup.d_sum, setup.rate)


def delay_left(setup: Setup) -> int | None:
    """What the bound leaves for the hops to come. At the source, this is the top α."""
    return None if setup.max_delay is None else setup.max_delay - delay_so_far(setup)


def check(setup: Setup, node: int, group: tuple[str, ...]) -> None:
    """Refuse a stack that does not lead through this switch."""
    stack = setup.stack
    if not stack or stack[-1].pointer == 0:
        raise MalformedError("a SETUP that has crossed no link")
    rates = [setup.rate, setup.least_rate or setup.rate, setup.peak or setup.rate]
    if setup.two_way:
        rates.append(setup.two_way.rate)
    if min(rates) < setup.token_rate or setup.max_packet > setup.burst:
        raise MalformedError("a SETUP whose traffic specification contradicts itself")
    if max(setup.flow_port or 0, setup.source_port) > LAST_PORT:
        raise MalformedError("a SETUP for a port that cannot be matched")
    if setup.max_delay is not None and delay_so_far(setup) > setup.max_delay:
        raise MalformedError("a SETUP that has broken its bound")
    if setup.least_rate > setup.rate or (setup.least_rate and setup.max_delay is None):
        raise MalformedError("a SETUP whose rate cannot be trimmed as it asks")
    if setup.preempts and setup.preempts <= setup.priority:
        raise MalformedError("a SETUP that would pre-empt its own priority")
    if (setup.preempts or setup.backup or setup.protect) and not setup.shares:
        raise MalformedError("a SETUP with a priority or protection that does not share")
    if setup.backup and not setup.avoid:
        raise MalformedError("a backup that protects nothing")
    if setup.route:
        return  # each switch makes a DTL of its own
    exits = False
    for depth, dtl in enumerate(stack, len(stack[0].group)):
        if depth > len(group) or dtl.group != group[:depth]:
            raise MalformedError("a DTL of another group")
        if dtl.pointer >= len(dtl.nodes) or len(dtl.links) != len(dtl.nodes) - 1 + exits:
            raise MalformedError("a DTL whose nodes, links and pointer disagree")
        exits = dtl.pointer < len(dtl.links)
    low = stack[-1]
    if setup.by_table:
        if len(stack) > 1 or low.nodes[low.pointer :] != (node,):
            raise MalformedError("a SETUP by table whose DTL does not end here")
    elif len(low.group) == len(group):
        if low.nodes[low.pointer] != node:
            raise MalformedError("a DTL that points at another switch")
        if next_link(stack) is None and setup.destination != node:
            raise MalformedError("a route that ends before its destination")


def _owner(stack: Stack) -> int:
    index = len(stack) - 1
    while stack[index].pointer == len(stack[index].nodes) - 1:
        index -= 1
    return index
