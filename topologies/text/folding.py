"""Breaks text into lines between its words."""

import re
from unicodedata import east_asian_width

# A number keeps its unit.
_WORD = re.compile(r" *(?:[^ ]*\d (?:[nµm]?s|[kMGT]?(?:bps|B))\b)?[^ ]*")


def _cells(text: str) -> int:
    return len(text) + sum(east_asian_width(character) in "WF" for character in text)


def fold(text: str, width: int, first: str = "", indent: str = "") -> list[str]:
    """The first line begins with `first`, and the others with `indent`. No word is split."""
    lines, is_empty = [first], True
    for word in filter(None, _WORD.findall(text)):
        if is_empty or _cells(lines[-1] + word) <= width:
            lines[-1] += word
        elif word.strip():
            lines.append(indent + word.lstrip(" "))
        is_empty = False
    return lines
