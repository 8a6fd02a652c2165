"""The share of the time that each link and node worked, from the warm-up's end to the load's."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from qosnet.emulation.core.events import LoadStopped
from qosnet.emulation.core.feature import Run, Tracker
from qosnet.emulation.core.liveness import Liveness
from qosnet.topologies.readers.draft import counted

_KINDS = ("link", "node")
_COLUMNS = ("kind", "id", "name", "failures", "down_s", "availability")


class _Downtime:
    """Of one kind of element. Times are from the start of the measurement."""

    def __init__(self, size: int, down: set[int]) -> None:
        self.size = size
        self.failures: Counter[int] = Counter()
        self._since = dict.fromkeys(down, 0)
        self._ended: Counter[int] = Counter()

    def update(self, time: int, down: set[int], is_counted: bool) -> None:
        for element in self._since.keys() - down:
            self._ended[element] += time - self._since.pop(element)
        for element in down - self._since.keys():
            self._since[element] = time
            self.failures[element] += is_counted

    def until(self, time: int) -> Counter[int]:
        return self._ended + Counter({each: time - since for each, since in self._since.items()})


class Availability(Tracker):
    summary_keys = tuple(
        f"failures.{kind}s.{key}" for kind in _KINDS for key in ("count", "availability", "least")
    )

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._start: int | None = None  # on the clock
        self._stop: int | None = None
        self._liveness = Liveness(run.topology, run.journal, self._changed)
        self._links = _Downtime(len(run.topology.links), self._liveness.dead_links)
        self._nodes = _Downtime(len(run.topology.nodes), set())
        run.journal.watch(LoadStopped, self._stopped, at_once=True)

    def set_zero(self, zero: int) -> None:
        self._start = zero + self.run.scenario.warmup

    def summary(self) -> dict[str, Any]:
        span, entries = self._measured(self.run.clock()), {}
        for kind, downtime in zip(_KINDS, (self._links, self._nodes), strict=True):
            down, is_known = downtime.until(span), span and downtime.size
            entries[f"{kind}s"] = {
                "count": downtime.failures.total(),
                "availability": 1 - down.total() / span / downtime.size if is_known else None,
                "least": 1 - max(down.values(), default=0) / span if is_known else None,
            }
        return {"failures": entries}

    def close(self) -> dict[str, Any]:
        self._stop = self._stop or self.run.clock()
        span, topology = self._measured(self._stop), self.run.topology
        if span and (self._links.until(span) or self._nodes.until(span)):
            sheet = self.run.sheet("availability.csv", _COLUMNS)
            nodes = [node.name for node in topology.nodes]
            links = [f"{nodes[link.a]}–{nodes[link.b]}" for link in topology.links]
            for kind, names, each in (("link", links, self._links), ("node", nodes, self._nodes)):
                down = each.until(span)
                for n, name in enumerate(names):
                    sheet.write(
                        (kind, n, name, each.failures[n], down[n] / 1e9, 1 - down[n] / span)
                    )
        return {}

    @classmethod
    def describe(cls, summary: Mapping[str, Any]) -> list[tuple[str, str]]:
        parts = [
            f"{kind} {entry['availability']:.3%} after {counted(entry['count'], 'failure')}"
            for kind, entry in summary.get("failures", {}).items()
            if entry["count"] and entry["availability"] not in (None, 1)
        ]
        return [("availability", "; ".join(parts))] if parts else []

    def _measured(self, clock: int) -> int:
        return 0 if self._start is None else max(0, min(clock, self._stop or clock) - self._start)

    def _changed(self, clock: int, _: list[int]) -> None:
        time, is_counted = self._measured(clock), self._start is not None and clock >= self._start
        self._links.update(time, self._liveness.dead_links, is_counted)
        self._nodes.update(time, self._liveness.dead_nodes, is_counted)

    def _stopped(self, event: LoadStopped) -> None:
        self._stop = event.time
