"""Notes a call that carried no packet while its ends exchanged traffic, and says what to match."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.tasks import Tasks
from qosnet.emulation.features.calls.placements import Traffic
from qosnet.protocols.calls.events import CallAccepted, CallRejected, CallReleased

if TYPE_CHECKING:
    from qosnet.emulation.features.calls.samples import Packet, Sample

_MOST_WATCHED = 16  # at once, since each takes up to ten sockets
_FIRST_EPHEMERAL = 32768


class _Watch:
    def __init__(self, ends: tuple[int, int], claims: Sequence[Traffic], two_way: bool) -> None:
        from qosnet.emulation.features.calls.samples import Sample

        self.ends, self.claims, self.two_way = ends, claims, two_way
        self.there, self.back, self.carried = Sample(), Sample(), Sample()
        self.is_ready = self.was_accepted = False

    @property
    def samples(self) -> tuple["Sample", ...]:
        return self.there, self.back, self.carried


class UnusedCalls(Tasks):
    """It looks at what the two ends receive, so it needs nothing of the switches."""

    summary_key = "unused_calls"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._watches: dict[str, _Watch] = {}
        if run.backend.carries_ip:
            run.journal.watch(CallAccepted, self._news, at_once=True)
            run.journal.watch(CallRejected, self._news, at_once=True)
            run.journal.watch(CallReleased, self._news, at_once=True)

    def watch(
        self, name: str, ends: tuple[int, int], claims: Sequence[Traffic], two_way: bool
    ) -> None:
        backend = self.run.backend
        if not (backend.carries_ip and backend.plan.ip_traffic):
            return
        self._end(name)
        self.rows.pop(name, None)
        if len(self._watches) < _MOST_WATCHED:
            self._watches[name] = _Watch(ends, claims, two_way)
            self.nursery.start_soon(self._open, name, self._watches[name])

    def close(self) -> dict[str, Any]:
        for name in list(self._watches):
            self._end(name)
        return super().close()

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        return [("note", row["note"]) for row in summary.get(cls.summary_key, {}).values()]

    async def _open(self, name: str, watch: _Watch) -> None:
        address = {node: self.run.backend.address(node) for node in watch.ends}
        source, destination = watch.ends
        # What it carries is watched first, so that no packet is seen only as one that missed it.
        wanted = [(watch.carried, traffic) for traffic in watch.claims]
        wanted.append((watch.there, Traffic(source, destination, 0, 0)))
        wanted.append((watch.back, Traffic(destination, source, 0, 0)))
        try:
            for sample, (sender, receiver, port, source_port) in wanted:
                if (known := address[sender]) is None or self._watches.get(name) is not watch:
                    return
                await sample.open(self.nodes, receiver, known, port, source_port)
            watch.is_ready = self._watches.get(name) is watch
        finally:
            for sample in () if watch.is_ready else watch.samples:
                sample.close()

    def _news(self, event: CallAccepted | CallRejected | CallReleased) -> None:
        watch = self._watches.get(event.call)
        if watch is None or event.node != watch.ends[0]:
            return
        if isinstance(event, CallAccepted):
            watch.was_accepted = True
        elif isinstance(event, CallRejected) or not event.restoring:
            self._end(event.call)

    def _end(self, name: str) -> None:
        watch = self._watches.pop(name, None)
        if watch is None or not watch.is_ready:
            return
        there, back, carried = (sample.read() for sample in watch.samples)
        for sample in watch.samples:
            sample.close()
        if watch.was_accepted and not carried and (there or back):
            source, destination = (self.run.topology.nodes[node].name for node in watch.ends)
            advice = _advice(source, destination, there, back, watch.two_way)
            text = f"call {name} carried no packet, though {advice}"
            self.rows[name] = {"id": name, "note": text}
            self.run.note("call_unused", call=name, note=text)


def _advice(
    source: str,
    destination: str,
    there: Sequence["Packet"],
    back: Sequence["Packet"],
    two_way: bool,
) -> str:
    # ICMP may be no more than the complaint about a packet that went the other way.
    with_ports = [[each for each in way if each.port is not None] for way in (there, back)]
    there, back = with_ports if any(with_ports) else (there, back)
    protocol, key, port = _service(there or back)
    sender, receiver = (source, destination) if there else (destination, source)
    seen = f"{sender} sent {receiver} {protocol}"
    if port is not None:
        seen += f" {'to' if key == 'port' else 'from'} port {port}"
        if not there:
            key = "source_port" if key == "port" else "port"
    keys = [f"`{key}: {'any' if port is None else port}`"]
    if back and not two_way:
        keys.append("`two_way: true`")
    return f"{seen}; to match that, give it {' and '.join(keys)}"


def _service(packets: Sequence["Packet"]) -> tuple[str, str, int | None]:
    """The commonest port, where a client's passing one counts only if there is no other."""
    counts: Counter[tuple[str, str, int | None]] = Counter()
    for protocol, source_port, port in packets:
        counts[protocol, "port", port] += 1
        if source_port is not None:
            counts[protocol, "source_port", source_port] += 1
    return max(counts, key=lambda each: ((each[2] or 0) < _FIRST_EPHEMERAL, counts[each]))
