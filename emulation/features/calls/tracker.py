"""calls.csv, and the summary's `calls`."""

from collections.abc import Iterator, Mapping
from math import ceil, log10
from typing import Any, get_args

from qosnet.emulation.core.engine import SOURCE_DOWN
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.sheets import Row
from qosnet.emulation.features.calls.book import PORT_IN_USE, CallBook
from qosnet.emulation.features.calls.modelled import ModelledCalls
from qosnet.emulation.features.calls.outages import OUTAGE_KEYS, Outages
from qosnet.emulation.features.calls.reasons import Reasons
from qosnet.emulation.features.calls.totals import CALL_KEYS, SIGNALLING_KEYS
from qosnet.emulation.results.calls import CALLS_FILE, COLUMNS
from qosnet.protocols.calls import causes
from qosnet.protocols.calls.commands import Protection
from qosnet.topologies.text.units import human_fraction, human_time

_CAUSES = [SOURCE_DOWN, PORT_IN_USE, *(v for name, v in vars(causes).items() if name.isupper())]


class Calls(Tracker):
    summary_keys = tuple(f"calls.{key}" for key in (*CALL_KEYS, *OUTAGE_KEYS))
    tallies = {"calls.rejected_by_cause": _CAUSES, "calls.dropped_by_cause": _CAUSES}  # noqa: RUF012
    needing_switches = (*SIGNALLING_KEYS, "setup_s", "reason")
    kind = "call"
    columns = COLUMNS
    choices = {  # noqa: RUF012
        "outcome": ["accepted", "rejected"],
        "cause": _CAUSES,
        "end_cause": _CAUSES,
        "protect": get_args(Protection),
    }

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        sheet = run.sheet(CALLS_FILE, COLUMNS)
        write = None if sheet.drops_rows else lambda row: sheet.write(row.values())
        # First, so that it sees a switch die before the book ends the routes through it.
        self._outages = outages = Outages(run.topology, run.journal, write)
        reasons = Reasons(run.topology, run.journal, run.free, keeps=False)
        self.book = CallBook(run.topology, run.journal, outages.write if write else None)
        self.book.observers += outages, reasons
        self.book.explain = reasons.cells
        self._modelled: ModelledCalls | None = None  # it then has every call, and the book none
        if engine := run.backend.engine:
            self._modelled = ModelledCalls(run, sheet)
            engine.finished = self._modelled.take

    def set_zero(self, zero: int) -> None:
        self.book.zero = zero
        self.book.totals.counted_from = self._outages.counted_from = zero + self.run.scenario.warmup

    def summary(self) -> dict[str, Any]:
        if self._modelled:
            return self._modelled.summary()
        totals, outages = self.book.totals, self._outages
        classes = {
            name: sums.summary() | outages.summary(name)
            for name, sums in sorted(totals.classes.items())
        }
        return {"calls": totals.summary() | outages.summary()} | (
            {"classes": classes} if classes else {}
        )

    async def stop(self) -> None:
        if engine := self.run.backend.engine:
            engine.stop()

    def routes(self) -> list[list[tuple[int, int]]]:
        return self.book.routes()

    def close(self) -> dict[str, Any]:
        if engine := self.run.backend.engine:
            engine.stop()  # in case of an interruption
        self._outages.close(self.run.clock())
        self.book.close()
        return {}

    def passed(self) -> bool:
        return not self.book.totals.counts["unresolved"]

    def row(self, name: str) -> Row | None:
        if self._modelled:
            return self._modelled.row(name)
        row = self.book.row(name)
        return row and row | {"outage_s": self._outages.of(name)}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        classes = summary.get("classes", {}).items()
        return [*_lines(summary["calls"]), *(_class_line(*each) for each in classes)]


def human_availability(share: float | None) -> str:
    """With enough nines that a loss never reads as 100%."""
    if share is None:
        return "not known yet"
    return f"{share:.{max(1, ceil(-log10(1 - share)) - 1) if share < 1 else 0}%}"


def _by_cause(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{n:,} {cause}" for cause, n in counts.items())


def _class_line(name: str, calls: Mapping[str, Any]) -> tuple[str, str]:
    line = f"{name}: {calls['accepted']:,} of {calls['offered']:,} accepted"
    if calls["preempted"]:
        line += f", {calls['preempted']:,} pre-empted"
    if calls["hit"] or calls["outage_s"]:
        line += f"; {human_time(calls['outage_s'] * 1e9)} of outage,"
        line += f" availability {human_availability(calls['availability'])}"
    return "class", line


def _lines(calls: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if not calls["offered"]:
        return
    line = f"{calls['accepted']:,} of {calls['offered']:,} accepted"
    line += f" ({human_fraction(calls['acceptance'])})"
    if rejected := calls["rejected_by_cause"]:
        line += f"; rejected: {_by_cause(rejected)}"
    yield "calls", line
    if in_set_up := calls.get("blocked_in_setup"):
        yield (
            "",
            f"{calls['blocked_at_source']:,} blocked at the source, {in_set_up:,} during set-up",
        )
    if calls.get("setup_p50_s") is not None:
        median, tail = (human_time(calls[key] * 1e9) for key in ("setup_p50_s", "setup_p99_s"))
        yield "", f"set up in {median} (median), {tail} (99th percentile)"
    if calls["crankbacks"]:
        predicted = calls.get("predicted_crankbacks")
        line = f"crankbacks: {calls['crankbacks']:,}"
        yield "", line + (f", of which {predicted:,} predicted" if predicted else "")
    if calls.get("hit") or calls.get("outage_s"):
        line = f"{calls['hit']:,} hit by failures; {human_time(calls['outage_s'] * 1e9)} of outage"
        yield "", f"{line}, availability {human_availability(calls['availability'])}"
    if calls.get("underprotected"):
        line = f"{calls['underprotected']:,} had less protection than they asked for"
        yield "", f"{line}; see bare_links in {CALLS_FILE}"
    words = {"switched": "switched to a backup", "moved": "moved", "preempted": "pre-empted"}
    if told := [f"{calls[key]:,} {word}" for key, word in words.items() if calls.get(key)]:
        yield "", ", ".join(told)
    if calls["restored"] or calls["dropped"]:
        line = f"{calls['restored']:,} restored, {calls['dropped']:,} dropped"
        dropped = calls.get("dropped_by_cause")
        yield "", f"{line}: {_by_cause(dropped)}" if dropped else line
    if calls["unresolved"]:
        yield "", f"{calls['unresolved']:,} were neither accepted nor rejected"
