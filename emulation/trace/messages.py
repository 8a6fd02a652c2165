"""Decodes the built-in messages by their types, and users' own with no schema at all."""

from dataclasses import dataclass

import msgpack
import msgspec

from qosnet.protocols.core.records import Message, union_of
from qosnet.protocols.core.wire import Datagram
from qosnet.protocols.registry import CODEC, MESSAGES


@dataclass(frozen=True, slots=True)
class Map:
    """No dict would do: a key may be a map itself, and 1 and true are different keys."""

    pairs: tuple[tuple[object, object], ...]

    def get(self, name: str) -> object:
        return next((value for key, value in self.pairs if key == name), None)


@dataclass(frozen=True, slots=True)
class UserMessage:
    """A message whose type is not built in."""

    type: str
    fields: Map


@dataclass(frozen=True, slots=True)
class Extension:
    code: int
    data: bytes


@dataclass(frozen=True, slots=True)
class Malformed:
    """Stands for a message that cannot be decoded. As in a switch, those beside it still count."""

    problem: str


AnyMessage = Message | UserMessage

_BUILT_IN = frozenset(MESSAGES)
_decode_apart = msgspec.msgpack.Decoder(Datagram[msgspec.Raw]).decode
_decode_built_in = msgspec.msgpack.Decoder(union_of(MESSAGES)).decode


def type_of(message: AnyMessage) -> str:
    return message.type if isinstance(message, UserMessage) else CODEC.tags[type(message)]


def messages_in(datagram: Datagram[Message], data: bytes) -> list[AnyMessage | Malformed]:
    """The codec keeps nothing of a message that it cannot read, so those are read again."""
    if _BUILT_IN.issuperset(map(type, datagram.messages)):
        return list(datagram.messages)
    return [decode_message(bytes(raw)) for raw in _decode_apart(data).messages]


def decode_message(data: bytes) -> AnyMessage | Malformed:
    try:
        message: Message = _decode_built_in(data)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        return _user_message(data) or Malformed(str(error))
    return message


def _user_message(data: bytes) -> UserMessage | None:
    try:
        whole = msgpack.unpackb(
            data,
            use_list=False,
            strict_map_key=False,
            unicode_errors="backslashreplace",
            object_pairs_hook=lambda pairs: Map(tuple(pairs)),
            ext_hook=Extension,
        )
    except (ValueError, OverflowError, RecursionError):
        return None
    tag = whole.get("type") if isinstance(whole, Map) else None
    if not isinstance(tag, str) or not tag or tag in CODEC.tags.values():
        return None
    return UserMessage(tag, Map(tuple(pair for pair in whole.pairs if pair[0] != "type")))
