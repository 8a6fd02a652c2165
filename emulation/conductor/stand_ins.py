"""Lets the conductor and the features treat every node alike, though some run no switch.

What a host is told goes to its proxy, in one of its switches. What it is asked is put together
from its proxies' answers and the state of its links. An external node has no proxy.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import cache
from typing import Any

from msgspec import msgpack

from qosnet.emulation.conductor.external_links import ExternalLinks
from qosnet.emulation.core.addresses import number_of, without_prefix
from qosnet.emulation.core.backend import Backend, LinkCondition, Observer, Plan
from qosnet.emulation.core.events import ProxyLost
from qosnet.node.output import Status
from qosnet.protocols.bursts.commands import OpenPath, SendBurst
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.core.commands import ChangePort, Occupy, ReleaseAll
from qosnet.protocols.core.members import expand
from qosnet.protocols.core.records import Command
from qosnet.protocols.core.tables import Table, Tables
from qosnet.protocols.hosts.commands import ForHost, Readdress
from qosnet.protocols.hosts.protocol import PROXY_TOPICS, of_hosts
from qosnet.topologies.model import Topology

TOPICS_OF_ALL = ("status", "tables", *PROXY_TOPICS)  # on any other, only switches have rows
_BEGINNINGS = (PlaceCall, SendBurst, OpenPath)  # which only one proxy of a host may hear
_Answers = dict[int, Any]
_Ask = Callable[[Sequence[int], str], Awaitable[_Answers]]


def for_topology(backend: type[Backend], topology: Topology) -> type[Backend]:
    """That backend, with stand-ins if the topology needs them."""
    if not backend.runs_switches or all(node.is_switch for node in topology.nodes):
        return backend
    return _combined(backend)


@cache
def _combined(backend: type[Backend]) -> type[Backend]:
    return type(backend.__name__, (StandIns, backend), {})


class StandIns(Backend):
    """Goes before a backend among a class's bases."""

    def __init__(self, plan: Plan, observer: Observer) -> None:
        super().__init__(plan, observer)
        self._inner: Any = super()
        self._topology = plan.topology
        self._dead: set[int] = set()
        self._no_carrier: set[int] = set()
        self._broken: set[int] = set()  # with or without carrier
        self._external = ExternalLinks(plan.switches[0].settings.timers)
        # What a restarted switch meets again on its hosts' links, by switch.
        self._standing: defaultdict[int, dict[tuple[int, type], Command]] = defaultdict(dict)
        self._path_links: dict[tuple[int, str], int] = {}  # where a host's virtual path begins
        self._link_ips: dict[int, dict[int, Sequence[str]]] = {}  # by host and link

    def command(self, node: int, command: Command) -> None:
        if self._topology.nodes[node].is_switch:
            self._inner.command(node, command)
            return
        proxies = self._proxies(node)
        if isinstance(command, ChangePort | Occupy):
            port = command.port if isinstance(command, Occupy) else command.config.port
            proxies = [(link, switch) for link, switch in proxies if link == port]
        elif isinstance(command, _BEGINNINGS):
            proxies = self._beginning(node, command, proxies)
            if not proxies:
                self.observer.events([ProxyLost(self.now(), node)])
        encoded = msgpack.encode(command)
        if isinstance(command, Occupy):
            for link, switch in self._topology.uplinks(node):
                if link == command.port:
                    self._standing[switch][link, Occupy] = ForHost(link, encoded)
        for link, switch in proxies:
            self._inner.command(switch, ForHost(link, encoded))

    def _beginning(
        self, host: int, command: PlaceCall | SendBurst | OpenPath, proxies: list[tuple[int, int]]
    ) -> list[tuple[int, int]]:
        """The proxy on the first link of its route or virtual path, or else the first."""
        if isinstance(command, PlaceCall):
            return sorted(proxies, key=lambda each: (each[0],) != command.links[:1])[:1]
        path = (host, command.virtual_path or "")
        first = command.links[0] if command.links else self._path_links.get(path)
        chosen = sorted(proxies, key=lambda each: each[0] != first)[:1]
        if isinstance(command, OpenPath) and chosen:
            self._path_links[path] = chosen[0][0]
        return chosen

    async def ask(self, nodes: Sequence[int], topic: str) -> list[Any]:
        async def ask(switches: Sequence[int], topic: str) -> _Answers:
            return dict(zip(switches, await self._inner.ask(switches, topic), strict=True))

        if all(self._topology.nodes[node].is_switch for node in nodes):
            return list(await self._inner.ask(nodes, topic))
        answers = await self._gather(ask, nodes, topic)
        return [answers[node] for node in nodes]

    async def ask_those_awake(self, nodes: Sequence[int], topic: str) -> _Answers:
        return await self._gather(self._inner.ask_those_awake, nodes, topic)

    async def kill(self, node: int) -> None:
        if not self._topology.nodes[node].is_switch:
            self.command(node, ReleaseAll())  # or its proxy would keep restoring its calls
            self._dead.add(node)
            await self.silence(node, True)
            return
        served = [
            host.node
            for host in self.plan.switches[node].hosts
            if self._proxies(host.node)[0] == (host.ports[0].port, node)
        ]
        self._dead.add(node)
        await self._inner.kill(node)
        self.observer.events([ProxyLost(self.now(), host) for host in served])

    async def revive(self, node: int) -> None:
        if self._topology.nodes[node].is_switch:
            await self._inner.revive(node)
        else:
            await self.silence(node, False)
        self._dead.discard(node)
        self._external.disturb(self.now(), self._far_ends(node))
        for command in self._standing[node].values():
            self._inner.command(node, command)

    async def set_links(self, conditions: dict[int, LinkCondition]) -> None:
        await self._inner.set_links(conditions)
        for link, condition in conditions.items():
            (self._no_carrier.discard if condition.carrier else self._no_carrier.add)(link)
            works = condition.carrier and all(e.loss < 1 and not e.blocked for e in condition.ends)
            (self._broken.discard if works else self._broken.add)(link)
        self._external.disturb(self.now(), conditions)

    async def readdress(self, host: int, ips: Mapping[int, Sequence[str]], own: str | None) -> None:
        if host not in self._link_ips:
            first = [address] if (address := self.address(host)) else []
            self._link_ips[host] = {port.port: first for port in self.plan.switches[host].ports}
        self._link_ips[host] |= ips
        await self._inner.readdress(host, self._link_ips[host], own)
        for link, switch in self._topology.uplinks(host):
            if link in ips:
                command = Readdress(link, tuple(number_of(without_prefix(ip)) for ip in ips[link]))
                self._standing[switch][link, Readdress] = command
                if switch not in self._dead:
                    self._inner.command(switch, command)

    def check_ready(self, node: int | None = None) -> None:
        self._inner.check_ready(node)
        for _, switch in [] if node is None else self._proxies(node):
            self._inner.check_ready(switch)

    def _proxies(self, host: int) -> list[tuple[int, int]]:
        """The links to its live switches, and those switches. Links with carrier come first."""
        live = (each for each in self._topology.uplinks(host) if each[1] not in self._dead)
        return sorted(live, key=lambda each: each[0] in self._no_carrier)

    async def _gather(self, ask: _Ask, nodes: Sequence[int], topic: str) -> _Answers:
        switches = [node for node in nodes if self._topology.nodes[node].is_switch]
        others = [node for node in nodes if not self._topology.nodes[node].is_switch]
        serving = sorted({switch for node in others for _, switch in self._proxies(node)})
        if topic in ("status", "tables"):
            nearest = (switch for node in others for switch in self._switches_by(node).values())
            answers = await ask(sorted({*switches, *nearest}), topic)
            stand_in = self._status if topic == "status" else self._tables
            answers |= {node: stand_in(node, answers) for node in others}
        else:
            answers = await ask(switches, topic) | {node: [] for node in others}
            if topic.partition("/")[0] in PROXY_TOPICS and serving:
                for proxies in (await ask(serving, of_hosts(topic))).values():
                    for host, rows in proxies:
                        if host in answers:
                            answers[host] += rows
        return {node: answers[node] for node in nodes if node in answers}

    def _switches_by(self, node: int) -> dict[int, int]:
        """The live switches on a node's links, by link."""
        links = self._topology.links
        ends = {
            p.port: links[p.port].a + links[p.port].b - node for p in self.plan.switches[node].ports
        }
        return {
            link: far
            for link, far in ends.items()
            if self._topology.nodes[far].is_switch and far not in self._dead
        }

    def _far_ends(self, node: int) -> dict[int, int]:
        """By link, of those that have carrier."""
        links = self._topology.links
        return {
            port.port: links[port.port].a + links[port.port].b - node
            for port in self.plan.switches[node].ports
            if port.port not in self._no_carrier
        }

    def _status(self, node: int, statuses: Mapping[int, Status]) -> Status:
        """It is busy until its switches have noticed what was done to its links."""
        ends, about = self._far_ends(node), self._topology.nodes[node]
        noticed = {
            link: link in statuses[switch].adjacent
            for link, switch in self._switches_by(node).items()
            if switch in statuses
        }
        if about.is_host:
            behind = any(is_up != (link in ends) for link, is_up in noticed.items())
        else:
            wanted = {link: link not in self._broken for link in noticed}
            behind = bool(about.start) and self._external.is_busy(self.now(), noticed, wanted)
        return Status(ends, behind, ("its links",) if behind else (), 0, False, 0, 0, {})

    def _tables(self, host: int, tables: Mapping[int, Tables]) -> Tables:
        """As its kernel routes: to a host on one of its links, or else by its first switch."""
        ports: dict[int, int] = {}
        far_ends = self._far_ends(host) if self._topology.nodes[host].is_host else {}
        for link, far in far_ends.items():
            if not self._topology.nodes[far].is_host:
                table = tables[far].best_effort if far in tables else Table()
                groups = (node for route in table.groups for node in expand(route.members))
                ports = dict.fromkeys((far, *table.nodes, *groups), link)
                break
        for link, far in reversed(far_ends.items()):
            if self._topology.nodes[far].is_host:
                ports[far] = link
        ports.pop(host, None)
        return Tables(Table(ports), Table(ports))
