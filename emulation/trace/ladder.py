"""Draws the messages of one call or burst as a ladder diagram, in text."""

import sys
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from qosnet.emulation.trace.decoding import Passage
from qosnet.emulation.trace.describing import Namer, brief, on_ladder, printable, transit_list
from qosnet.protocols.calls.messages import Release, Setup
from qosnet.topologies.text.folding import fold

_NARROWEST, _WIDEST = 4, 14  # columns from one switch to the next
_NOTES_WIDTH, _NARROWEST_NOTES = 66, 20
_TIME_WIDTH = 12
_STYLES = {"connect": "blue", "release": "dim", "malformed": "bold red"}


def ladder(
    passages: Sequence[Passage], name: Namer, width: int, folds: bool = False
) -> Iterator[tuple[str, str]]:
    """Each line with its style. Switches stand in the order in which they were reached.

    If it `folds`, words that would pass the width go on the next line.
    """
    nodes = list(dict.fromkeys(node for p in passages for node in (p.sender, p.receiver)))
    columns = {node: index for index, node in enumerate(nodes)}
    names = [printable(name(node)) for node in nodes]
    notes_width = min(_NOTES_WIDTH, width // 2)
    room = (width - _TIME_WIDTH - notes_width) // max(1, len(nodes) - 1)
    step = max(_NARROWEST, min(room, _WIDEST, max(10, *(cell_len(text) + 2 for text in names))))
    width = width if folds else sys.maxsize
    lifelines = "│".ljust(step) * (len(nodes) - 1) + "│"
    margin = " " * (_TIME_WIDTH + 2)
    yield from ((line, "bold") for line in fold(printable(brief(passages[0], name)), width))
    headings = _headings(names, step)
    for number, line in enumerate(headings, 1):
        label = "time (s)" if number == len(headings) else ""
        yield f"{label:>{_TIME_WIDTH}}  {line}", "bold"
    for passage in passages:
        rung = _rung(lifelines, columns[passage.sender] * step, columns[passage.receiver] * step)
        label = printable(passage.type.upper())
        first, *more = map(printable, _notes(passage, name))
        head, rails = (
            f"{passage.time_ns / 1e9:{_TIME_WIDTH}.6f}  {rung}  ",
            f"{margin}{lifelines}  ",
        )
        if width - len(head) < _NARROWEST_NOTES:  # they then go under their rung
            yield head.rstrip(), _style(passage)
            head = rails = margin
        under = rails + " " * (len(label) + 1 if width - len(head) >= _NOTES_WIDTH else 2)
        lines = fold(f"{label} {first}".rstrip(), width, head, under)
        lines += (line for note in more for line in fold(note, width, under, under + "  "))
        yield from ((line, _style(passage)) for line in lines)


def _notes(passage: Passage, name: Namer) -> list[str]:
    """A line for the message itself, and one for each level of a DTL stack."""
    if passage.repeat:
        return ["(retransmission)"]
    stack = passage.message.stack if isinstance(passage.message, Setup) else ()
    notes = [on_ladder(passage, name), *(transit_list(dtl, name) for dtl in stack)]
    return [note for note in notes if note] or [""]


def _style(passage: Passage) -> str:
    if isinstance(passage.message, Release) and passage.message.crankback is not None:
        return "bold yellow"
    return _STYLES.get(passage.type, "")


def _headings(names: list[str], step: int) -> list[str]:
    """On one line if the names fit, or else each on its own, beside the lifelines begun above."""
    if all(cell_len(text) < step for text in names[:-1]):
        return ["".join(text + " " * (step - cell_len(text)) for text in names).rstrip()]
    return ["│".ljust(step) * index + text for index, text in enumerate(names)]


def _rung(lifelines: str, start: int, end: int) -> str:
    if start == end:
        return lifelines
    left, right = sorted((start, end))
    shaft = "─" * (right - left - 2)
    arrow = f"├{shaft}>│" if start < end else f"│<{shaft}┤"
    return lifelines[:left] + arrow + lifelines[right + 1 :]
