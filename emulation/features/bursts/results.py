"""bursts.csv, and the summary's `bursts`."""

from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from qosnet.emulation.core.events import NodeFailed, NodeRestored, ProxyLost
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.features.bursts.actions import Burst, BurstWorkload
from qosnet.emulation.features.bursts.events import BurstOffered
from qosnet.emulation.features.bursts.reasons import obstruction, parting
from qosnet.emulation.features.bursts.ways import VirtualPath
from qosnet.emulation.features.calls.wording import because
from qosnet.protocols.bursts.commands import ExchangeLoads
from qosnet.protocols.bursts.events import (
    BurstAccepted,
    BurstCourse,
    BurstDelivered,
    BurstEnded,
    BurstObstructed,
    BurstRejected,
)
from qosnet.protocols.bursts.holds import Recent
from qosnet.protocols.bursts.settings import BurstSettings
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.topologies.model import link_ends

CAUSES = (
    *("bandwidth", "link_down", "turn", "unreachable", "no_path", "circuit_busy", "congestion"),
    *("timeout", "expired", "released", "lost", "source_down"),
)
_PACKETS = ("sent", "delivered", "lost", "reordered")
COLUMNS = (
    *("id", "source", "destination", "outcome", "path", "links", "deflections", "start_s", "end_s"),
    *("form", "virtual_path", "rate_bps", "offered_s", "cause", "planned", "bypasses"),
    *(f"packets_{count}" for count in _PACKETS),
    "reason",
)
_MOST_OBSTRUCTIONS = 8  # that are told of one burst


class _Record(Struct):
    offer: BurstOffered
    course: BurstCourse | None = None
    accepted: bool = False
    cause: str | None = None
    start: int | None = None
    end: int | None = None  # when the source was done with it
    sent: int = 0
    delivered: int = 0
    reordered: int = 0
    obstructions: list[BurstObstructed] = []

    @property
    def succeeded(self) -> bool:
        """Without a reservation, only the arrival of every packet is success."""
        if self.offer.form == "unreserved":
            return self.cause != "source_down" and 0 < self.sent <= self.delivered
        return self.accepted


class BurstResults(Tracker):
    summary_keys = tuple(
        f"bursts.{key}"
        for key in (
            *("offered", "accepted", "rejected", "deflected", "success", "mean_hops"),
            *(f"rejected_by_cause.{cause}" for cause in CAUSES),
            *(f"bypasses.{kind}" for kind in "abc"),
            *(f"packets_{count}" for count in _PACKETS),
        )
    )
    kind = "burst"
    columns = COLUMNS

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._sheet = run.sheet("bursts.csv", COLUMNS)
        self._open: dict[str, _Record] = {}
        self._landing: deque[tuple[int, _Record]] = deque()  # packets may still be on their way
        self._named: dict[str, dict[str, Any]] = {}  # the rows of the scenario's own events
        self._recent: Recent[str, dict[str, Any]] = Recent()
        self._dead: set[int] = set()
        self._totals: Counter[str] = Counter()
        self._causes: Counter[str] = Counter()
        self._bypasses: Counter[str] = Counter()
        watch = run.journal.watch
        watch(BurstOffered, self._offered)
        watch(BurstAccepted, self._accepted)
        watch(BurstRejected, self._rejected)
        watch(BurstDelivered, self._delivered)
        watch(BurstEnded, self._ended)
        watch(BurstObstructed, self._obstructed)
        watch(NodeFailed, self._node_failed)
        watch(ProxyLost, self._lose)
        watch(NodeRestored, lambda event: self._dead.discard(event.node))

    def longest_wait(self) -> int:
        return self.run.scenario.settings.of(BurstSettings).lease

    async def start(self) -> None:
        """If bursts will come, fill the tables first, so that the first one need not wait."""
        scenario = self.run.scenario
        parts = [
            *(e.action for e in scenario.events),
            *(entry.workload for entry in scenario.workloads),
        ]
        if any(isinstance(part, Burst | BurstWorkload | VirtualPath) for part in parts):
            await exchange_loads(self.run)

    def row(self, name: str) -> Mapping[str, Any] | None:
        if name in self._open:
            return self._row(self._open[name])
        return self._named.get(name) or self._recent.get(name)

    def close(self) -> dict[str, Any]:
        for record in list(self._open.values()):
            self._write(record)
        totals = self._totals
        offered, accepted = totals["offered"], totals["accepted"]
        summary = {
            "offered": offered,
            "accepted": accepted,
            "rejected": offered - accepted,
            "deflected": totals["deflected"],
            "success": accepted / offered if offered else None,
            "mean_hops": totals["hops"] / accepted if accepted else None,
            "rejected_by_cause": {cause: self._causes[cause] for cause in CAUSES},
            "bypasses": {kind: self._bypasses[kind] for kind in "abc"},
        }
        return {"bursts": summary | {f"packets_{n}": totals[f"packets_{n}"] for n in _PACKETS}}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        bursts = summary.get("bursts")
        if not bursts or not bursts["offered"]:
            return []
        text = "{accepted:,} of {offered:,} accepted ({success:.1%}), {deflected:,} deflected"
        causes = [f"{n:,} {cause}" for cause, n in bursts["rejected_by_cause"].items() if n]
        if causes:
            text += f"; rejected: {', '.join(causes)}"
        lines = [("bursts", text.format(**bursts))]
        if bursts["packets_sent"]:
            counts = (f"{bursts[f'packets_{count}']:,} {count}" for count in _PACKETS)
            lines.append(("burst packets", ", ".join(counts)))
        return lines

    def _offered(self, event: BurstOffered) -> None:
        while self._landing and self._landing[0][0] < event.time:
            self._write(self._landing.popleft()[1])
        record = self._open[event.burst] = _Record(event)
        if event.node in self._dead:
            record.cause = "source_down"
            self._write(record)

    def _accepted(self, event: BurstAccepted) -> None:
        if record := self._open.get(event.burst):
            record.accepted, record.course, record.start = True, event, event.time

    def _rejected(self, event: BurstRejected) -> None:
        if record := self._open.get(event.burst):
            record.cause = event.cause
            if not record.accepted:
                record.course = event
            self._finish(record, event.time)

    def _obstructed(self, event: BurstObstructed) -> None:
        if (record := self._open.get(event.burst)) and len(
            record.obstructions
        ) < _MOST_OBSTRUCTIONS:
            record.obstructions.append(event)

    def _reason(self, record: _Record) -> str | None:
        topology, course = self.run.topology, record.course
        parts = [obstruction(topology, event) for event in record.obstructions]
        if course and course.bypasses and not parts:
            parts.append(parting(topology, course))
        if not record.succeeded and all(event.bypass for event in record.obstructions):
            parts.append(because(record.cause or "lost"))
        return " ".join(filter(None, parts)) or None

    def _delivered(self, event: BurstDelivered) -> None:
        if record := self._open.get(event.burst):
            record.delivered += event.packets
            record.reordered += event.reordered
            if record.offer.form == "unreserved":
                record.course = event

    def _ended(self, event: BurstEnded) -> None:
        if record := self._open.get(event.burst):
            record.sent = event.packets
            if event.cause != "normal":
                record.cause = event.cause
            self._finish(record, event.time)

    def _node_failed(self, event: NodeFailed) -> None:
        self._dead.add(event.node)
        self._lose(event)

    def _lose(self, event: NodeFailed | ProxyLost) -> None:
        for record in list(self._open.values()):
            if record.offer.node == event.node and record.end is None:
                record.cause = "source_down"
                self._finish(record, event.time)

    def _finish(self, record: _Record, time: int) -> None:
        if record.end is not None:
            return
        record.end = time
        if record.offer.form == "long" and not (record.sent or record.delivered):
            self._write(record)
        else:
            self._landing.append((time + self.longest_wait() + SECOND, record))

    def _row(self, record: _Record) -> dict[str, Any]:
        offer, course, nodes = record.offer, record.course, self.run.topology.nodes
        start = record.start if offer.form == "long" else offer.time
        # A source that died never said how many it had sent.
        sent = max(record.sent, record.delivered)

        def seconds(time: int | None) -> float | None:
            return None if time is None or not record.succeeded else self.run.seconds(time)

        return {
            "id": offer.burst,
            "source": nodes[offer.node].name,
            "destination": nodes[offer.destination].name,
            "outcome": "accepted" if record.succeeded else "rejected",
            "path": [nodes[node].name for node in course.path] if course else [],
            "links": list(course.links) if course else [],
            "deflections": len(course.bypasses) if course else 0,
            "start_s": seconds(start),
            "end_s": seconds(record.end),
            "form": offer.form,
            "virtual_path": offer.virtual_path,
            "rate_bps": offer.rate,
            "offered_s": self.run.seconds(offer.due),
            "cause": record.cause or (None if record.succeeded else "lost"),
            "planned": [nodes[node].name for node in course.planned] if course else [],
            "bypasses": course.bypasses if course else "",
            "packets_sent": sent,
            "packets_delivered": record.delivered,
            "packets_lost": sent - record.delivered,
            "packets_reordered": record.reordered,
            "reason": self._reason(record),
        }

    def _write(self, record: _Record) -> None:
        name, totals = record.offer.burst, self._totals
        row = self._row(self._open.pop(name))
        self._sheet.write(row.values())
        self._recent.add(name, row)
        if name in self.run.scenario.ids.get(self.kind, ()):
            self._named[name] = row
        if record.offer.due - self.run.zero < self.run.scenario.warmup:
            return
        totals["offered"] += 1
        for count in _PACKETS:
            totals[f"packets_{count}"] += row[f"packets_{count}"]
        if record.succeeded:
            totals.update(accepted=1, deflected=bool(row["bypasses"]), hops=len(row["links"]))
            self._bypasses.update(row["bypasses"])
        else:
            self._causes[row["cause"]] += 1


async def exchange_loads(run: Run) -> None:
    """Have every live switch start telling its neighbours its loads, and wait until they have."""
    for node in run.live_nodes():
        run.command(node, ExchangeLoads())
    await run.ask("status")  # by their answers, all have sent
    longest = max((end.delay_ns + end.jitter_ns for end in link_ends(run.topology)), default=0)
    await run.backend.wait(run.clock() + longest + MILLISECOND)
