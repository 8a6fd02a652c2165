"""What a run says of settings that suit its network badly."""

from collections.abc import Iterator

from qosnet.protocols.core.config import Settings
from qosnet.topologies import Link, Topology
from qosnet.topologies.grouping import has_groups


def too_long_for_setup(topology: Topology, setup: int) -> Link | None:
    """A link that a summary may hide, and whose round trip the set-up timer does not cover."""
    for link in topology.links if has_groups(topology) else ():
        first, second = topology.nodes[link.a].group, topology.nodes[link.b].group
        if first[:1] == second[:1] and sum(end.delay_ns for end in link.ends()) > setup // 2:
            return link
    return None


def setting_notes(topology: Topology, settings: Settings) -> Iterator[str]:
    """Notes on the settings that do less than they say, with these groups or with none."""
    grouped = has_groups(topology)
    if grouped and settings.premium == "balanced":
        yield (
            "balanced: among peer groups it gives EBSP's routes, since no switch sees all the"
            " flows; `hierarchy: flat` under `protocols` spreads them"
        )
    if settings.use_demands and settings.premium != "balanced":
        yield "use_demands: only `premium: balanced` goes by the demands"
    elif settings.use_demands and not topology.demands:
        yield "use_demands: the topology has none, so `balanced` takes them to be equal"
    if grouped and settings.alternates:
        yield (
            "alternates: among peer groups there are none, since no switch knows its neighbours'"
            " routes; `hierarchy: flat` under `protocols` gives them"
        )
    if link := too_long_for_setup(topology, settings.timers.setup):
        yield (
            f"timers.setup: calls over {topology.nodes[link.a].name}-{topology.nodes[link.b].name}"
            " may time out, since other peer groups need not see that link; set it above twice"
            " the link's round trip"
        )
    if settings.predictor == "none":
        return
    if not grouped:
        yield "predictor: a flat network never asks it; try `hierarchy: auto` under `protocols`"
    elif settings.call_routing == "premium" and settings.crankback == "learn":
        yield (
            "predictor: it is not asked about a call that follows the premium tables;"
            " `crankback: plain` under `protocols` asks it"
        )
