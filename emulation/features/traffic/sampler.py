"""Samples the kernels' queues: samples.csv, the summary's `traffic`, and `show traffic`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from qosnet.emulation.core.addresses import number_of
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.events import NodeFailed
from qosnet.emulation.core.feature import Run, need_ip
from qosnet.emulation.core.samples import SAMPLES_FILE, LinkQueue, QueueSample, TrafficSampled
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.core.tasks import Tasks
from qosnet.node.kernel.counters import ALL, CALL, Counts
from qosnet.protocols.calls.events import Pinned, Unpinned
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.topologies.text.units import human_rate

COLUMNS = (
    *("time_s", "interval_s", "link", "from", "to", "class", "call"),
    *("rate_bps", "backlog_bytes", "backlog_packets", "dropped_packets"),
)
_PERIOD = 250 * MILLISECOND
_SHARE_OF_A_CORE = 0.02  # that the default period keeps to
_RECENT = SECOND  # over which `show traffic` takes its rates
_NEVER = Counts()


class Sampler(Tasks):
    summary_keys = tuple(
        f"traffic.{key}"
        for key in ("carried_bytes", "dropped_packets", "call_bytes", "call_dropped_packets")
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._sheet = run.sheet(SAMPLES_FILE, COLUMNS) if run.backend.carries_ip else None
        self._counts: dict[LinkQueue, Counts] = {}
        self._pins: dict[int, dict[int, Pinned]] = {}  # by node and key
        self._totals: Counter[str] = Counter()
        self._busiest = 0, 0, 0  # the highest rate in any sample, its node and its link
        self._sampled_at = self._cost = 0
        self._is_on = False
        self.recent: list[TrafficSampled] = []
        if run.backend.carries_ip:
            run.journal.watch(Pinned, self._pin, at_once=True)
            run.journal.watch(Unpinned, self._unpin, at_once=True)
            run.journal.watch(NodeFailed, self._death, at_once=True)

    @property
    def period(self) -> int:
        """0 if sampling is off."""
        given = self.run.backend.plan.dataplane.sample_period
        return max(_PERIOD, int(self._cost / _SHARE_OF_A_CORE)) if given is None else given

    async def start(self) -> None:
        backend = self.run.backend
        self._is_on = backend.carries_ip and self.period > 0
        if self._is_on and backend.plan.ip_traffic:
            import trio

            self._turn = trio.Lock()
            self._counts, self._cost = await backend.read_queues()
            self.nursery.start_soon(self._keep_sampling)
        self._sampled_at = self.run.clock()

    async def stop(self) -> None:
        """The sampling goes on, as programs may. This sample ends the span of links.csv."""
        if self._is_on and self.run.backend.plan.ip_traffic:
            await self.sample()
        elif self._is_on:
            self.run.journal.record(TrafficSampled(self.run.clock(), 0, ()))

    async def sample(self) -> None:
        async with self._turn:
            began = self.run.clock()
            counts, cost = await self.run.backend.read_queues()
            now = (began + self.run.clock()) // 2
            self._cost = (3 * self._cost + cost) // 4
            event = TrafficSampled(now, now - self._sampled_at, tuple(self._changes(counts)))
            self._sampled_at = now
        self.recent = [each for each in self.recent if each.time > now - _RECENT] + [event]
        self.run.journal.record(event)
        self._write(event)

    def summary(self) -> dict[str, Any]:
        if not self._is_on:
            return {}
        keys = (key.removeprefix("traffic.") for key in self.summary_keys)
        entry: dict[str, Any] = {key: self._totals[key] for key in keys}
        rate, node, link = self._busiest
        if rate:
            entry |= {"peak_bps": rate, "peak_link": self.ends(node, link)}
        return {"traffic": entry}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        entry = summary.get("traffic", {})
        if "peak_bps" not in entry:
            return []
        text = f"up to {human_rate(entry['peak_bps'])}, on {' → '.join(entry['peak_link'])};"
        text += f" queues dropped {entry['dropped_packets']:,} packets"
        if entry["call_bytes"] and entry["dropped_packets"]:
            text += f", {entry['call_dropped_packets']:,} of them in calls"
        return [("measured", text)]

    def ends(self, node: int, link: int) -> list[str]:
        nodes, ends = self.run.topology.nodes, self.run.topology.links[link]
        return [nodes[node].name, nodes[ends.a + ends.b - node].name]

    def reserved(self, node: int, link: int, call: str | None) -> int | None:
        pins = self._pins.get(node, {}).values()
        return next((pin.rate for pin in pins if (pin.port, pin.call) == (link, call)), None)

    async def _keep_sampling(self) -> None:
        import trio

        while True:
            due = self._sampled_at + self.period
            # A sample ends with the warm-up, so that links.csv can leave that out.
            warm = self.run.zero + self.run.scenario.warmup
            if self.run.scenario.warmup and self._sampled_at < warm < due:
                due = warm
            if (wait := due - self.run.clock()) > 0:
                await trio.sleep(wait / SECOND)
            else:
                await self.sample()

    def _changes(self, counts: dict[LinkQueue, Counts]) -> Iterator[QueueSample]:
        earlier, self._counts = self._counts, counts
        for queue, now in counts.items():
            before = earlier.get(queue, _NEVER)
            if now.sent_bytes < before.sent_bytes and queue.name == ALL:
                now = counts[queue] = now._replace(sent_bytes=before.sent_bytes)
            elif now.sent_bytes < before.sent_bytes or now.dropped_packets < before.dropped_packets:
                before = _NEVER  # the queue was made anew
            sent = now.sent_bytes - before.sent_bytes
            dropped = (now.dropped_packets - before.dropped_packets) % 2**32
            if sent or dropped or now.backlog_packets:
                yield QueueSample(*queue[:3], self._call_of(queue), sent, dropped, *now[2:])

    def _call_of(self, queue: LinkQueue) -> str | None:
        if queue.flow is None:
            return None
        address = self.run.backend.address
        for pin in self._pins.get(queue.node, {}).values():
            if (pin.port, pin.flow_port, pin.source_port) == (queue.link, *queue.flow[2:]):
                ends = (address(node) for node in (pin.source, pin.destination))
                if tuple(each and number_of(each) for each in ends) == queue.flow[:2]:
                    return pin.call
        return None

    def _write(self, event: TrafficSampled) -> None:
        assert self._sheet
        time, interval = round(self.run.seconds(event.time), 6), max(1, event.interval)
        for each in event.samples:
            rate = each.sent_bytes * 8 * SECOND // interval
            where = each.link, *self.ends(each.node, each.link), each.name, each.call
            figures = rate, each.backlog_bytes, each.backlog_packets, each.dropped_packets
            self._sheet.write((time, round(interval / SECOND, 6), *where, *figures))
            if each.name == ALL:
                self._totals.update(
                    carried_bytes=each.sent_bytes, dropped_packets=each.dropped_packets
                )
                if 2 * interval >= self.period:  # a shorter one may hold just a burst
                    self._busiest = max(self._busiest, (rate, each.node, each.link))
            elif each.name == CALL:
                self._totals.update(
                    call_bytes=each.sent_bytes, call_dropped_packets=each.dropped_packets
                )

    def _pin(self, event: Pinned) -> None:
        self._pins.setdefault(event.node, {})[event.key] = event

    def _unpin(self, event: Unpinned) -> None:
        self._pins.get(event.node, {}).pop(event.key, None)

    def _death(self, event: NodeFailed) -> None:
        self._pins.pop(event.node, None)


async def show_traffic(run: Run, only: int | None) -> list[Row]:
    """The queues that were not idle in the last second, of all links or of those at a node."""
    need_ip("`show traffic`", type(run.backend))
    sampler = run.tracker(Sampler)
    if not sampler.period:
        raise EmulationError("this lab measures no traffic, as dataplane.sample_period is off")
    if not sampler.recent:
        await sampler.sample()
    span = max(1, sum(event.interval for event in sampler.recent))
    rows: dict[tuple[int, int, bool, str, str], Row] = {}
    for event in sampler.recent:
        is_last = event is sampler.recent[-1]
        for each in event.samples:
            link = run.topology.links[each.link]
            if only not in (None, link.a, link.b):
                continue
            key = each.link, each.node != link.a, each.name != ALL, each.name, each.call or ""
            row = rows.get(key) or rows.setdefault(key, _new_row(run, each, span))
            row["rate_bps"] += each.sent_bytes * 8 * SECOND // span
            row["dropped_packets"] += each.dropped_packets
            if is_last:
                row.update(backlog_bytes=each.backlog_bytes, backlog_packets=each.backlog_packets)
    return [rows[key] for key in sorted(rows)]


def _new_row(run: Run, sample: QueueSample, span: int) -> Row:
    sampler, link = run.tracker(Sampler), run.backend.plan.topology.links[sample.link]
    sender, receiver = sampler.ends(sample.node, sample.link)
    return {
        "link": sample.link,
        "from": sender,
        "to": receiver,
        "class": sample.name,
        "call": sample.call,
        "capacity_bps": link.ends()[sample.node != link.a].capacity_bps,
        "reserved_bps": run.reserved(sample.node, sample.link)
        if sample.name == ALL
        else sampler.reserved(sample.node, sample.link, sample.call),
        "interval_s": span / SECOND,
        **dict.fromkeys(COLUMNS[-4:], 0),
    }
