"""Tells the data plane which traffic rides a connected leg."""

from qosnet.protocols.calls.events import Pinned, Unpinned
from qosnet.protocols.calls.leg import Leg
from qosnet.protocols.core.context import Context


def pin(context: Context, leg: Leg) -> None:
    """Also when a leg that is pinned has a new rate."""
    setup = leg.setup
    if setup.flow_port is None:
        return
    in_port = leg.upstream if isinstance(leg.upstream, int) else None
    standby = in_port is None and setup.backup is not None
    context.emit(
        Pinned(
            context.now,
            context.node,
            key=leg.key,
            call=setup.call,
            source=setup.source,
            destination=setup.destination,
            flow_port=setup.flow_port,
            in_port=leg.fed_by if standby else in_port,
            port=leg.port,
            rate=setup.rate,
            token_rate=setup.token_rate,
            burst=setup.burst,
            source_port=setup.source_port,
            standby=standby,
        )
    )


def unpin(context: Context, leg: Leg) -> None:
    if leg.setup.flow_port is not None:
        context.emit(Unpinned(context.now, context.node, leg.key))
