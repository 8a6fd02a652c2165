"""From a sweep's cells to one row a run, and to means over the seeds."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from qosnet.emulation.studies.findings import Column, Table
from qosnet.emulation.studies.intervals import mean_interval
from qosnet.emulation.studies.pairing import compare
from qosnet.emulation.studies.sweep.cells import Cell
from qosnet.emulation.studies.sweep.labels import in_base_units
from qosnet.emulation.studies.sweep.measures import PAIRED, Measures, is_tally, paired_measures
from qosnet.emulation.studies.sweep.reader import Design, Sweep
from qosnet.emulation.studies.sweep.store import Store


class Mean(NamedTuple):
    mean: float | None
    ci95: float | None  # half the interval's width
    runs: int


class Results:
    def __init__(self, sweep: Sweep, cells: Sequence[Cell], store: Store) -> None:
        self.sweep = sweep
        self.cells = cells
        self.rerun: Results | None = None
        self._measures = {
            (cell.design, cell.seed): dict(cell.record.measures) for cell in cells if cell.record
        }
        measured = dict.fromkeys(key for found in self._measures.values() for key in found)
        tallies = sorted(filter(is_tally, measured))
        for found in self._measures.values():
            found |= {key: 0 for key in tallies if key not in found}
        self.keys = [key for key in measured if key not in tallies] + tallies
        if sweep.baseline:
            self.keys[:0] = PAIRED
            self._pair(store)

    @property
    def all_cells(self) -> list[Cell]:
        return [*self.cells, *(self.rerun.cells if self.rerun else ())]

    def _pair(self, store: Store) -> None:
        load = lru_cache(maxsize=16)(store.load)
        digests = {(cell.design, cell.seed): cell.digest for cell in self.cells if cell.record}
        for design, seed in sorted(digests, key=lambda key: key[1]):
            partner = digests.get((self.sweep.baseline_of(design), seed))
            baseline = load(partner) if partner else None
            if baseline and (own := load(digests[design, seed])):
                self._measures[design, seed] |= paired_measures(compare(baseline.calls, own.calls))

    def mean(self, design: Design, key: str) -> Mean:
        runs = (self._measures.get((design, seed), {}) for seed in self.sweep.seeds)
        samples = [value for found in runs if (value := found.get(key)) is not None]
        return Mean(*mean_interval(samples), len(samples))

    def headline(self) -> list[str]:
        """The measures to show where the sweep names none."""

        def is_seen(key: str) -> bool:
            return any(found.get(key) for found in self._measures.values())

        keys = []
        if is_seen("calls.offered"):
            paired = ["cpg", "fpl", "lost_calls"]
            keys += ["calls.acceptance", *(paired if self.sweep.baseline else [])]
        if is_seen("bursts.offered"):
            keys.append("bursts.success")
        return keys or ["convergence.initial_s", "messages.datagrams"]

    def table(self) -> Table:
        paths = self.sweep.paths
        # Only `nodes` and the like could be both a setting and a measure.
        parts = [self, self.rerun] if self.rerun else [self]
        keys = [key for key in dict.fromkeys(k for x in parts for k in x.keys) if key not in paths]
        rows = []
        for part, cell in ((each, one) for each in parts for one in each.cells):
            labels = {path: choice.label for path, choice in cell.design}
            found: Measures = part._measures.get((cell.design, cell.seed), {})
            rows.append(
                [
                    *map(labels.get, paths),
                    cell.seed,
                    cell.record.backend if cell.record else None,
                    cell.status,
                    *map(found.get, keys),
                    " ".join(cell.problem.split()),
                ]
            )
        names = [*paths, "seed", "backend", "status", *keys, "problem"]
        return Table("results", "", [Column(name) for name in names], rows)

    def rows(self) -> list[dict[str, Any]]:
        """Those of `table`. A setting whose values are all quantities has them as numbers."""
        rows: list[dict[str, Any]] = self.table().records()
        for path in self.sweep.paths:
            labels = [label for label in {row[path] for row in rows} if label not in (None, "null")]
            if numbers := in_base_units(labels):
                for row in rows:
                    row[path] = numbers.get(row[path])
        return rows

    def means(self) -> list[dict[str, Any]]:
        return [
            {
                "settings": {path: choice.label for path, choice in design},
                "measures": {key: self.mean(design, key)._asdict() for key in self.keys},
            }
            for design in self.sweep.designs()
        ]
