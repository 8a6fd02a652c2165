"""Puts together the protocols that one switch runs."""

from qosnet.node.plugins import Algorithms
from qosnet.node.plugins.hosting import Hosted
from qosnet.protocols import registry
from qosnet.protocols.bursts.protocol import Bursts
from qosnet.protocols.calls.protocol import CallControl
from qosnet.protocols.core.admission import Admission
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.hosts.protocol import Hosts
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.protocol import LinkStateRouting
from qosnet.protocols.linkstate.router import Router


def protocol_stack(
    context: Context, ledger: Ledger, neighbours: Neighbours, algorithms: Algorithms
) -> list[Protocol]:
    """In the order in which they hear of a neighbour: routing first, since the others ask it."""
    router = Router(context, ledger, neighbours, algorithms.premium)
    for rule in (algorithms.admission, algorithms.policy):
        if isinstance(rule, Admission):
            context.admission.append(rule.admit)

    def signallers(
        context: Context, ledger: Ledger, peers: Neighbours, router: Router
    ) -> list[Protocol]:
        calls = CallControl(context, ledger, peers, router, algorithms.policy, algorithms.predictor)
        return [calls, Bursts(context, ledger, peers, router)]

    if context.config.hosts:
        hosts = Hosts(context, neighbours, router, signallers, registry.COMMANDS)
        hosts.served = signallers(context, ledger, hosts.peers, router)
        signalling = [*hosts.served, hosts]
    else:
        signalling = signallers(context, ledger, neighbours, router)
    return [
        LinkStateRouting(router),
        *signalling,
        *(Hosted(extra, context, ledger, neighbours, router) for extra in algorithms.extra),
    ]
