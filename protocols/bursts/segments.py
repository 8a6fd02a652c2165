"""The paper's RoutingTable and HostTable: every way of one or two links out of a switch."""

from collections.abc import Callable, Iterable

from qosnet.protocols.bursts.messages import LinkLoad
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.context import Context

Segment = tuple[int, ...]  # one or two links


class LocalTables:
    """Loads are looked up when a burst asks, so a change of load costs no table work."""

    def __init__(self, context: Context, own_available: Callable[[int], int]) -> None:
        self._context = context
        self._settings = context.settings.of(BurstSettings)
        self._own_available = own_available
        self._reports: dict[int, dict[int, LinkLoad]] = {}
        self._preferred: dict[Segment, Segment] = {}
        self._hosts: dict[int, list[Segment]] | None = None
        self.far_ends: dict[int, int] = {}  # by port; a failed link stays, and counts as full

    def attach(self, port: int, node: int) -> None:
        self.far_ends[port] = node
        self._reshape()

    def report(self, port: int, loads: Iterable[LinkLoad]) -> bool:
        """Take in a neighbour's loads. True if its links are not those known so far."""
        known = self._reports.get(port, {})
        self._reports[port] = links = {load.link: load for load in loads}
        if len(links) == len(known) and all(
            link in known and known[link].node == load.node for link, load in links.items()
        ):
            return False
        self._reshape()
        return True

    @property
    def hosts(self) -> dict[int, list[Segment]]:
        """The HostTable: each node within two hops, with its local segments, shortest first."""
        if self._hosts is None:
            self._hosts = {}
            ports = sorted(self.far_ends)
            for port in ports:
                self._hosts.setdefault(self.far_ends[port], []).append((port,))
            for port in ports:
                for link, load in sorted(self._reports.get(port, {}).items()):
                    if load.node != self._context.node:
                        self._hosts.setdefault(load.node, []).append((port, link))
        return self._hosts

    def nodes(self, segment: Segment) -> tuple[int, ...] | None:
        """The node after each link of a segment, or None if it is not in the table."""
        first = self.far_ends.get(segment[0])
        if first is None:
            return None
        if len(segment) == 1:
            return (first,)
        second = self._reports.get(segment[0], {}).get(segment[1])
        return None if second is None else (first, second.node)

    def available(self, segment: Segment) -> int:
        """The bandwidth left on the fuller link of a segment."""
        own = self._own_available(segment[0])
        report = self._reports.get(segment[0])
        if len(segment) == 1 or report is None:
            return own
        second = report.get(segment[1])
        return 0 if second is None else min(own, second.capacity - second.load)

    def fullness(self, segment: Segment) -> float:
        """The load of the fuller link, as a share of its capacity."""
        port = self._context.ports.get(segment[0])
        if port is None:
            return 1.0
        own = 1 - self._own_available(port.port) / max(port.capacity, 1)
        if len(segment) == 1:
            return own
        second = self._reports.get(port.port, {}).get(segment[1])
        return own if second is None else max(own, second.load / max(second.capacity, 1))

    def preferred(self, segment: Segment) -> Segment:
        """What would now be taken for `segment`. Looking changes nothing.

        Another takes over only when it is better by the hysteresis, or the present one is full.
        The segment itself comes back once nothing is better.
        """
        nodes = self.nodes(segment)
        if nodes is None or nodes[-1] not in self.hosts:
            return segment
        best = max(self.hosts[nodes[-1]], key=self.available)
        most = self.available(best)
        if self.available(segment) >= most:
            return segment
        present = self._preferred.get(segment, segment)
        left = self.available(present)
        capacity = self._context.ports[present[0]].capacity
        margin = self._settings.hysteresis * capacity
        return best if not left or most - left > margin else present

    def follow(self, segment: Segment) -> Segment:
        """The preferred segment, which hysteresis then holds on to."""
        choice = self.preferred(segment)
        if choice == segment:
            self._preferred.pop(segment, None)
        else:
            self._preferred[segment] = choice
        return choice

    def _reshape(self) -> None:
        self._hosts = None
        self._preferred.clear()
