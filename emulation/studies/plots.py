"""Draws figures as PNG and PDF, at the size of a paper's page."""

from itertools import pairwise
from math import ceil, nan
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from msgspec.structs import replace

from qosnet.emulation.core.files import naming
from qosnet.emulation.studies.findings import Figure, Panel, Series

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
# The markers and hatches tell series apart in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>PX"
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")
_PAGE_WIDTH, _SINGLE_WIDTH, _PANEL_HEIGHT, _LEGEND_ROW = 7.0, 3.5, 2.2, 0.2  # inches
_LETTERS_AN_INCH = 15
_MOST_TICKS = 6
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 220,
    "text.parse_math": False,  # a user's dollar signs stay text
}


def draw(figure: Figure, folder: Path) -> list[Path]:
    """Writes the figure's two files. The same figure gives the same bytes."""
    with matplotlib.rc_context(_STYLE):
        canvas = compose(figure)
        png, pdf = (folder / f"{figure.name}.{suffix}" for suffix in ("png", "pdf"))
        with naming(png):
            canvas.savefig(png)
        with naming(pdf):
            canvas.savefig(pdf, metadata={"CreationDate": None})
    return [png, pdf]


def compose(figure: Figure) -> Canvas:
    columns = min(figure.columns, len(figure.panels))
    rows = ceil(len(figure.panels) / columns)
    width = _SINGLE_WIDTH if columns == 1 else _PAGE_WIDTH
    canvas = Canvas(figsize=(width, rows * _PANEL_HEIGHT), layout="constrained")
    grid = canvas.subplots(rows, columns, squeeze=False, sharey=figure.share_y).flatten()
    every = [series for panel in figure.panels for series in panel.series]
    looks = list(dict.fromkeys(series.colour or series.label for series in every))
    legend: dict[str, Any] = {}
    for axes, panel in zip(grid, figure.panels, strict=False):
        for label, handle in _draw_panel(axes, panel, looks, width / columns):
            legend.setdefault(label, handle)
    drawn = dict(zip(grid, figure.panels, strict=False))
    for axes in drawn:
        if axes.get_yscale() == "log":
            sharing = (drawn[x] for x in axes.get_shared_y_axes().get_siblings(axes) if x in drawn)
            _fit_log_y(axes, [series for panel in sharing for series in panel.series])
    for axes in grid[len(figure.panels) :]:
        axes.remove()
    if figure.title:
        canvas.suptitle(figure.title)
    legend.pop("", None)
    if legend:
        fit = max(1, int(width * _LETTERS_AN_INCH / (max(map(len, legend)) + 7)))
        lines = ceil(len(legend) / fit)
        canvas.set_figheight(rows * _PANEL_HEIGHT + lines * _LEGEND_ROW)
        canvas.legend(
            legend.values(), legend, loc="outside lower center", ncols=ceil(len(legend) / lines)
        )
    return canvas


def _draw_panel(axes: Axes, panel: Panel, looks: list[str], width: float) -> list[tuple[str, Any]]:
    names = list(dict.fromkeys(x for s in panel.series for x in s.x if isinstance(x, str)))
    abreast = [s for s in panel.series if s.style == "bars" or (names and s.style == "points")]
    room = 0.8 / max(len(abreast), 1)
    handles = []
    for series in panel.series:
        shift = room * (abreast.index(series) - (len(abreast) - 1) / 2) if series in abreast else 0
        if panel.log_y:  # which has no place for 0
            series = replace(series, y=[value if (value or 0) > 0 else None for value in series.y])
        x = [shift + (names.index(x) if isinstance(x, str) else x) for x in series.x]
        look = looks.index(series.colour or series.label)
        handles.append((series.label, _draw_series(axes, series, x, look, room)))
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.log_x:
        axes.set_xscale("log")
        _plain_log_ticks(axes.xaxis)
        values = sorted({float(x) for series in panel.series for x in series.x})
        if len(values) <= _MOST_TICKS and all(b >= 2 * a for a, b in pairwise(values)):
            axes.set_xticks(values)
    if panel.log_y:
        axes.set_yscale("log")
    if names:
        is_crowded = len(names) * (max(map(len, names)) + 1) > 0.8 * width * _LETTERS_AN_INCH
        slant: Any = (
            {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        )
        axes.set_xticks(range(len(names)), names, **slant)
        axes.set_xlim(-0.6, len(names) - 0.4)
    axes.grid(axis="y" if names else "both")
    if panel.diagonal:
        limits = (*axes.get_xlim(), *axes.get_ylim())
        ends = (min(limits), max(limits))
        axes.plot(ends, ends, color="#777777", linewidth=0.7, zorder=1)
        axes.set(xlim=ends, ylim=ends)
    return handles


def _draw_series(axes: Axes, series: Series, x: list[float], look: int, room: float) -> Any:
    colour = _COLOURS[look % len(_COLOURS)]
    y = [nan if value is None else value for value in series.y]
    errors = [nan if error is None else error for error in series.errors or ()] or None
    if series.style == "reference":
        return axes.plot(x, y, color=colour, linestyle="--")[0]
    thin = {"elinewidth": 0.7, "capsize": 1.8, "capthick": 0.7}
    if series.style == "bars":
        hatch = _HATCHES[look % len(_HATCHES)]
        return axes.bar(
            x, y, room, yerr=errors, color=colour, hatch=hatch, edgecolor="white", error_kw=thin
        )
    style: Any = thin | {"linestyle": "-" if series.style == "line" else "none"}
    if series.style == "over":
        style |= {"markerfacecolor": "none", "markersize": 7.5, "markeredgewidth": 0.8}
        if not x:  # it stands for all of them in the legend
            return axes.errorbar([nan], [nan], color="#555555", marker="o", **style)
    return axes.errorbar(x, y, errors, color=colour, marker=_MARKERS[look % len(_MARKERS)], **style)


def _fit_log_y(axes: Axes, every: list[Series]) -> None:
    """To all the series on this scale. An interval that reaches 0 would stretch it for decades."""
    least = min((y for series in every for y in series.y if y and y > 0), default=0)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], least / 2))
    _plain_log_ticks(axes.yaxis)


def _plain_log_ticks(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axis.set_minor_formatter(NullFormatter())
