"""What a study is given to work with, and the list of studies."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from importlib import import_module
from typing import TypeVar

from msgspec import Struct

from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.studies.findings import Findings
from qosnet.emulation.studies.pool import Failure, run_locally

T = TypeVar("T")

# Each is a module of this package with `study(bench) -> Findings`.
STUDIES = ("premium", "guaranteed", "turnnet", "crankback", "bypass")


class Bench(Struct, frozen=True):
    """`full` asks for the paper's sample sizes, and `quick` for a glance, of a few seconds."""

    full: bool = False
    quick: bool = False
    seed: int = 1
    workers: int = 1
    on_progress: Callable[[str, int, int], None] | None = None  # (label, done, total)

    def size(self, quick: T, default: T, full: T) -> T:
        return full if self.full else quick if self.quick else default

    def map(
        self, function: Callable[..., T], jobs: Iterable[Sequence[object]], label: str
    ) -> list[T]:
        """`[function(*job) for job in jobs]` in worker processes, so all of it must pickle."""
        listed = list(jobs)
        results: dict[int, T] = {}
        self._report(label, 0, len(listed))
        with closing(run_locally(function, listed, self.workers)) as finished:
            for index, result in finished:
                if isinstance(result, Failure):
                    raise EmulationError(f"{label}: {result.message}")
                results[index] = result
                self._report(label, len(results), len(listed))
        return [results[index] for index in range(len(listed))]

    def _report(self, label: str, done: int, total: int) -> None:
        if self.on_progress:
            self.on_progress(label, done, total)


def run_study(name: str, bench: Bench) -> Findings:
    findings: Findings = import_module(f"qosnet.emulation.studies.{name}").study(bench)
    return findings
