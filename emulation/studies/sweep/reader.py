"""The sweep file."""

from itertools import product
from math import prod
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from qosnet.emulation.backends.choose import BACKENDS
from qosnet.emulation.scenario.references import anchored, is_in_plugin, rejoined
from qosnet.emulation.studies.sweep.plot import Choice, Plot, chosen, label_of, read_plots
from qosnet.topologies.text.documents import Value, fold_key, read_document
from qosnet.topologies.text.errors import quoted

FORMAT = 1
MAX_RUNS = 100_000
_KEYS = (
    "format",
    "description",
    "scenario",
    "backend",
    "seeds",
    "set",
    "vary",
    "baseline",
    "plot",
    "rerun",
)
_BLANK = Value(None)


Design = tuple[tuple[str, Choice], ...]  # a value for each of some dotted paths


class Sweep(Struct, frozen=True):
    file: Path
    scenario: Value
    backend: str
    seeds: list[int]
    fixed: dict[str, Choice]
    vary: dict[str, list[Choice]]
    baseline: dict[str, Choice]
    plots: list[Plot]
    rerun: "Sweep | None" = None  # some of its points, on another backend

    @property
    def paths(self) -> list[str]:
        return list(self.vary | self.baseline)

    def short_name(self, path: str) -> str:
        """A path's last step, if that is enough to tell it from the others."""
        lasts = [other.rpartition(".")[2] for other in self.paths]
        last = path.rpartition(".")[2]
        return last if lasts.count(last) == 1 and not last.isdigit() else path

    def grid(self) -> list[Design]:
        return [tuple(zip(self.vary, row, strict=True)) for row in product(*self.vary.values())]

    def baseline_of(self, design: Design) -> Design:
        """A baseline that names another plug-in does without the parameters of the design's."""
        replaced = tuple(f"{path}." for path in self.baseline if is_in_plugin(path))
        kept = {path: choice for path, choice in design if not path.startswith(replaced)}
        return tuple((kept | self.baseline).items())

    def designs(self) -> list[Design]:
        """The grid, and then the baselines that are not on it."""
        grid = self.grid()
        return list(dict.fromkeys([*grid, *map(self.baseline_of, grid)]))


def read_sweep(path: Path) -> Sweep:
    return parse_sweep(read_document(path), path)


def parse_sweep(root: Value, path: Path) -> Sweep:
    """Files that it names are beside `path`."""
    given = root.fields()
    if "format" in given and given["format"].integer(1) > FORMAT:
        raise given["format"].error(f"this release reads up to format {FORMAT}; upgrade qosnet")
    if "scenario" not in given and "topology" in given:
        raise root.error(
            f"this is a scenario; a sweep file names one, as in `scenario: {path.name}`,"
            " and lists what to `vary`"
        )
    fields = dict.fromkeys(_KEYS, _BLANK) | root.fields(*_KEYS, required=["scenario"])
    if fields["scenario"].is_list:
        raise fields["scenario"].error("expected one scenario: a file, or its keys written here")
    folder = path.parent
    vary = {key: _choices(key, value, folder) for key, value in _by_path(fields["vary"]).items()}
    seeds = _seeds(fields["seeds"])
    runs = len(seeds) * prod(map(len, vary.values()))
    if runs > MAX_RUNS:
        raise root.error(f"that is {runs:,} runs, and the limit is {MAX_RUNS:,}")
    baseline = _baseline(fields["baseline"], vary, folder)
    sweep = Sweep(
        file=path,
        scenario=fields["scenario"],
        backend="sim" if fields["backend"].is_blank else fields["backend"].choice(BACKENDS),
        seeds=seeds,
        fixed={key: _choice(key, value, folder) for key, value in _by_path(fields["set"]).items()},
        vary=vary,
        baseline=baseline,
        plots=read_plots(fields["plot"], vary, bool(baseline)),
    )
    rerun = fields["rerun"]
    return sweep if rerun.is_blank else replace(sweep, rerun=_rerun(rerun, sweep))


def _seeds(value: Value) -> list[int]:
    if value.is_blank:
        return [1]
    if value.is_list:
        seeds = [item.integer() for item in value.items()]
        if not seeds or len(set(seeds)) < len(seeds):
            raise value.error("list at least one seed, and each only once")
        return seeds
    first, is_range, last = value.text().partition("..")
    if not is_range:
        return list(range(1, value.integer(1, MAX_RUNS) + 1))
    low = Value(first, value.file, value.line, value.path).integer()
    high = Value(last, value.file, value.line, value.path).integer(low, low + MAX_RUNS)
    return list(range(low, high + 1))


def _by_path(value: Value) -> dict[str, Value]:
    found = {}
    for typed, entry in (
        Value(rejoined(value.raw), value.file, value.line, value.path).pairs().items()
    ):
        # Deeper down there may be names of nodes, whose case matters.
        path = typed if fold_key(typed).startswith("topology.") else fold_key(typed)
        if path == "seed":
            raise entry.error("give the seeds under `seeds`")
        if path == "backend":
            raise entry.error(
                "a sweep has one backend; name it at the top of the file, or under `rerun`"
            )
        if path in found:
            raise entry.error(f"duplicate key {quoted(path)}; keep one")
        found[path] = entry
    return found


def _choices(path: str, value: Value, folder: Path) -> list[Choice]:
    if not value.is_list or not value.items():
        raise value.error("expected a list of values, like [sp, ebsp]")
    choices: dict[Choice, None] = {}
    for item in value.items():
        choice = _choice(path, item, folder)
        if choice in choices:
            raise item.error(f"{quoted(choice.label)} is listed twice")
        choices[choice] = None
    return list(choices)


def _choice(path: str, value: Value, folder: Path) -> Choice:
    return Choice(label_of(value), None if value.is_blank else anchored(path, value.raw, folder))


def _baseline(value: Value, vary: dict[str, list[Choice]], folder: Path) -> dict[str, Choice]:
    if value.is_blank or value.is_mapping:
        return {key: _choice(key, entry, folder) for key, entry in _by_path(value).items()}
    wanted = Choice("" if value.is_list else value.text())
    found = {path: c for path, choices in vary.items() for c in choices if c == wanted}
    if len(found) != 1:
        raise value.error("say which setting it is, like {protocols.predictor: none}")
    return found


def _rerun(value: Value, sweep: Sweep) -> Sweep:
    fields = value.fields("backend", "at", "seeds", "set", required=["backend"])
    backend, fixed = fields["backend"].choice(BACKENDS), _by_path(fields.get("set", _BLANK))
    if backend == sweep.backend:
        raise fields["backend"].error(f"the sweep itself runs on {backend}; name another")
    for path in fixed.keys() & sweep.vary.keys():
        raise fixed[path].error("this is varied, so choose its values under `at`")
    return replace(
        sweep,
        backend=backend,
        seeds=_seeds(fields["seeds"]) if "seeds" in fields else sweep.seeds,
        fixed=sweep.fixed | {key: _choice(key, x, sweep.file.parent) for key, x in fixed.items()},
        vary=sweep.vary | chosen(fields.get("at", _BLANK), sweep.vary),
        baseline={},
        plots=[],
    )
