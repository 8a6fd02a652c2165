"""What makes a well-formed message or command sensible. The handlers rely on it."""

from qosnet.protocols.bursts.commands import OpenPath, SendBurst
from qosnet.protocols.bursts.messages import (
    MAX_HOPS,
    MAX_PACKET_SIZE,
    MAX_PACKETS,
    SECONDARY,
    BurstAck,
    BurstCell,
    BurstData,
    BurstNack,
    BurstReserve,
    NeighbourLoad,
    PathSetup,
    Routed,
)
from qosnet.protocols.core.records import Message


def sensible_message(message: Message, port: int, node: int) -> bool:
    if isinstance(message, NeighbourLoad):
        return all(0 <= link.load <= link.capacity for link in message.links)
    if isinstance(message, BurstData | BurstCell) and not 0 <= message.sequence < MAX_PACKETS:
        return False
    if not isinstance(message, Routed | PathSetup):
        return True
    hop, links = message.hop, message.links
    if not len(links) + 1 == len(message.route) <= MAX_HOPS:
        return False
    if isinstance(message, BurstAck | BurstNack):
        return 0 <= hop < len(links) and links[hop] == port and message.route[hop] == node
    if not 0 < hop <= len(links):
        return False
    if isinstance(message, PathSetup):
        return not message.vpi & SECONDARY
    if isinstance(message, BurstReserve) and (
        message.rate <= 0 or (message.vpi is not None and hop != len(links))
    ):
        return False
    return links[hop - 1] == port


def sensible_route(order: SendBurst | OpenPath, node: int) -> bool:
    if not order.route:
        return not order.links and order.destination != node
    return (
        1 < len(order.route) == len(order.links) + 1 <= MAX_HOPS
        and order.route[0] == node
        and order.route[-1] == order.destination
    )


def sensible_burst(order: SendBurst, node: int) -> bool:
    if order.virtual_path is not None and (order.route or order.form == "unreserved"):
        return False
    return (
        sensible_route(order, node)
        and order.rate > 0
        and order.hold >= 0
        and 0 <= order.packets <= MAX_PACKETS
        and 0 <= order.packet_size <= MAX_PACKET_SIZE
    )
