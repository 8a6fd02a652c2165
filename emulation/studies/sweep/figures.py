"""A sweep's plots: a panel for each measure, and a series for each design but along x."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from qosnet.emulation.studies.findings import Figure, Panel, Series
from qosnet.emulation.studies.sweep.reader import Choice, Design, Plot
from qosnet.emulation.studies.sweep.results import Results
from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError

_LONGEST_LABEL = 48
_Y_LABELS = {
    "cpg": "CPG (%)",
    "fpl": "FPL (%)",
    "lost_calls": "lost calls per run",
    "gained_calls": "gained calls per run",
}
# How to read a setting as a number, and the units to draw it in, from the smallest.
_SCALES: list[tuple[Callable[[object], float], dict[str, float]]] = [
    (units.parse_number, {"": 1}),
    (units.parse_fraction, {"%": 0.01}),
    (units.parse_time, {"µs": 1e3, "ms": 1e6, "s": 1e9}),
    (units.parse_rate, {"kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}),
    (units.parse_size, {"B": 1, "kB": 1e3, "MB": 1e6}),
]


def measures_for(plot: Plot, results: Results) -> list[str]:
    keys = plot.y or results.headline()
    # A predictor can buy any gain by giving up, so the gain is never shown alone.
    is_bare = {"cpg", "fpl"} & set(keys) and "lost_calls" not in keys
    return [*keys, "lost_calls"] if is_bare else keys


def figure_of(plot: Plot, results: Results) -> Figure:
    vary, keys = results.sweep.vary, measures_for(plot, results)
    x = plot.x or _default_x({path: c for path, c in vary.items() if path != plot.panels})
    facets = vary[plot.panels] if plot.panels else [None]
    panels = []
    for key in keys:
        for facet in facets:
            designs = [d for d in results.sweep.grid() if dict(d).get(plot.panels) == facet]
            title = (
                _short(f"{results.sweep.short_name(plot.panels)}: {facet.label}") if facet else ""
            )
            panels.append(_panel(plot, title, x, key, designs, results))
    if plot.panels:
        return Figure(plot.name, panels, len(facets), "row")
    return Figure(plot.name, panels, 2 if len(panels) == 4 else 3)


def _default_x(vary: dict[str, list[Choice]]) -> str:
    several = [path for path, choices in vary.items() if len(choices) > 1]
    numeric = [path for path in several if _as_numbers(vary[path])]
    return next(iter(numeric or several or vary), "")


def _panel(
    plot: Plot, title: str, x: str, key: str, designs: Sequence[Design], results: Results
) -> Panel:
    vary, name = results.sweep.vary, results.sweep.short_name
    numbers, unit = _as_numbers(vary.get(x, [])) or ({}, "")
    names = _names(vary.get(x, []))
    others = [path for path in vary if path not in (x, plot.panels) and len(vary[path]) > 1]
    groups: dict[Design, list[Design]] = {}
    for design in designs:
        groups.setdefault(tuple(pair for pair in design if pair[0] in others), []).append(design)
    series = []
    for index, (shared, members) in enumerate(groups.items()):
        along: list[float] | list[str]
        if numbers:
            members.sort(key=lambda design: numbers[dict(design)[x]])
            along = [numbers[dict(design)[x]] for design in members]
        else:
            along = [names[dict(design)[x]] if x else "" for design in members]
        label = ", ".join(f"{name(path)} {_names(vary[path])[choice]}" for path, choice in shared)
        means = [results.mean(design, key) for design in members]
        y, errors = [mean.mean for mean in means], [mean.ci95 for mean in means]
        series.append(Series(label, along, y, errors, "line" if numbers else "points", str(index)))
    return Panel(
        title,
        f"{name(x)} ({unit})" if unit else name(x),
        _Y_LABELS.get(key, key),
        series,
        log_x=plot.log_x and bool(numbers) and min(numbers.values()) > 0,
        log_y=plot.log_y and any((value or 0) > 0 for one in series for value in one.y),
    )


def _as_numbers(choices: Sequence[Choice]) -> tuple[dict[Choice, float], str] | None:
    if not choices:
        return None
    for parse, sizes in _SCALES:
        with suppress(InputError):
            amounts = [parse(choice.label) for choice in choices]
            fitting = [unit for unit, size in sizes.items() if max(amounts) >= 2 * size]
            unit = fitting[-1] if fitting else next(iter(sizes))
            return {
                c: amount / sizes[unit] for c, amount in zip(choices, amounts, strict=True)
            }, unit
    return None


def _names(choices: Sequence[Choice]) -> dict[Choice, str]:
    """Short enough to draw: a plug-in goes by its class. Any that then clash are numbered."""
    names = [_short(choice.label.rpartition(".py:")[2]) for choice in choices]
    return {
        choice: name if names.count(name) == 1 else f"{name} ({number})"
        for number, (choice, name) in enumerate(zip(choices, names, strict=True), 1)
    }


def _short(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL // 2] + "…"
