"""A switch's access links. A host says nothing, so its link is up while it has carrier."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from msgspec import msgpack
from msgspec.structs import replace

from qosnet.protocols.core.config import SwitchConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.events import Reserved
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Command, Message, union_of
from qosnet.protocols.hosts.commands import ForHost, Readdress
from qosnet.protocols.hosts.peers import Mail, Peers
from qosnet.protocols.hosts.proxy import Proxy, Signallers
from qosnet.protocols.link.channel import Channel
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.link.neighbours import Neighbour, Neighbours
from qosnet.protocols.linkstate.router import Router

# The topics on which a proxy has something to say. `of_hosts` names the switch's topic for each.
PROXY_TOPICS = ("calls", "bypass", "ledger", "neighbors")
_Rows = list[tuple[int, list[dict[str, Any]]]]


def of_hosts(topic: str) -> str:
    return f"hosts.{topic}"


class Hosts(Protocol):
    """`served` are the switch's own protocols that were made with `peers`."""

    name = "hosts"
    commands = (ForHost, Readdress)
    answers = {  # noqa: RUF012
        of_hosts("calls"): _Rows,
        of_hosts("bypass"): _Rows,
        of_hosts("neighbors"): _Rows,
        of_hosts("ledger"): list[tuple[int, list[Reserved]]],
    }

    def __init__(
        self,
        context: Context,
        neighbours: Neighbours,
        router: Router,
        signallers: Signallers,
        commands: Iterable[type[Command]],
    ) -> None:
        self._context = context
        self._neighbours = neighbours
        self._router = router
        self._decoder = msgpack.Decoder(union_of(commands))
        mail = Mail(context)
        self.peers = Peers(neighbours, mail)
        self.served: Sequence[Protocol] = ()
        self._proxies = {
            host.ports[0].port: Proxy(
                host, context, Peers(neighbours, mail, is_proxy=True), router, signallers
            )
            for host in context.config.hosts
        }

    @property
    def signalling(self) -> bool:
        return any(each.signalling for proxy in self._proxies.values() for each in proxy.protocols)

    def carrier(self, port: int, up: bool) -> None:
        context, proxy = self._context, self._proxies[port]
        if up == (port in context.hosts):
            return
        if up:
            context.hosts[port] = proxy.config
            self.peers.attach(port, self._far_end(proxy.config), proxy.receive)
            proxy.peers.attach(port, self._far_end(context.config), self._from_proxy)
        else:
            del context.hosts[port]
            self.peers.detach(port)
            proxy.peers.detach(port)
        context.emit(Adjacency(context.now, context.node, port, proxy.config.node, up))
        self._router.hosts_changed()
        for protocol in (*self.served, *proxy.protocols):
            (protocol.neighbour_up if up else protocol.neighbour_down)(port)

    def command(self, command: ForHost | Readdress) -> None:
        proxy = self._proxies[command.port]
        if isinstance(command, ForHost):
            proxy.command(self._decoder.decode(command.encoded))
            return
        proxy.config = replace(proxy.config, ips=command.ips)
        if command.port in self._context.hosts:
            self._context.hosts[command.port] = proxy.config
            self._router.hosts_changed()

    def release_all(self) -> None:
        for proxy in self._proxies.values():
            proxy.release_all()

    def topics(self) -> Mapping[str, Callable[..., Any]]:
        asked = {of_hosts(topic): partial(self._ask_proxies, topic) for topic in PROXY_TOPICS}
        return {"neighbors": self._describe_ports, **asked}

    def _describe_ports(self) -> list[dict[str, Any]]:
        access = [self._port_row(port, proxy.config) for port, proxy in self._proxies.items()]
        return sorted([*self._neighbours.describe(), *access], key=itemgetter("port"))

    def _port_row(self, port: int, far: SwitchConfig) -> dict[str, Any]:
        is_up = port in self._context.hosts
        known = {"neighbour": far.node, "name": far.name, "group": ".".join(far.group)}
        state = {"port": port, "state": "up" if is_up else "no_carrier", "silent_for": None}
        return state | (known if is_up else dict.fromkeys(known))

    def _ask_proxies(self, topic: str, *subject: str) -> list[tuple[int, list[Any]]]:
        def rows(proxy: Proxy) -> list[Any]:
            if topic == "neighbors":
                return [self._port_row(proxy.config.ports[0].port, self._context.config)]
            if topic == "ledger":
                return list(proxy.ledger.reservations.values())
            return next(each for each in proxy.protocols if each.name == topic).describe(*subject)

        return [(proxy.config.node, rows(proxy)) for proxy in self._proxies.values()]

    def _from_proxy(self, port: int, message: Message) -> None:
        next(each for each in self.served if type(message) in each.messages).receive(port, message)

    def _far_end(self, config: SwitchConfig) -> Neighbour:
        never_used = Channel(self._context, self.peers.codec, 0, lambda: None)
        return Neighbour(config.node, config.name, config.group, len(config.group), never_used)
