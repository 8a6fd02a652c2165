"""What has been done to the network, and doing it. What could not be done is not recorded."""

from collections.abc import Iterable

from msgspec.structs import replace

from qosnet.emulation.core.backend import LinkCondition
from qosnet.emulation.core.configs import port_config
from qosnet.emulation.core.events import (
    Impaired,
    LinkChanged,
    LinkFailed,
    LinkRestored,
    NodeFailed,
    NodeRestored,
    Occupied,
)
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.liveness import loses_all
from qosnet.node.link_model import Impairment
from qosnet.protocols.core.commands import ChangePort, Occupy
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.model import Link
from qosnet.topologies.text.queue_size import format_queue


class Faults(Tracker):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._backend, self._journal, self._topology = run.backend, run.journal, run.topology
        self.failed_nodes: dict[int, bool] = {}  # -> silently
        self.failed_links: dict[int, LinkCondition] = {}
        self._impairments: dict[int, Impairment] = {}
        self._background: dict[int, dict[int, Occupy]] = {}
        self._expect(n for n, link in enumerate(run.topology.links) if loses_all(link))

    def is_live(self, link: int) -> bool:
        """Whether datagrams can cross it both ways, between two live switches."""
        ends = self._topology.links[link]
        if link in self.failed_links or ends.a in self.failed_nodes or ends.b in self.failed_nodes:
            return False
        return not loses_all(ends) and all(end.loss < 1 for end in self.condition(link).ends)

    def condition(self, link: int) -> LinkCondition:
        ends = self._topology.links[link]
        failure = self.failed_links.get(link, LinkCondition())
        carrier = failure.carrier and all(self.failed_nodes.get(n, True) for n in (ends.a, ends.b))
        impairment = self._impairments.get(link, Impairment())
        a, b = (replace(impairment, blocked=end.blocked) for end in failure.ends)
        return LinkCondition(carrier, (a, b))

    async def fail_links(
        self, links: list[int], silent: bool, oneway: bool, first: int | None
    ) -> None:
        """A one-way failure drops what `first` sends, or else what each link's first end does."""
        self._backend.check_ready()
        self.run.disturb("fail", self._link_label(links))
        for link in links:
            ends = self._topology.links[link]
            before = self.failed_links.get(link, LinkCondition())
            from_b = first == ends.b
            blocked = (not from_b, from_b) if oneway else (silent, silent)
            a, b = (Impairment(before.ends[end].blocked or blocked[end]) for end in (0, 1))
            self.failed_links[link] = LinkCondition(before.carrier and silent, (a, b))
        now = self._backend.now()
        await self._apply(links)
        for link in links:
            self._journal.record(LinkFailed(now, link, self._ends(link, first), silent, oneway))

    async def restore_links(self, links: list[int]) -> None:
        self._backend.check_ready()
        self.run.disturb("restore", self._link_label(links))
        links = [link for link in links if self.failed_links.pop(link, None) is not None]
        now = self._backend.now()
        await self._apply(links)
        for link in links:
            self._journal.record(LinkRestored(now, link, self._ends(link)))

    async def fail_nodes(self, nodes: list[int], silent: bool) -> None:
        self._backend.check_ready()
        self.run.disturb("fail", self._node_label(nodes))
        for node in nodes:
            was_alive = node not in self.failed_nodes
            self.failed_nodes[node] = silent and self.failed_nodes.get(node, True)
            if was_alive:
                self.run.expect_node(node, False)
                await self._backend.kill(node)
                self._journal.record(NodeFailed(self._backend.now(), node, silent))
        await self._apply(self._links_at(nodes))

    async def restore_nodes(self, nodes: list[int]) -> None:
        self._backend.check_ready()
        self.run.disturb("restore", self._node_label(nodes))
        for node in nodes:
            if node not in self.failed_nodes:
                continue
            # Its carrier comes back first, but it takes no command until it runs.
            self.failed_nodes[node] = True
            self._journal.record(NodeRestored(self._backend.now(), node))
            links = self._links_at([node])
            await self._backend.set_links({link: self.condition(link) for link in links})
            await self._backend.revive(node)
            del self.failed_nodes[node]
            self.run.expect_node(node, True)
            self._expect(links)
            for command in self._background.get(node, {}).values():
                self._backend.command(node, command)

    async def impair(self, links: list[int], loss: float, duplicate: float, jitter: int) -> None:
        self._backend.check_ready()
        was_live = {link: self.is_live(link) for link in links}
        self._impairments |= dict.fromkeys(links, Impairment(False, loss, duplicate, jitter))
        if changed := [link for link in links if self.is_live(link) != was_live[link]]:
            self.run.disturb("fail" if loss >= 1 else "restore", self._link_label(changed))
        now = self._backend.now()
        await self._apply(links)
        self._journal.record(Impaired(now, tuple(links), loss, duplicate, jitter))

    async def change(self, links: dict[int, Link]) -> None:
        """`run.topology` then has these links. A failed switch finds them when it is restored."""
        run, before = self.run, self._topology.links
        self._backend.check_ready()
        changed = [
            (number, new)
            for number, link in links.items()
            for old, new in zip(before[number].ends(), link.ends(), strict=True)
            if port_config(number, old) != port_config(number, new)
        ]
        if not changed:
            return
        for _, end in changed:
            self._backend.check_ready(end.a)
        run.disturb("change", self._link_label(list(links)))
        now = self._backend.now()
        await self._backend.change_links(links)
        run.topology = self._topology = self._backend.plan.topology
        self._expect(links)
        for number, end in changed:
            figures = end.capacity_bps, end.delay_ns, end.jitter_ns, end.loss
            self._journal.record(
                LinkChanged(
                    now, number, (end.a, end.b), *figures, format_queue(end.queue), end.weight
                )
            )
            # A host's link is in its switch's ledger, which goes on when the host has failed.
            if run.alive(end.a) or run.topology.nodes[end.a].is_host:
                self._backend.command(end.a, ChangePort(port_config(number, end)))

    def occupy(self, node: int, link: int, rate: int, silent: bool) -> None:
        """Background load is no part of a switch's memory: a restored switch meets it again."""
        self._backend.check_ready(node)
        command = self._background.setdefault(node, {})[link] = Occupy(link, rate, silent)
        now = self._backend.now()
        self._journal.record(Occupied(now, link, self._ends(link, node), rate, silent))
        self.run.command(node, command)

    async def _apply(self, links: list[int]) -> None:
        self._expect(links)
        if links:
            await self._backend.set_links({link: self.condition(link) for link in links})

    def _expect(self, links: Iterable[int]) -> None:
        for link in links:
            self.run.expect_link(link, self.is_live(link))

    def _links_at(self, nodes: list[int]) -> list[int]:
        switches = self._backend.plan.switches
        return sorted({port.port for node in nodes for port in switches[node].ports})

    def _ends(self, link: int, first: int | None = None) -> tuple[int, int]:
        ends = self._topology.links[link]
        return (ends.b, ends.a) if first == ends.b else (ends.a, ends.b)

    def _names(self, link: int) -> list[str]:
        return [self._topology.nodes[node].name for node in self._ends(link)]

    def _link_label(self, links: list[int]) -> str:
        if len({frozenset(self._names(link)) for link in links}) == 1:
            return "link " + "–".join(self._names(links[0]))
        return f"{len(links)} links"

    def _node_label(self, nodes: list[int]) -> str:
        named = [self._topology.nodes[node] for node in nodes]
        if len(named) == 1:
            return f"{noun_of(named[0].kind)} {named[0].name}"
        return f"{len(named)} {'switches' if all(node.is_switch for node in named) else 'nodes'}"
