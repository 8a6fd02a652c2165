"""A message as a line of text, or as plain values with names and units."""

from collections.abc import Callable
from functools import cache
from math import isfinite
from typing import Any

from msgspec import Struct

from qosnet.emulation.trace.decoding import Passage
from qosnet.emulation.trace.messages import UserMessage
from qosnet.emulation.trace.untyped import fields_in_words, for_json
from qosnet.emulation.trace.vocabulary import PLACEHOLDER, phrases_of
from qosnet.protocols.calls.messages import DesignatedTransitList, Setup
from qosnet.protocols.core.units import Unit, key_for, unit_of
from qosnet.topologies.text.units import human_rate, human_size, human_time

Namer = Callable[[int | None], str]
# Its first words, then each blank's path to a field, whether that must be absent, its unit and the
# words that follow it.
_Phrase = tuple[str, list[tuple[list[str], bool, Unit | None, str]]]

_HUMAN = {
    Unit.TIME: human_time,
    Unit.DURATION: human_time,
    Unit.RATE: human_rate,
    Unit.SIZE: human_size,
}


def printable(text: str) -> str:
    """Text from the wire, with nothing left that a terminal would act on."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def brief(passage: Passage, name: Namer) -> str:
    """What there is to say after the message's type."""
    message = passage.message
    if message is None:
        return passage.problem or f"up to segment {passage.ack}"
    if isinstance(message, UserMessage):
        return fields_in_words(message.fields)
    filled = [_fill(phrase, message, name) for phrase in _phrases(passage.type, type(message))]
    return ", ".join([phrase for phrase in filled if phrase is not None])


def on_ladder(passage: Passage, name: Namer) -> str:
    """As `brief`, without what every message of one call or burst would repeat."""
    message = passage.message
    if isinstance(message, Setup):
        return f"attempt {message.attempt}" if message.attempt > 1 else ""
    subject = getattr(message, "call", None) or getattr(message, "burst", "")
    return brief(passage, name).removeprefix(subject).removeprefix(", ")


@cache
def _phrases(tag: str, kind: type[Struct]) -> list[_Phrase]:
    phrases = []
    for phrase in phrases_of(tag, kind.__struct_fields__):
        start, *parts = PLACEHOLDER.split(phrase)
        blanks = []
        for blank, text in zip(parts[::2], parts[1::2], strict=True):
            at = blank.removeprefix("!")
            blanks.append((at.split("."), at != blank, unit_of(kind, at), text))
        phrases.append((start, blanks))
    return phrases


def _fill(phrase: _Phrase, message: Struct, name: Namer) -> str | None:
    words, blanks = phrase
    for path, unwanted, unit, text in blanks:
        value: Any = message
        for field in path:
            value = getattr(value, field, None)
        if (value is None or value is False or value in ("", ())) != unwanted:
            return None
        if not unwanted:
            words += value if type(value) is str else _words(value, unit, name)
        words += text
    return words


def _words(value: object, unit: Unit | None, name: Namer) -> str:
    if isinstance(value, bool | Struct):
        return ""
    if isinstance(value, bytes):
        return f"{len(value)} bytes"
    if isinstance(value, tuple):
        if unit is Unit.GROUP:
            return ".".join(value)
        return " ".join(map(name, value)) if unit is Unit.NODE else str(len(value))
    if isinstance(value, int) and unit is Unit.NODE:
        return name(value)
    if isinstance(value, int) and unit in _HUMAN:
        return _HUMAN[unit](value)
    return str(value)


def logical_nodes(dtl: DesignatedTransitList) -> list[int | str]:
    """Groups by their names, and switches by their ids."""
    groups = dtl.names + ("",) * len(dtl.nodes)
    return [group or node for node, group in zip(dtl.nodes, groups, strict=False)]


def transit_list(dtl: DesignatedTransitList, name: Namer) -> str:
    """One level of a DTL stack, with its pointer in brackets."""
    names = [node if isinstance(node, str) else name(node) for node in logical_nodes(dtl)]
    text = f"L{dtl.level} " + " ".join(
        f"[{node}]" if index == dtl.pointer else node for index, node in enumerate(names)
    )
    if dtl.quota is not None:
        text += f"  α {human_time(dtl.quota)} σ {human_time(dtl.spent)}"
    if dtl.hop_quota is not None:
        text += f"  hops {dtl.hops_spent} of {dtl.hop_quota}"
    return text


def record(passage: Passage, name: Namer) -> dict[str, object]:
    """For JSON: nodes by name, and units in the keys."""
    result: dict[str, object] = {
        "frame": passage.frame,
        "time_s": passage.time_ns / 1e9,
        "link": passage.link,
        "from": None if passage.sender is None else name(passage.sender),
        "to": None if passage.receiver is None else name(passage.receiver),
        "type": passage.type,
        "seq": passage.seq,
        "ack": passage.ack,
        "retransmission": passage.repeat,
        "message": _plain(passage.message, None, name),
    }
    return result | {"problem": passage.problem} if passage.problem else result


def _plain(value: object, unit: Unit | None, name: Namer) -> object:
    if isinstance(value, UserMessage):
        return for_json(value.fields)
    if isinstance(value, Struct):
        fields = _fields(type(value))
        return {key: _plain(getattr(value, field), held, name) for field, key, held in fields}
    if isinstance(value, tuple):
        if unit is Unit.GROUP:
            return ".".join(value)
        return [_plain(item, unit, name) for item in value]
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, float) and not isfinite(value):
        return None
    if isinstance(value, int) and unit is Unit.NODE:
        return name(value) if value >= 0 else None
    return value / 1e9 if isinstance(value, int) and unit in (Unit.TIME, Unit.DURATION) else value


@cache
def _fields(kind: type[Struct]) -> list[tuple[str, str, Unit | None]]:
    """Each field with its key in JSON, and its unit."""
    units = {field: unit_of(kind, field) for field in kind.__struct_fields__}
    return [(field, key_for(field, unit), unit) for field, unit in units.items()]
