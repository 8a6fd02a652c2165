"""What the words at the top of a table's columns mean."""

import re
from functools import lru_cache
from typing import NamedTuple

from qosnet.topologies.readers.attributes import meaning_of
from qosnet.topologies.text.units import is_rate_unit

_NOUN = "node|router|switch|site|device|host|city|vertex|endpoint|system|equipment|location|pop"
_THING = f"(?:{_NOUN}|end|side|id|name)*"
_SOURCE = re.compile(
    rf"{_THING}(?:source|src|from|origin|start|head|local|first|left|[aui1]){_THING}"
)
_TARGET = re.compile(
    rf"{_THING}(?:target|tgt|destination|dest|dst|to|tail|remote|peer|neighbou?r|connected(?:to)?"
    rf"|second|right|[bvzj2]){_THING}|end(?:{_NOUN})?(?:id|name)?"
)
_EITHER = re.compile(rf"(?:{_NOUN})(?:id|name)?")
_LETTERED = re.compile(rf"{_THING}[abuvzij12]")
_PORT = re.compile(r"(?<!air)(?<!trans)port|interface|intf|iface|ifname")
_SERIAL = re.compile(r"(?:link|edge|cable|circuit)?(?:id|no|nr|number|index)|link|edge|cable|")

_UNIT = r"(?: ?[(\[]? ?(?:in )?([^()\[\]]*?) ?[)\]]?)"
_PLAIN = {
    "weight": r"(?:(?:igp|ospf|is-?is|link) ?)?(?:weight|metric|cost)",
    "risks": r"risks?|srlgs?",
    "queue": r"queue(?: size)?",
}
_WITH_UNIT = {"loss": r"(?:packet )?loss(?: rate)?", "jitter": "jitter"}
_VOLUME = re.compile(r"demand|volume|traffic|value|bw|bandwidth|rate|load|weight|[kmgt]?bps")
_TO = r" ?(?:to|2|-?>|→|-)? ?"
_BACK = re.compile(rf"\b(?:reverse|rev|backward|bwd|return|[bz]{_TO}a)\b")
_FORTH = re.compile(rf"\b(?:forward|fwd|a{_TO}[bz])\b")


class Meaning(NamedTuple):
    quantity: str
    unit: str = ""  # of its bare numbers
    is_reverse: bool = False


@lru_cache(maxsize=1024)
def meaning(heading: str) -> Meaning | None:
    """The figure of a link that a column holds, if it holds one."""
    words = " ".join(heading[:100].casefold().replace("_", " ").split())
    is_reverse = bool(_BACK.search(words))
    words = re.sub(r"[(\[] *[)\]]", "", _FORTH.sub("", _BACK.sub("", words)))
    words = " ".join(words.split())
    for quantity, pattern in _PLAIN.items():
        if re.fullmatch(pattern, words) and not (is_reverse and quantity == "risks"):
            return Meaning(quantity, "", is_reverse)
    for quantity, pattern in _WITH_UNIT.items():
        if match := re.fullmatch(pattern + _UNIT, words):
            return Meaning(quantity, match[1], is_reverse)
    if words in ("ms", "kbps", "bps", "miles"):
        words = {"ms": "delay ", "miles": "distance "}.get(words, "capacity ") + words
    found = meaning_of(heading) or meaning_of(words)
    if found and found[0] in ("capacity", "delay", "distance"):
        return Meaning(found[0], found[1], is_reverse)
    return None


def volume_unit(heading: str) -> str | None:
    """The unit of a column of demands, which may be blank. Any other column has None."""
    if not _VOLUME.match(heading.casefold()):
        return None
    return rate_unit_in(heading)


def rate_unit_in(text: str) -> str:
    words = re.findall(r"[a-zA-Z/]+", text[:200])
    return next((word for word in words if is_rate_unit(word) and word != "bit"), "")


def _word(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading[:40].casefold())


def is_aside(heading: str) -> bool:
    """Whether it heads ports or the links' own numbers, which are never the nodes."""
    word = _word(heading)
    return bool(_PORT.search(word) or _SERIAL.fullmatch(word))


def is_port(heading: str) -> bool:
    """Whether it heads the ports' names, and not their speed or type."""
    word = _word(heading)
    return bool(_PORT.search(word)) and not re.search("speed|type|mode|desc|stat|ip|mac", word)


def is_lettered(heading: str) -> bool:
    """Such as `A` or `node1`, which may as well be the name of a node."""
    return bool(_LETTERED.fullmatch(_word(heading)))


def end_columns(headings: list[str]) -> tuple[int, int] | None:
    """The columns of the two nodes, if these headings name them."""
    words = [_word(heading) for heading in headings[:200]]

    def matching(pattern: re.Pattern[str]) -> list[int]:
        found = [column for column, word in enumerate(words) if pattern.fullmatch(word)]
        return sorted(found, key=lambda column: len(words[column]) == 1)

    sources, targets, either = matching(_SOURCE), matching(_TARGET), matching(_EITHER)
    if sources and targets:
        return sources[0], targets[0]
    named = [column for column in sources + targets if not is_lettered(words[column])]
    if len(named) == 1 and len(either) == 1:
        return (named[0], either[0]) if sources else (either[0], named[0])
    if len(either) == 2 and words[either[0]] == words[either[1]]:
        return either[0], either[1]
    return None
