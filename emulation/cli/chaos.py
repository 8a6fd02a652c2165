"""`qosnet chaos`."""

from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from qosnet.emulation.backends.choose import with_switches
from qosnet.emulation.chaos.schedule import shape_of
from qosnet.emulation.chaos.trial import Violations, examine, try_seed
from qosnet.emulation.cli.options import JsonOption
from qosnet.emulation.cli.output import print_json, print_notes
from qosnet.emulation.cli.study_output import JobsOption, Meter
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.core.files import write_whole
from qosnet.emulation.results.folder import unused_folder
from qosnet.emulation.studies.pool import Failure, run_locally
from qosnet.emulation.studies.saving import empty_folder
from qosnet.node.kernel.machine import cores
from qosnet.topologies.text.dumping import dump_document


def chaos(
    schedules: Annotated[
        int, typer.Option("--schedules", "-n", min=1, max=10**6, help="How many to run.")
    ] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Of the first; the others count up.")] = 1,
    backend: Annotated[str, typer.Option(help="sim, loopback, mininet or auto.")] = "sim",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For failing scenarios. By default, one under ./runs."),
    ] = None,
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Put one scenario through the checks.")
    ] = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run seeded random faults under calls and bursts, and check that nothing breaks."""
    kind, why = with_switches(backend, "chaos")
    print_notes([why] if why else [])
    failures: list[dict[str, Any]]
    if replay is not None:
        faults = examine(replay, kind.name)
        shapes = {}
        failures = [{"scenario": str(replay), "faults": faults}] if faults else []
    else:
        seeds = range(seed, seed + schedules)
        shapes = dict(Counter(map(shape_of, seeds)))
        # A real network needs the machine to itself.
        workers = jobs or (cores() if kind.virtual_time else 1)
        failures = _try_all(seeds, kind.name, workers, out and empty_folder(out))
    total = 1 if replay else schedules
    if as_json:
        print_json(
            {"schedules": total, "backend": kind.name, "shapes": shapes, "failures": failures}
        )
    else:
        for failure in failures:
            print(f"FAILED: qosnet chaos --replay {failure['scenario']}")
            _print_faults(failure["faults"])
        mix = ", ".join(f"{count} {shape}" for shape, count in sorted(shapes.items()))
        print(f"{total - len(failures)} of {total} clean on {kind.name}" + (mix and f" ({mix})"))
    if failures:
        raise typer.Exit(1)


def _try_all(seeds: range, backend: str, workers: int, out: Path | None) -> list[dict[str, Any]]:
    """Each failure is written out as it is found, so that an interruption loses none."""
    failures: list[dict[str, Any]] = []
    meter = Meter()
    try:
        with closing(
            run_locally(try_seed, [(seed, backend) for seed in seeds], workers)
        ) as results:
            for done, (index, result) in enumerate(results, 1):
                if isinstance(result, Failure):
                    raise EmulationError(f"schedule {seeds[index]}: {result.message}")
                faults, scenario = result
                if faults:
                    out = out or unused_folder(Path("runs"), "chaos")
                    file = out / f"{scenario['name']}.yaml"
                    write_whole(file, dump_document(scenario).encode())
                    failures.append({"seed": seeds[index], "scenario": str(file), "faults": faults})
                meter.update(f"{len(failures)} failed" if failures else "clean", done, len(seeds))
    finally:
        meter.clear()
    return sorted(failures, key=lambda failure: failure["seed"])


def _print_faults(faults: Violations) -> None:
    for kind, account in faults.items():
        print(f"  {kind.replace('_', ' ')}: {account}")
