"""calls.csv and the summary's `calls`, from the attempts of a backend that has no switches."""

from collections.abc import Iterable
from typing import Any

from qosnet.emulation.core.engine import SOURCE_DOWN, Attempt, Crossed
from qosnet.emulation.core.feature import Run
from qosnet.emulation.core.parsing import is_from_workload
from qosnet.emulation.core.sheets import Row, Sheet, cell_text
from qosnet.emulation.features.calls.totals import SIGNALLING_KEYS, CallSums
from qosnet.emulation.results.calls import COLUMNS, row_from_line
from qosnet.protocols.calls import causes

_HITS = (causes.LINK_DOWN, SOURCE_DOWN)
_MOST_REMEMBERED = 50_000
# The columns that it knows, in the order of the values for them.
_OFFERED = (
    *("id", "attempt", "source", "destination", "offered_s", "requested_bps", "max_delay_s"),
    *("crankbacks", "class", "priority", "hold_s", "terms"),
)
_ACCEPTED = ("path", "links", "rate_bps", "delay_bound_s", "end_s", "end_cause", "outage_s")


def _template(keys: tuple[str, ...], **fixed: str) -> str:
    cells = {key: f"{{{at}}}" for at, key in enumerate((*_OFFERED, *keys))} | fixed
    return ",".join((cells | {"protect": "none"}).get(key, "") for key in COLUMNS) + "\n"


class _Sums(CallSums):
    hit = outage = wanted = 0

    def summary(self) -> dict[str, Any]:
        known = {k: v for k, v in super().summary().items() if k not in SIGNALLING_KEYS}
        availability = 1 - self.outage / self.wanted if self.wanted else None
        outages = {"hit": self.hit, "outage_s": self.outage / 1e9, "availability": availability}
        return known | outages

    def add(self, attempts: Iterable[Attempt]) -> None:
        counts = self.counts
        for attempt in attempts:
            is_first, cause = attempt.number == 1, attempt.cause
            counts["crankbacks"] += attempt.crankbacks
            if is_first:
                counts["offered"] += 1
                self.offered_rate += attempt.offer.rate
            if attempt.end is None:
                self.add_rejected(cause, attempt.has_left) if is_first else self.add_dropped(cause)
                continue
            if is_first:
                counts["accepted"] += 1
                self.accepted_rate += attempt.offer.rate
            else:
                counts["restored"] += 1
            self.wanted += attempt.end - attempt.time + attempt.outage
            if cause != causes.NORMAL:
                self.outage += attempt.outage
                self.hit += cause in _HITS and not attempt.was_hit
                counts["preempted"] += cause == causes.PREEMPTED
                if attempt.is_dropped:
                    self.add_dropped(cause)


class ModelledCalls:
    """A study's time goes here as much as to routing, so rows are written as text."""

    def __init__(self, run: Run, sheet: Sheet) -> None:
        self._sheet, self._warmup = sheet, run.scenario.warmup
        self._names = [node.name for node in run.topology.nodes]
        self._name_cells = list(map(cell_text, self._names))
        self._accepted = _template(_ACCEPTED, outcome="accepted", start_s="{4}").format
        rejected = {"outcome": "rejected", "path": "[]", "links": "[]"}
        self._rejected = _template(("cause", "blocked_link"), **rejected).format
        self._routes: dict[tuple[Crossed, ...], tuple[str, str]] = {}
        self._texts: dict[str | None, str] = {}
        self._all = _Sums()
        self._classes: dict[str, _Sums] = {}
        self._scripted: dict[str, list[Attempt]] = {
            name: [] for name in run.scenario.ids.get("call", ())
        }

    def take(self, attempts: list[Attempt]) -> None:
        counted = [each for each in attempts if each.due >= self._warmup]
        self._all.add(counted)
        for name in {each.offer.call_class for each in attempts}:
            if name:
                own = (each for each in counted if each.offer.call_class == name)
                self._classes.setdefault(name, _Sums()).add(own)
        for each in attempts if self._scripted else ():
            if not is_from_workload(each.offer.id):
                self._scripted[each.offer.id].append(each)
        if not self._sheet.drops_rows:
            if len(self._routes) + len(self._texts) > _MOST_REMEMBERED:
                self._routes, self._texts = {}, {}
            self._sheet.write_lines(map(self._line, attempts))

    def summary(self) -> dict[str, Any]:
        classes = {name: sums.summary() for name, sums in sorted(self._classes.items())}
        return {"calls": self._all.summary()} | ({"classes": classes} if classes else {})

    def row(self, name: str) -> Row | None:
        """Of its latest attempt, with the outage of all."""
        if not (attempts := self._scripted.get(name)):
            return None
        row = row_from_line(self._line(max(attempts, key=lambda each: each.number)))
        was_up = any(each.route for each in attempts)
        return row | {"outage_s": sum(each.outage for each in attempts) / 1e9 if was_up else None}

    def _line(self, attempt: Attempt) -> str:
        offer, names, texts = attempt.offer, self._name_cells, self._texts
        name, call_class, terms = offer.id, offer.call_class, offer.terms
        if call_class not in texts or terms not in texts:
            texts |= {call_class: cell_text(call_class), terms: cell_text(terms)}
        offered = (
            cell_text(name) if name in self._scripted else name,
            attempt.number,
            names[offer.source],
            names[offer.destination],
            repr(attempt.time / 1e9),
            offer.rate,
            "" if offer.max_delay is None else offer.max_delay / 1e9,
            attempt.crankbacks,
            texts[call_class],
            offer.priority,
            "" if offer.hold is None else offer.hold / 1e9,
            texts[terms],
        )
        if attempt.end is None:
            link = attempt.blocked_link
            return self._rejected(*offered, attempt.cause, "" if link is None else link)
        path, links = self._routes.get(attempt.route) or self._route_cells(attempt)
        return self._accepted(
            *offered,
            path,
            links,
            attempt.rate,
            "" if attempt.delay_bound is None else attempt.delay_bound / 1e9,
            attempt.end / 1e9,
            attempt.cause,
            attempt.outage / 1e9 if attempt.outage else "0.0",
        )

    def _route_cells(self, attempt: Attempt) -> tuple[str, str]:
        arcs = [hop.arc for hop in attempt.route]
        path = [self._names[node] for node in (arcs[0].tail, *(arc.head for arc in arcs))]
        cells = self._routes[attempt.route] = cell_text(path), cell_text([a.link for a in arcs])
        return cells
