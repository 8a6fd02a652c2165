"""A sweep file's `plot`."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from msgspec import Struct, field

from qosnet.emulation.studies.sweep.labels import in_base_units
from qosnet.emulation.studies.sweep.measures import parse_measure
from qosnet.topologies.text.documents import Value, fold_key
from qosnet.topologies.text.errors import quoted, suggestion

_BLANK = Value(None)
_TEXTS = ("title", "x_label", "y_label")


class Choice(Struct, frozen=True):
    """One value of one setting. Two are the same if they were typed the same."""

    label: str
    value: Any = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self.label == other.label

    def __hash__(self) -> int:
        return hash(self.label)


Varied = Mapping[str, list[Choice]]


class Plot(Struct, frozen=True):
    """What is left blank is chosen once the results are known."""

    name: str = "plot"
    x: str = ""
    y: list[str] = field(default_factory=list)
    panels: str = ""
    log_x: bool = False
    log_y: bool | None = None
    where: dict[str, Choice] = {}
    labels: dict[str, str] = {}
    title: str = ""
    x_label: str = ""
    y_label: str = ""


def label_of(value: Value) -> str:
    if value.is_blank:
        return "null"
    is_nested = value.is_mapping or value.is_list
    return json.dumps(value.raw, ensure_ascii=False) if is_nested else value.text()


def read_plots(value: Value, vary: Varied, is_paired: bool) -> list[Plot]:
    if value.is_blank:
        return [Plot()]
    if not value.is_list and not value.is_mapping and value.text().lower() == "false":
        return []
    entries = value.items() if value.is_list else [value]
    plots: dict[str, Plot] = {}
    for number, entry in enumerate(entries, 1):
        plot = _plot(entry, f"plot-{number}" if len(entries) > 1 else "plot", vary, is_paired)
        if plots.setdefault(plot.name, plot) is not plot:
            raise entry.error(f"another plot is named {quoted(plot.name)}")
    return list(plots.values())


def chosen(value: Value, vary: Varied) -> dict[str, list[Choice]]:
    """Some of the varied settings, each with one or more of its values."""
    found = {}
    for typed, entry in value.pairs().items():
        path = _varied(Value(typed, entry.file, entry.line, entry.path), vary)
        known = {choice.label: choice for choice in vary[path]}
        items = entry.items() if entry.is_list and label_of(entry) not in known else [entry]
        if not items:
            raise entry.error("list at least one value")
        found[path] = list(dict.fromkeys(_one_of(item, known) for item in items))
    return found


def _one_of(value: Value, known: dict[str, Choice]) -> Choice:
    """As it was typed, or else the same quantity: 1 for 1.0, or 60s for 1min."""
    if (label := label_of(value)) in known:
        return known[label]
    for other, choice in known.items():
        if (numbers := in_base_units([label, other])) and numbers[label] == numbers[other]:
            return choice
    raise value.error(f"{quoted(label)} is not one of its values: {', '.join(known)}")


def _plot(value: Value, name: str, vary: Varied, is_paired: bool) -> Plot:
    keys = ("name", "x", "y", "series", "panels", "log_x", "log_y", "where", "labels", *_TEXTS)
    fields = value.fields(*keys) if value.is_mapping else {"y": value}
    if "name" in fields:
        name = fields["name"].text()
        if not re.fullmatch(r"\w[\w-]{0,99}", name):
            raise fields["name"].error("a plot's name has letters, digits, - and _ only")
    # Whatever else varies makes the series, so naming it changes nothing.
    roles = {key: _varied(fields[key], vary) for key in ("x", "series", "panels") if key in fields}
    where = chosen(fields.get("where", _BLANK), vary)
    if len({*roles.values(), *where}) < len(roles) + len(where):
        raise value.error("x, series and panels need a different setting each, and so does where")
    if any(len(choices) > 1 for choices in where.values()):
        raise fields["where"].error("give each setting one value")
    free = [path for path in vary if path not in (*roles.values(), *where)]
    x = roles.get("x") or (free[0] if "series" in roles and free else "")
    y = fields.get("y", _BLANK)
    measures = y.items() if y.is_list or y.is_blank else [y]
    return Plot(
        name,
        x,
        [parse_measure(measure, is_paired) for measure in measures],
        roles.get("panels", ""),
        "log_x" in fields and fields["log_x"].boolean(),
        fields["log_y"].boolean() if "log_y" in fields else None,
        {path: choices[0] for path, choices in where.items()},
        {key: text.text() for key, text in fields.get("labels", _BLANK).pairs().items()},
        *(fields[key].text() if key in fields else "" for key in _TEXTS),
    )


def _varied(value: Value, paths: Collection[str]) -> str:
    for path in paths:
        if fold_key(path) == fold_key(value.text()):
            return path
    raise value.error(
        f"{quoted(value.text())} is not under `vary`{suggestion(value.text(), paths)}"
    )
