"""A sweep's plots: a panel for each measure, and a series for each design but along x."""

from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from msgspec.structs import replace

from qosnet.emulation.studies.findings import Figure, Panel, Series
from qosnet.emulation.studies.sweep import labels
from qosnet.emulation.studies.sweep.plot import Choice, Plot
from qosnet.emulation.studies.sweep.reader import Design
from qosnet.emulation.studies.sweep.results import Results


def measures_for(plot: Plot, results: Results) -> list[str]:
    keys = plot.y or results.headline()
    # A predictor can buy any gain by giving up, so the gain is never shown alone.
    is_bare = {"cpg", "fpl"} & set(keys) and "lost_calls" not in keys
    return [*keys, "lost_calls"] if is_bare else keys


def expanded(key: str, results: Results) -> list[str]:
    """`classes.*.blocking` stands for that measure of every class."""
    return [each for each in results.keys if fnmatchcase(each, key)] if "*" in key else [key]


def figure_of(plot: Plot, results: Results) -> Figure:
    vary, keys = results.sweep.vary, measures_for(plot, results)
    free = {path: c for path, c in vary.items() if path != plot.panels and path not in plot.where}
    x = plot.x or _default_x(free)
    facets = vary[plot.panels] if plot.panels else [None]
    panels = []
    for key in keys:
        for facet in facets:
            fixed, title = plot.where, plot.title
            if facet:
                fixed = fixed | {plot.panels: facet}
                value = plot.labels.get(facet.label, facet.label)
                title = labels.shortened(f"{_setting(plot, results, plot.panels)}: {value}")
            panels.append(_panel(plot, title, x, key, fixed, results))
    if plot.panels:
        return Figure(plot.name, panels, len(facets), "row", plot.title)
    return Figure(plot.name, panels, 2 if len(panels) == 4 else 3)


def _setting(plot: Plot, results: Results, path: str) -> str:
    return labels.worded(path, plot.labels, results.sweep.short_name(path))


def _labels(choices: Sequence[Choice]) -> list[str]:
    return [choice.label for choice in choices]


def _default_x(vary: dict[str, list[Choice]]) -> str:
    several = [path for path, choices in vary.items() if len(choices) > 1]
    numeric = [path for path in several if labels.on_an_axis(_labels(vary[path]))]
    return next(iter(numeric or several or vary), "")


def _panel(
    plot: Plot, title: str, x: str, key: str, fixed: dict[str, Choice], results: Results
) -> Panel:
    numbers, unit = labels.on_an_axis(_labels(results.sweep.vary.get(x, []))) or ({}, "")
    series = list(_series(plot, x, key, fixed, numbers, results, results))
    if again := results.rerun:
        over = list(_series(plot, x, key, fixed, numbers, results, again))
        series += [replace(each, label="", style="over") for each in over]
        series += [Series(again.sweep.backend, [], [], style="over", colour="any")][: len(over)]
    wants_log = key.endswith("blocking") if plot.log_y is None else plot.log_y
    name = _setting(plot, results, x) if x else ""
    return Panel(
        title,
        plot.x_label or (f"{name} ({unit})" if unit else name),
        plot.y_label or _measure(key, plot),
        series,
        log_x=plot.log_x and bool(numbers) and min(numbers.values()) > 0,
        log_y=wants_log and any((value or 0) > 0 for one in series for value in one.y),
    )


def _measure(key: str, plot: Plot) -> str:
    words, steps = labels.worded(key, plot.labels), key.split(".")
    is_of_one_class = steps[0] == "classes" and steps[1] != "*" and key not in plot.labels
    return f"{words}, {plot.labels.get(steps[1], steps[1])}" if is_of_one_class else words


def _series(
    plot: Plot,
    x: str,
    key: str,
    fixed: dict[str, Choice],
    numbers: dict[str, float],
    results: Results,
    drawn: Results,
) -> Iterator[Series]:
    """`drawn` has the means: the sweep's own `results`, or those of its rerun."""
    vary = results.sweep.vary
    names = {path: labels.value_names(_labels(vary[path]), plot.labels) for path in vary}
    others = [path for path in vary if path != x and path not in fixed and len(vary[path]) > 1]
    is_word = {path: all(map(labels.is_word, _labels(vary[path]))) for path in others}
    groups: dict[Design, list[Design]] = {}
    for design in drawn.sweep.grid():
        if fixed.items() <= dict(design).items():
            groups.setdefault(tuple(p for p in design if p[0] in others), []).append(design)
    for shared, members in groups.items():
        along: list[float] | list[str]
        if numbers:
            members.sort(key=lambda design: numbers[dict(design)[x].label])
            along = [numbers[dict(design)[x].label] for design in members]
        else:
            along = [names[x][dict(design)[x].label] if x else "" for design in members]
        # A word speaks for itself, where a figure needs to say what it is of.
        parts = [
            names[path][choice.label]
            if choice.label in plot.labels or (is_word[path] and sum(is_word.values()) == 1)
            else f"{_setting(plot, results, path)} {names[path][choice.label]}"
            for path, choice in shared
        ]
        for each in expanded(key, results):
            of_class = [each.split(".")[1]] if each != key else []
            label = ", ".join([*parts, *(plot.labels.get(name, name) for name in of_class)])
            means = [drawn.mean(design, each) for design in members]
            y, errors = [mean.mean for mean in means], [mean.ci95 for mean in means]
            yield Series(label, along, y, errors, "line" if numbers else "points", f"of {label}")
