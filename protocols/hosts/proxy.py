"""Proxy signalling: the part of a switch that is a host's end of calls and bursts."""

from collections.abc import Callable, Sequence
from typing import Any

from qosnet.protocols.core.commands import ChangePort, Occupy, ReleaseAll
from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.port_change import change_port
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Command, Event, Message
from qosnet.protocols.hosts.peers import Peers
from qosnet.protocols.hosts.router import HostRouter
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router

# Makes the protocols that set up calls and bursts.
Signallers = Callable[[Context, Ledger, Neighbours, Router], Sequence[Protocol]]

_KEYS_PER_LINK = 1 << 32


class _ProxyContext(Context):
    """The host's name and link, with the switch's time, timers, events and rules."""

    is_proxy = True

    def __init__(self, config: SwitchConfig, switch: Context) -> None:
        self._switch = switch
        super().__init__(config)
        self.timers = switch.timers
        self.admission = switch.admission
        self.call_watchers = switch.call_watchers

    @property
    def now(self) -> int:
        return self._switch.now

    @now.setter
    def now(self, _: int) -> None:
        """Only the switch is told the time."""

    def emit(self, event: Event) -> None:
        self._switch.emit(event)


class Proxy:
    """For one link of one host. It reports in the host's name, and its ledger is the uplink's."""

    def __init__(
        self,
        config: SwitchConfig,
        switch: Context,
        peers: Peers,
        router: Router,
        signallers: Signallers,
    ) -> None:
        self.config = config
        self.peers = peers
        port = config.ports[0].port
        context = _ProxyContext(config, switch)
        # A host with several links has several proxies, whose keys must differ.
        ledger = self.ledger = Ledger(context, first_key=port * _KEYS_PER_LINK)
        own_router = HostRouter(router, context, ledger, switch)
        self.protocols = signallers(context, ledger, peers, own_router)
        self._receivers = {kind: each.receive for each in self.protocols for kind in each.messages}
        self._commands: dict[type[Command], Callable[[Any], None]] = {
            ChangePort: lambda order: change_port(context, ledger, self.protocols, order.config),
            Occupy: lambda order: ledger.occupy(order.port, order.rate, order.silent),
            ReleaseAll: lambda _: self.release_all(),
            **{kind: each.command for each in self.protocols for kind in each.commands},
        }

    def receive(self, port: int, message: Message) -> None:
        self._receivers[type(message)](port, message)

    def command(self, command: Command) -> None:
        """What concerns only routing means nothing to a host."""
        if obey := self._commands.get(type(command)):
            obey(command)

    def release_all(self) -> None:
        self.ledger.vacate()
        for protocol in self.protocols:
            protocol.release_all()
