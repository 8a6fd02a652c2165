"""The marks of a run: which are in force, and what their policers made of the traffic."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

from msgspec.structs import asdict

from qosnet.emulation.core.dataplane import Marking
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.diffserv.mark import MarkRequest
from qosnet.node.kernel.queues import TIMER_SLACK
from qosnet.topologies.text.units import human_rate, human_time

_COUNTS = ("conforming_packets", "excess_packets", "late_packets")
_MOST_DESCRIBED = 24
_MOST_LATE = 0.01


class Marks(Tracker):
    kind = "mark"
    columns = (
        *("id", "node", "source", "destination", "port", "source_port", "class"),
        *("rate_bps", "burst_bytes", "excess", "in_force", *_COUNTS),
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.in_force: dict[str, Marking] = {}
        self.rows: dict[str, Row] = {}
        self.last_shared = -inf  # on the clock: when a `share` event last changed the classes
        self._history: list[tuple[int, dict[str, Marking]]] = []
        self._read: dict[tuple[str, int], Counter[str]] = {}  # each policer's last counts
        # EF is guarded ahead of these, so that none of them begins behind a full queue.
        self._to_come = [
            event.action
            for event in run.scenario.events
            if isinstance(event.action, MarkRequest) and event.action.marking.is_premium
        ]

    async def start(self) -> None:
        if self._to_come:
            await self._apply({})

    async def add(self, mark: MarkRequest) -> None:
        if mark in self._to_come:
            self._to_come.remove(mark)
        marking, names = mark.marking, [node.name for node in self.run.topology.nodes]
        await self._apply(self.in_force | {mark.id: marking})
        terms = {
            "id": mark.id,
            "node": names[marking.node],
            "source": None if marking.source is None else names[marking.source],
            "destination": names[marking.destination],
            "port": marking.port,
            "source_port": marking.source_port,
            "class": marking.traffic_class,
            "rate_bps": marking.rate,
            "burst_bytes": marking.burst,
            "excess": marking.excess,
        }
        self.rows.setdefault(mark.id, dict.fromkeys(self.columns)).update(terms, in_force=True)
        self.run.note("mark", **terms)

    async def remove(self, name: str) -> None:
        if name in self.in_force:  # a lab may remove one before its scenario does
            await self._apply({key: each for key, each in self.in_force.items() if key != name})
            self.rows[name]["in_force"] = False
            self.run.note("unmark", id=name)

    async def count(self) -> None:
        """Bring the rows up to date. A mark's counts go on when it is replaced."""
        if not any(marking.rate for marking in self.in_force.values()):
            return
        for name, policed in (await self.run.backend.read_policers()).items():
            if marking := self.in_force.get(name):
                last = self._read.setdefault((name, marking.node), Counter())
                for key, now in asdict(policed).items():
                    self.rows[name][key] = (self.rows[name][key] or 0) + now - last[key]
                    last[key] = now

    async def _apply(self, marks: dict[str, Marking]) -> None:
        await self.count()
        guarded = bool(self._to_come) or any(each.is_premium for each in marks.values())
        await self.run.backend.set_marks(marks, guarded)
        policed = {(name, each.node) for name, each in marks.items() if each.rate}
        self._read = {key: last for key, last in self._read.items() if key in policed}
        self.in_force = marks
        self._history.append((self.run.clock(), marks))

    def between(self, start: int, end: int) -> list[dict[str, Marking]]:
        """Each set of marks that was in force between these times on the clock."""
        before = [marks for since, marks in self._history if since <= start][-1:] or [{}]
        return before + [marks for since, marks in self._history if start < since < end]

    async def audit(self) -> Iterable[tuple[str, str]]:
        await self.count()  # not in `stop`, since flows stop after that
        return ()

    def row(self, name: str) -> Mapping[str, Any] | None:
        return self.rows.get(name)

    def close(self) -> dict[str, Any]:
        return {"marks": self.rows} if self.rows else {}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        rows = list(summary.get("marks", {}).values())
        lines = [(f"mark {row['id']}", _described(row)) for row in rows[:_MOST_DESCRIBED]]
        if len(rows) > _MOST_DESCRIBED:
            lines.append(("", f"and {len(rows) - _MOST_DESCRIBED} more in summary.json"))
        if any(row["class"] == "premium" for row in rows):
            lines.append(("", "EF that no mark covered went as best effort"))
        return lines


def _described(row: Mapping[str, Any]) -> str:
    text = f"{row['class'].replace('_', ' ')} at {row['node']}"
    within, beyond, late = (row[key] for key in _COUNTS)
    if not row["rate_bps"] or within is None:
        return text
    text += f", up to {human_rate(row['rate_bps'])}: "
    if not within + beyond:
        return text + "no packet matched; check its `to` and ports"
    text += f"{within:,} packets conformed, {beyond:,} were "
    text += "dropped" if row["excess"] == "drop" else "demoted"
    if late > _MOST_LATE * (within + beyond):
        text += f"; the policer lost, or was over {human_time(TIMER_SLACK)} late with, {late:,}"
    return text
