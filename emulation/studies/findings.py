"""What a study gives back: plain data, which the command prints, saves and draws."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from msgspec import Struct


class Column(NamedTuple):
    """`key` names it in CSV and JSON. Without a `heading` it is saved, but not printed."""

    key: str
    heading: str = ""
    format: str = ""  # for printing, as in ".1%"


class Table(Struct, frozen=True):
    """Saved as `name`.csv. Without a `title` it is not printed. None is an empty cell."""

    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[object]]

    def records(self) -> list[dict[str, object]]:
        keys = [column.key for column in self.columns]
        return [dict(zip(keys, row, strict=True)) for row in self.rows]


class Series(Struct, frozen=True):
    """`x` is numbers, or names of categories. `errors` are half-widths of intervals around `y`.

    A `reference` is a dashed line without markers, for the paper's figure or a formula. `over` is
    hollow markers, for a second opinion on a line. Series with the same `colour` (by default their
    label) look alike throughout a figure.
    """

    label: str
    x: Sequence[float] | Sequence[str]
    y: Sequence[float | None]
    errors: Sequence[float | None] | None = None
    style: Literal["line", "points", "bars", "reference", "over"] = "line"
    colour: str = ""


class Panel(Struct, frozen=True):
    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    diagonal: bool = False  # draws y = x, for ours against the paper's


class Figure(Struct, frozen=True):
    """Saved as `name`.png and `name`.pdf, with one legend for all its panels."""

    name: str
    panels: Sequence[Panel]
    columns: int = 3
    share_y: Literal["none", "row", "all"] = "none"
    title: str = ""


class Claim(Struct, frozen=True):
    """A statement of the paper beside what this run measured.

    `holds` is computed from that, and is None where the sample cannot decide.
    """

    paper: str
    ours: str
    holds: bool | None


class Findings(Struct, frozen=True):
    """`method` says in a sentence or two what was run, with the sample sizes."""

    paper: str
    method: str
    tables: Sequence[Table]
    figures: Sequence[Figure]
    claims: Sequence[Claim]
