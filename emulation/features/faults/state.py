"""What has been done to the network, and doing it. What could not be done is not recorded."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from itertools import count
from typing import Any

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
from qosnet.emulation.features.faults.causes import Cause, Causes
from qosnet.emulation.features.faults.targets import Target
from qosnet.node.link_model import Impairment
from qosnet.protocols.core.commands import ChangePort, Occupy
from qosnet.topologies.kinds import noun_of
from qosnet.topologies.model import Link, Topology
from qosnet.topologies.text.queue_size import format_queue


class Faults(Tracker):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._backend, self._journal, self._topology = run.backend, run.journal, run.topology
        self.failed_nodes: dict[int, bool] = {}  # -> silently
        self.failed_links: dict[int, LinkCondition] = {}
        self.link_causes: Causes[LinkCondition] = Causes()
        self._node_causes: Causes[bool] = Causes()
        self.serials = count(1)  # for the causes that have a set end
        self._turn: AbstractAsyncContextManager[Any] = nullcontext()
        if not run.backend.virtual_time:
            import trio  # slow to import

            # In a lab, a timed repair may come due in the middle of what the user asked for.
            self._turn = trio.StrictFIFOLock()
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

    async def fail(self, target: Target, cause: Cause, silent: bool, oneway: bool) -> None:
        """A one-way failure drops what the target's senders send, or else each first end."""
        async with self._turn:
            self._backend.check_ready()
            self.run.disturb("fail", self.label(target))
            if target.is_node:
                await self._fail_nodes(target.ids, cause, silent)
            else:
                await self._fail_links(target, cause, silent, oneway)

    async def restore(self, target: Target, cause: Cause | None) -> None:
        """Ends that cause, or all. What another cause holds down stays down."""
        async with self._turn:
            self._backend.check_ready()
            causes = self._node_causes if target.is_node else self.link_causes
            for element in target.ids:
                causes.end(element, cause)
            if any(self._is_due_to_change(element, target.is_node) for element in target.ids):
                self.run.disturb("restore", self.label(target))
                await (self._restore_nodes if target.is_node else self._restore_links)(target.ids)

    def has_failed(self, target: Target) -> bool:
        """Whether a failure stands that named the same thing."""
        causes = self._node_causes if target.is_node else self.link_causes
        return any(c.subject == target.subject for n in target.ids for c in causes.of.get(n, ()))

    def still_down(self, target: Target) -> Iterator[str]:
        """A sentence for each of its elements that is down, with what holds it."""
        for element in target.ids:
            if target.is_node:
                name = node_label(self._topology, [element])
                holders = ["a timed failure"] * (element in self.failed_nodes)
            else:
                name, ends = self._link_label([element]), self._ends(element)
                holders = [each.words for each in self.link_causes.of.get(element, ())]
                holders += (node_label(self._topology, [n]) for n in ends if n in self.failed_nodes)
            if holders:
                yield f"{name} stays down because of {' and '.join(dict.fromkeys(holders))}"

    def _is_due_to_change(self, element: int, is_node: bool) -> bool:
        """Whether the causes that are left give it another condition than it has."""
        if is_node:
            silent = self._node_causes.manners(element)
            return self.failed_nodes.get(element) != (all(silent) if silent else None)
        manners = self.link_causes.manners(element)
        return self.failed_links.get(element) != (_worst(manners) if manners else None)

    async def _fail_links(self, target: Target, cause: Cause, silent: bool, oneway: bool) -> None:
        events, now = [], self._backend.now()
        for link in target.ids:
            ends = self._topology.links[link]
            from_b = ends.b in target.senders
            a, b = map(Impairment, (not from_b, from_b) if oneway else (silent, silent))
            self.link_causes.add(link, cause, LinkCondition(silent, (a, b)))
            self.failed_links[link] = _worst(self.link_causes.manners(link))
            named = self._ends(link, ends.b if from_b else ends.a)
            events.append(LinkFailed(now, link, named, silent, oneway))
        await self._apply(target.ids)
        self._journal.events(events)

    async def _restore_links(self, links: Sequence[int]) -> None:
        links = [link for link in links if self.failed_links.pop(link, None) is not None]
        for link in links:
            if manners := self.link_causes.manners(link):
                self.failed_links[link] = _worst(manners)
        now = self._backend.now()
        await self._apply(links)
        for link in links:
            if link not in self.failed_links:
                self._journal.record(LinkRestored(now, link, self._ends(link)))

    async def _fail_nodes(self, nodes: Sequence[int], cause: Cause, silent: bool) -> None:
        for node in nodes:
            was_alive = node not in self.failed_nodes
            self._node_causes.add(node, cause, silent)
            self.failed_nodes[node] = all(self._node_causes.manners(node))
            if was_alive:
                self.run.expect_node(node, False)
                await self._backend.kill(node)
                self._journal.record(NodeFailed(self._backend.now(), node, silent))
        await self._apply(self._links_at(nodes))

    async def _restore_nodes(self, nodes: Sequence[int]) -> None:
        for node in nodes:
            if node not in self.failed_nodes:
                continue
            links, manners = self._links_at([node]), self._node_causes.manners(node)
            # Its carrier comes back first, but it takes no command until it runs.
            self.failed_nodes[node] = all(manners)
            if manners:
                await self._apply(links)
                continue
            self._journal.record(NodeRestored(self._backend.now(), node))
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

    async def _apply(self, links: Sequence[int]) -> None:
        self._expect(links)
        if links:
            await self._backend.set_links({link: self.condition(link) for link in links})

    def _expect(self, links: Iterable[int]) -> None:
        for link in links:
            self.run.expect_link(link, self.is_live(link))

    def _links_at(self, nodes: Sequence[int]) -> list[int]:
        switches = self._backend.plan.switches
        return sorted({port.port for node in nodes for port in switches[node].ports})

    def _ends(self, link: int, first: int | None = None) -> tuple[int, int]:
        ends = self._topology.links[link]
        return (ends.b, ends.a) if first == ends.b else (ends.a, ends.b)

    def _names(self, link: int) -> list[str]:
        return [self._topology.nodes[node].name for node in self._ends(link)]

    def _link_label(self, links: Sequence[int]) -> str:
        if len({frozenset(self._names(link)) for link in links}) == 1:
            return "link " + "–".join(self._names(links[0]))
        return f"{len(links)} links"

    def label(self, target: Target) -> str:
        if target.is_node:
            return node_label(self._topology, target.ids)
        if target.kind == "partition":
            return f"partition across {self._link_label(target.ids)}"
        return target.subject or self._link_label(target.ids)


def node_label(topology: Topology, nodes: Sequence[int]) -> str:
    named = [topology.nodes[node] for node in nodes]
    if len(named) == 1:
        return f"{noun_of(named[0].kind)} {named[0].name}"
    return f"{len(named)} {'switches' if all(node.is_switch for node in named) else 'nodes'}"


def _worst(failures: list[LinkCondition]) -> LinkCondition:
    a, b = (Impairment(any(each.ends[end].blocked for each in failures)) for end in (0, 1))
    return LinkCondition(all(each.carrier for each in failures), (a, b))
