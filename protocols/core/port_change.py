"""What a switch does when one of its outgoing links gets new figures."""

from collections.abc import Sequence

from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.events import Resized
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol


def change_port(
    context: Context, ledger: Ledger, protocols: Sequence[Protocol], config: PortConfig
) -> None:
    """Background load gives way first, and then the protocols from the last: calls stay longest."""
    before, context.ports[config.port] = context.ports[config.port], config
    growth = config.capacity - before.capacity
    resized = Resized(context.now, context.node, config.port, config.capacity)
    # Whoever follows the events never sees more reserved than there is.
    if growth > 0:
        context.emit(resized)
    ledger.resize(config.port, growth)
    for protocol in reversed(protocols):
        protocol.port_changed(before)
    if growth < 0:
        context.emit(resized)
