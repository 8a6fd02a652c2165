"""What the formats with one record a line share."""

import re
from collections.abc import Iterator

from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.units import parse_decimal

_LINE = re.compile(r"[^\n]+")


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number. It never holds all of them at once."""
    number, counted_to = 1, 0
    for match in _LINE.finditer(text):
        number += match.start() - counted_to
        counted_to = match.end()
        if not match[0].isspace():
            yield number, match[0]


def records(text: str, draft: Draft) -> Iterator[str]:
    """Each line that is not blank or a # comment, while `draft.where` holds its number."""
    for number, line in numbered_lines(text):
        if not line.lstrip().startswith("#"):
            draft.where = number
            yield line.strip()


def fields_of(line: str, layout: str) -> list[str]:
    """The words of a line, which must have at least those that `layout` names."""
    words = line.split()
    if len(words) < len(layout.split()):
        raise InputError(f"expected `{layout}`, found {quoted(line)}")
    return words


def with_unit(number: str, unit: str) -> str:
    """A number from a format that fixes its unit, as a quantity."""
    return f"{parse_decimal(number)}{unit}"


def check_count(what: str, announced: int, found: int) -> None:
    if announced != found:
        raise InputError(f"{announced:,} {what} are announced, but {found:,} follow")
