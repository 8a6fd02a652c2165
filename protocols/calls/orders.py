"""From an operator's order to its SETUP, and from the CONNECT to what the operator is told."""

from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallAccepted
from qosnet.protocols.calls.messages import Connect, Setup, Tally, TwoWay
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.preemption import LOWEST


def first_setup(context: Context, order: PlaceCall, attempt: int, tally: Tally, rate: int) -> Setup:
    """As it is before any route is planned."""
    two_way = None
    if order.two_way:
        two_way = TwoWay(rate, context.config.group, order.fixed_rate, bool(order.links))
    return Setup(
        leg=0,
        call=order.call,
        attempt=attempt,
        source=context.node,
        destination=order.destination,
        rate=rate,
        token_rate=order.rate,
        stack=(),
        tally=tally,
        group=order.group,
        burst=order.burst,
        max_delay=order.max_delay,
        max_hops=order.max_hops,
        flow_port=order.flow_port,
        serial=order.serial,
        peak=order.peak,
        max_packet=order.max_packet,
        source_port=order.source_port,
        two_way=two_way,
        priority=order.priority,
        may_preempt=order.priority < LOWEST,
        protect=None if order.protect == "none" else order.protect,
        shares=order.priority < LOWEST or order.patient or order.protect != "none",
        route=order.links,
    )


def accepted(
    context: Context, call: str, attempt: int, offered: int, connect: Connect, rate: int
) -> CallAccepted:
    tally, reply = connect.tally, connect.reply
    return CallAccepted(
        context.now,
        context.node,
        call=call,
        attempt=attempt,
        token=connect.token,
        offered=offered,
        path=connect.path,
        links=connect.links,
        rate=rate,
        delay_bound=connect.delay_bound,
        crankbacks=tally.crankbacks,
        predicted_crankbacks=tally.predicted_crankbacks,
        signalling_hops=tally.signalling_hops,
        reply_path=reply.path if reply else (),
        reply_links=reply.links if reply else (),
        reply_rate=reply.rate if reply else None,
        reply_delay_bound=reply.delay_bound if reply else None,
    )
