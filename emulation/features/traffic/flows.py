"""The `traffic` event: runs its flow, and records what that achieved."""

from collections.abc import Mapping
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, Self

from qosnet.emulation.core.feature import Action, Run
from qosnet.emulation.core.parsing import ParseContext
from qosnet.emulation.core.samples import TCP_FILE, TcpSampled
from qosnet.emulation.core.sheets import Row, Sheet
from qosnet.emulation.core.tasks import Tasks
from qosnet.emulation.features.calls.placements import Placement, Placements
from qosnet.emulation.features.traffic.figures import (
    DELAY_COLUMNS,
    RoundTrips,
    described,
    tcp_figures,
    udp_figures,
)
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.features.traffic.marked import marked_bound
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import human_rate

if TYPE_CHECKING:
    from qosnet.emulation.features.traffic.flow_process import FlowProcess
    from qosnet.emulation.features.traffic.send_stream import Reading

_TCP_COLUMNS = ("time_s", "flow", "goodput_bps", "rtt_s", "cwnd_bytes", "retransmissions")
_HEAD_START = SECOND
_MOST_DESCRIBED = 24


class Traffic(Flow, frozen=True):
    sends_ip = True

    async def play(self, run: Run, time: int) -> None:
        await run.tracker(Flows).begin(self, time)


class StopTraffic(Action, frozen=True):
    flow: str

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        name = value.fields("id", required=("id",))["id"] if value.is_mapping else value
        return cls(context.known("flow", name))

    async def play(self, run: Run, time: int) -> None:
        run.tracker(Flows).end(self.flow)


class Flows(Tasks):
    kind = "flow"
    summary_key = "flows"
    columns = (
        *("id", "source", "destination", "class", "call", "start_s", "end_s", "rate_bps"),
        *("sent", "received", "sent_bps", "throughput_bps", "loss", *DELAY_COLUMNS),
        *("delay_bound_s", "conforming", "within_bound", "kept_up", "outage_s", "reordered"),
        *("protocol", "goodput_bps", "rtt_s", "rtt_max_s", "retransmissions"),
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._sheet = run.sheet("flows.csv", self.columns)
        self._processes: dict[str, FlowProcess] = {}
        self._unfinished: dict[str, float] = {}  # with the planned end, in scenario time
        self._tcp_sheet: Sheet | None = None
        self._begun: list[Flow] = []
        self._ridden: dict[str, Placement] = {}  # by flow

    async def start(self) -> None:
        first = []
        for event in self.run.scenario.events:
            if isinstance(event.action, Flow):
                process = _new_process(event.action)
                self._launch(process, max(0, event.at - _HEAD_START))
                first += [process] if event.at <= _HEAD_START else []
        for process in first:
            await process.ready.wait()

    async def begin(self, flow: Flow, time: int) -> None:
        process = self._processes.get(flow.id)
        if process is None:
            # Opened here, so that a flow that cannot start is refused, and its lab goes on.
            process = _new_process(flow)
            await process.open(self.run, self.nodes)
            self._launch(process, 0)
        source, destination = (
            self.run.topology.nodes[node].name for node in (flow.source, flow.destination)
        )
        row = self.new_row(flow.id, source=source, destination=destination)
        row |= {"class": flow.traffic_class, "call": flow.call and flow.call.id}
        self._begun.append(flow)
        self._unfinished[flow.id] = time + flow.hold if flow.hold else inf
        row |= {"rate_bps": flow.rate or None, "protocol": "tcp" if flow.is_tcp else "udp"}
        self.run.note("flow_started", flow=flow.id, note=_terms(row))
        placements = self.run.tracker(Placements)
        if flow.call and (call := placements.latest.get(flow.call.id)):
            # Packets go by their port, so they ride the call that has it, whichever was named.
            if call.traffic is None or call.is_over:
                traffic = flow.call.traffic
                if carrier := traffic and placements.carrier(traffic):
                    row["call"], call = carrier, placements.latest[carrier]
            self._ridden[flow.id] = call
            call.when_decided(process.go.set)
        else:
            process.go.set()

    def end(self, name: str) -> None:
        if name in self._unfinished:
            self._processes[name].go.set()
            self._processes[name].stop.set()

    async def outcome(self, name: str) -> Row:
        if name not in self.rows:
            raise InputError(f"flow {quoted(name)} has not started")
        await self._processes[name].recorded.wait()
        return self.rows[name]

    async def stop(self) -> None:
        for name, end in self._unfinished.items():
            self._processes[name].go.set()  # even if its call has no outcome yet
            # A flow that is due to have ended began a little late, and gets its whole time.
            if end > self.run.now():
                self._processes[name].stop.set()
        for name in list(self._unfinished):
            await self._processes[name].recorded.wait()

    def close(self) -> dict[str, Any]:
        for name in self._unfinished:
            self._sheet.write(self.rows[name].values())
        return super().close()

    def _launch(self, process: "FlowProcess", after: int) -> None:
        self._processes[process.flow.id] = process
        self.nursery.start_soon(self._run, process, after)

    async def _run(self, process: "FlowProcess", after: int) -> None:
        from qosnet.emulation.features.traffic.send_stream import Transfer

        flow, rtts = process.flow, RoundTrips()
        measured = await process.measure(
            self.run, self.nodes, after, partial(self._read, flow, rtts)
        )
        row = self.rows[flow.id]
        if isinstance(measured, Transfer):
            row |= tcp_figures(measured, rtts)
        else:
            row |= udp_figures(flow, measured)
        row["start_s"] = self.run.seconds(measured.start)
        row["end_s"] = self.run.seconds(measured.start + measured.elapsed)
        if (call := self._ridden.pop(flow.id, None)) and call.was_accepted:
            row["class"] = "call"
            if flow.call and row["call"] == flow.call.id:
                row["conforming"] = flow.conforms
            row["delay_bound_s"] = call.delay_bound / SECOND if call.delay_bound else None
        else:
            # Flows that ended before this one began took nothing from it.
            rows, start = self.rows, row["start_s"]
            rivals = [each for each in self._begun if (rows[each.id]["end_s"] or inf) > start]
            end = measured.start + measured.elapsed
            row |= await marked_bound(self.run, flow, rivals, measured.start, end)
        if row["delay_bound_s"] and row["delay_max_s"] is not None:
            row["within_bound"] = row["delay_max_s"] <= row["delay_bound_s"]
        self.run.note("flow_ended", flow=flow.id, note=described(row))
        self._sheet.write(row.values())
        del self._unfinished[flow.id]
        process.recorded.set()

    def _read(self, flow: Flow, rtts: RoundTrips, reading: "Reading") -> None:
        time, interval, payload, rtt, cwnd, again = reading
        goodput = payload * 8 * SECOND // interval
        rtts.add(rtt)
        self.run.journal.record(TcpSampled(time, flow.id, interval, goodput, rtt, cwnd, again))
        self._tcp_sheet = self._tcp_sheet or self.run.sheet(TCP_FILE, _TCP_COLUMNS)
        when = round(self.run.seconds(time), 6)
        self._tcp_sheet.write((when, flow.id, goodput, rtt / SECOND, cwnd, again))

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        rows = list(summary.get(cls.summary_key, {}).values())
        lines = [(f"flow {row['id']}", described(row)) for row in rows[:_MOST_DESCRIBED]]
        if len(rows) > _MOST_DESCRIBED:
            lines.append(("", f"and {len(rows) - _MOST_DESCRIBED} more in flows.csv"))
        return lines


def _new_process(flow: Flow) -> "FlowProcess":
    from qosnet.emulation.features.traffic.flow_process import FlowProcess

    return FlowProcess(flow)


def _terms(row: Row) -> str:
    text = f"{row['protocol'].upper()}, {row['source']} → {row['destination']}"
    text += f" at {human_rate(row['rate_bps'])}" if row["rate_bps"] else ""
    kind = f"on call {row['call']}" if row["call"] else row["class"].replace("_", " ")
    return f"{text}, {kind}"


async def show_flows(run: Run, only: int | None) -> list[Row]:
    """A flow has its figures once it has ended."""
    name = None if only is None else run.topology.nodes[only].name
    rows = run.tracker(Flows).rows.values()
    return [dict(row) for row in rows if name in (None, row["source"], row["destination"])]
