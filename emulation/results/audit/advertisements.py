"""Finds the advertisements that still tell of load after everything has been released."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from qosnet.emulation.core.feature import Run
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.linkstate.messages import Advertisement
from qosnet.protocols.linkstate.spans import directions
from qosnet.topologies.model import Topology

_Group = tuple[str, ...]


async def stale_advertisements(run: Run, leaking: Collection[int]) -> list[str]:
    """An account of each. What `leaking` switches hold is real load, and the leak's fault."""
    # Switches of one peer group mostly agree, and then one of them can speak for all.
    witnesses = {digest: node for node, digest in (await run.ask("in_use_digest")).items()}
    held = [
        (node, ad) for node in witnesses.values() for ad in (await run.ask("in_use", node))[node]
    ]
    capacities: defaultdict[_Group, set[int]] = defaultdict(lambda: {LARGEST})
    for _, ad in held:
        for depth in range(len(ad.scope) + 1):
            capacities[ad.scope[:depth]].update(state.capacity for state in ad.links)
    found: dict[tuple[_Group, int], str] = {}
    for node, ad in held:
        if not run.topology.nodes[ad.origin].is_switch:
            continue  # an external node may say what it likes
        if leaking and (ad.summary or ad.origin in leaking):
            continue
        if claim := next(_claims(ad, run.topology, capacities), None):
            name = run.topology.nodes[node].name
            found[ad.scope, ad.origin] = f"{name} still believes that idle {ad.label} has {claim}"
    return list(found.values())


def _claims(
    ad: Advertisement, topology: Topology, capacities: dict[_Group, set[int]]
) -> Iterator[str]:
    for state in ad.links:
        if state.residual != state.capacity:
            yield f"{state.residual} bit/s of {state.capacity} free on link {state.link}"
    for holding in ad.holdings:
        if holding.firm or holding.spare:
            yield f"calls with a priority or backups on link {holding.link}"
    if ad.summary:
        ways = (way for span in ad.summary.spans for way in directions(span))
        widths = [way.width for way in ways if way.width != way.capacity]
        # The widest way across an idle group is as wide as one of its links.
        if ad.summary.average.width not in capacities[(*ad.scope, ad.summary.group)]:
            widths.append(ad.summary.average.width)
        yield from (f"a way across with {width} bit/s free" for width in widths)
    elif ad.buffer != (whole := topology.nodes[ad.origin].buffer_bytes):
        yield f"{ad.buffer} bytes of {whole} free in its buffer"
