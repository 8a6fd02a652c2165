"""The `modify` event, and what became of each."""

from collections.abc import Mapping
from typing import Any, Self

from msgspec import Struct

from qosnet.emulation.core.feature import Action, Run, Tracker
from qosnet.emulation.core.parsing import ParseContext, positive
from qosnet.emulation.features.calls.actions import Call
from qosnet.emulation.features.calls.book import NOT_UP, CallObserver, CallRecord
from qosnet.emulation.features.calls.tracker import Calls
from qosnet.protocols.calls.commands import ModifyCall
from qosnet.protocols.calls.events import CallModified, ModifyRejected
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value
from qosnet.topologies.text.errors import quoted

_MOST_DESCRIBED = 8


class Modify(Action, frozen=True):
    """Gives a call a new rate on the route that it has, or leaves it as it is."""

    call: str
    rate: int

    @classmethod
    def parse(cls, value: Value, context: ParseContext) -> Self:
        fields = value.fields("id", "rate", required=("id", "rate"))
        name, rate = context.known("call", fields["id"]), positive(fields["rate"], units.parse_rate)
        call = context.ids.get("call", {}).get(name)
        if isinstance(call, Call) and call.peak and rate > call.peak:
            raise fields["rate"].error(
                f"{units.format_rate(rate)} is above the peak of call {quoted(name)},"
                f" {units.format_rate(call.peak)}"
            )
        return cls(name, rate)

    async def play(self, run: Run, time: int) -> None:
        run.tracker(Modifications).ask(self.call, self.rate)


class Asked(Struct, eq=False):
    call: str
    rate: int
    time: int
    answer: CallModified | ModifyRejected | None = None


class Modifications(Tracker, CallObserver):
    """Each gets one answer. If the call ends first, its source has none to give, so this does."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.asked: list[Asked] = []
        self._open: dict[str, list[Asked]] = {}  # by call
        self._book = run.tracker(Calls).book
        self._book.observers.append(self)
        run.journal.watch(CallModified, self._answered, at_once=True)
        run.journal.watch(ModifyRejected, self._answered, at_once=True)

    def ask(self, name: str, rate: int) -> None:
        run = self.run
        self.asked.append(Asked(name, rate, run.clock()))
        self._open.setdefault(name, []).append(self.asked[-1])
        run.note("modify", call=name, rate_bps=rate)
        if ends := self._book.ends(name):
            run.command(ends[0], ModifyCall(name, rate))
        else:
            self._refuse(name)

    def closed(self, call: CallRecord) -> None:
        self._refuse(call.offer.call)

    def close(self) -> dict[str, Any]:
        rows = [
            {
                "call": each.call,
                "at_s": self.run.seconds(each.time),
                "requested_bps": each.rate,
                "outcome": "accepted" if isinstance(each.answer, CallModified) else "rejected",
                "cause": each.answer.cause if isinstance(each.answer, ModifyRejected) else None,
            }
            for each in self.asked
        ]
        return {"modifications": rows} if rows else {}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        rows = summary.get("modifications", ())
        refused = [row for row in rows if row["cause"]]
        lines = [("modify", f"{len(rows) - len(refused):,} of {len(rows):,} accepted")]
        for row in refused[:_MOST_DESCRIBED]:
            rate = units.human_rate(row["requested_bps"])
            lines.append(("", f"call {row['call']} was refused {rate}: {row['cause']}"))
        return lines if rows else []

    def _refuse(self, name: str) -> None:
        for each in self._open.pop(name, ()):
            each.answer = ModifyRejected(self.run.clock(), -1, name, each.rate, NOT_UP)
            self.run.note("modify_dropped", call=name, rate_bps=each.rate, cause=NOT_UP)

    def _answered(self, event: CallModified | ModifyRejected) -> None:
        if waiting := self._open.get(event.call):
            waiting.pop(0).answer = event
