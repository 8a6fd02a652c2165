"""The `traffic` event: runs its flow, and records what that achieved."""

from collections.abc import Mapping
from math import inf
from typing import TYPE_CHECKING, Any

from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.core.tasks import Tasks
from qosnet.emulation.features.calls.placements import Placement, Placements
from qosnet.emulation.features.traffic.flow import Flow
from qosnet.emulation.features.traffic.marked import marked_bound
from qosnet.protocols.core.config import SECOND
from qosnet.topologies.text.units import human_fraction, human_rate, human_time

if TYPE_CHECKING:
    from qosnet.emulation.features.traffic.flow_process import FlowProcess
    from qosnet.emulation.features.traffic.send_flow import Measurement

_DELAY_COLUMNS = ("delay_min_s", "delay_s", "delay_p99_s", "delay_max_s")
_HEAD_START = SECOND
_MOST_UNSENT = 0.05
_MOST_DESCRIBED = 24


class Traffic(Flow, frozen=True):
    sends_ip = True

    async def play(self, run: Run, time: int) -> None:
        run.tracker(Flows).begin(self, time)


class Flows(Tasks):
    kind = "flow"
    summary_key = "flows"
    columns = (
        *("id", "source", "destination", "class", "call", "start_s", "end_s", "rate_bps"),
        *("sent", "received", "sent_bps", "throughput_bps", "loss", *_DELAY_COLUMNS),
        *("delay_bound_s", "conforming", "within_bound", "kept_up", "outage_s"),
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._sheet = run.sheet("flows.csv", self.columns)
        self._processes: dict[str, FlowProcess] = {}
        self._unfinished: dict[str, float] = {}  # with the planned end, in scenario time
        self._begun: list[Flow] = []
        self._ridden: dict[str, Placement] = {}  # by flow

    async def start(self) -> None:
        first = []
        for event in self.run.scenario.events:
            if isinstance(event.action, Flow):
                process = self._launch(event.action, max(0, event.at - _HEAD_START))
                first += [process] if event.at <= _HEAD_START else []
        for process in first:
            await process.ready.wait()

    def begin(self, flow: Flow, time: int) -> None:
        source, destination = (
            self.run.topology.nodes[node].name for node in (flow.source, flow.destination)
        )
        row = self.new_row(flow.id, source=source, destination=destination, rate_bps=flow.rate)
        row |= {"class": flow.traffic_class, "call": flow.call and flow.call.id}
        self._begun.append(flow)
        self._unfinished[flow.id] = time + flow.hold if flow.hold else inf
        process = self._processes.get(flow.id) or self._launch(flow, 0)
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

    def _launch(self, flow: Flow, after: int) -> "FlowProcess":
        from qosnet.emulation.features.traffic.flow_process import FlowProcess

        self._processes[flow.id] = process = FlowProcess(flow)
        self.nursery.start_soon(self._run, process, after)
        return process

    async def _run(self, process: "FlowProcess", after: int) -> None:
        measured = await process.measure(self.run, self.nodes, after)
        flow = process.flow
        row = self.rows[flow.id]
        row |= _figures(flow, measured)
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
        if row["delay_bound_s"] and measured.delays:
            row["within_bound"] = measured.delays[-1] / SECOND <= row["delay_bound_s"]
        self._sheet.write(row.values())
        del self._unfinished[flow.id]
        process.recorded.set()

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        rows = list(summary.get(cls.summary_key, {}).values())
        lines = [(f"flow {row['id']}", _described(row)) for row in rows[:_MOST_DESCRIBED]]
        if len(rows) > _MOST_DESCRIBED:
            lines.append(("", f"and {len(rows) - _MOST_DESCRIBED} more in flows.csv"))
        return lines


def _figures(flow: Flow, measured: "Measurement") -> Row:
    bits, lost = flow.size * 8 * SECOND, max(0, measured.sent - measured.received)
    # A queue that drains after the last packet was sent must not count as extra capacity.
    arriving = max(measured.elapsed, measured.arrivals, 1)
    return {
        "sent": measured.sent,
        "received": measured.received,
        "sent_bps": measured.sent * bits // max(measured.elapsed, 1),
        "throughput_bps": measured.received * bits // arriving,
        "loss": lost / measured.sent if measured.sent else None,
        **{k: ns / SECOND for k, ns in zip(_DELAY_COLUMNS, measured.delays or (), strict=False)},
        "kept_up": measured.unsent <= _MOST_UNSENT * measured.sent + flow.train,
        "outage_s": measured.outage / SECOND if measured.sent else None,
    }


def _described(row: Mapping[str, Any]) -> str:
    def time(key: str) -> str:
        return human_time(row[key] * SECOND)

    kind = f"call {row['call']}" if row["class"] == "call" else row["class"].replace("_", " ")
    if row["call"] and row["class"] != "call":
        kind += f" (call {row['call']} was not accepted)"
    if not row["sent"]:
        return f"{kind}: nothing was measured"
    text = f"{kind}: {human_rate(row['throughput_bps'])}, {human_fraction(row['loss'])} lost"
    if row["received"]:
        text += f", delay {time('delay_s')}, at most {time('delay_max_s')}"
    if row["loss"] and row.get("outage_s"):
        text += f", outage {time('outage_s')}"
    if row["delay_bound_s"]:
        text += f", bound {time('delay_bound_s')}"
    if row["conforming"] is False and row["delay_bound_s"]:
        text += " (the flow does not conform)"
    if not row["kept_up"]:
        text += f"; this machine could send only {human_rate(row['sent_bps'])}, so use --scale"
    return text
