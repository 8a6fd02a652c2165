"""The datagram: one MessagePack map of at most 1,400 bytes."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from msgspec import DecodeError, Raw, Struct, ValidationError, msgpack

from qosnet.protocols.core.records import Message, tag_of, union_of
from qosnet.protocols.core.units import NodeId

VERSION = 1
MAX_DATAGRAM = 1400
# What is left for messages beside the largest header.
MAX_PAYLOAD = MAX_DATAGRAM - 120

_Item = TypeVar("_Item")


class Datagram(Struct, Generic[_Item], omit_defaults=True, gc=False):
    v: int
    node: NodeId  # the sender
    epoch: int  # the sender's, for this link
    echo: int = 0  # the receiver's epoch, as the sender last heard it
    # Not 0: the messages are segment `seq` of the reliable channel.
    seq: int = 0
    ack: int = 0  # every segment up to this one has arrived
    sack: int = 0  # bit i: so has segment ack + 1 + i
    messages: tuple[_Item, ...] = ()
    lazy: bool = False  # the segment holds only load, and its acknowledgement may wait


class MalformedError(ValueError):
    """Bytes that are no datagram or message of this version."""


class Unknown(Message):
    """Stands for a message of a protocol that this switch does not run."""


class Unreadable(Message):
    """Stands for a message with no type, or with keys that its type does not allow."""


class _Typed(Struct):
    type: str


encode = msgpack.Encoder().encode
_decode_apart: Callable[[bytes], Datagram[Any]] = msgpack.Decoder(Datagram[Raw]).decode
_decode_type = msgpack.Decoder(_Typed).decode
_ERRORS = (DecodeError, UnicodeDecodeError, RecursionError)


class Codec:
    """Decodes the messages that one switch knows. Any other costs only its own place."""

    def __init__(self, messages: Iterable[type[Message]]) -> None:
        self.tags = {kind: tag_of(kind) for kind in messages}
        self._known = set(self.tags.values())
        any_message = union_of(self.tags)
        datagram: Any = Datagram
        self._decode_whole: Callable[[bytes], Datagram[Any]] = msgpack.Decoder(
            datagram[any_message]
        ).decode
        self._decode_message = msgpack.Decoder(any_message).decode

    def including(self, messages: Iterable[type[Message]]) -> "Codec":
        more = [kind for kind in messages if kind not in self.tags]
        return Codec([*self.tags, *more]) if more else self

    def decode(self, data: bytes) -> Datagram[Message]:
        if len(data) > MAX_DATAGRAM:
            raise MalformedError(f"{len(data)} bytes, more than {MAX_DATAGRAM}")
        datagram: Datagram[Any]
        try:
            try:
                datagram = self._decode_whole(data)
            except (ValidationError, UnicodeDecodeError):
                datagram = _decode_apart(data)
                datagram.messages = tuple(map(self.decode_message, datagram.messages))
        except _ERRORS as error:
            raise MalformedError(str(error)) from None
        if datagram.v != VERSION:
            raise MalformedError(f"version {datagram.v}, not {VERSION}")
        return datagram

    def decode_message(self, data: bytes | Raw) -> Message:
        try:
            if _decode_type(data).type not in self._known:
                return Unknown()
            message: Message = self._decode_message(data)
        except _ERRORS:
            return Unreadable()
        return message


def pack(message: Message) -> Raw:
    return Raw(encode(message))


def batches(messages: list[Raw]) -> Iterator[tuple[Raw, ...]]:
    """The messages in order, as many to a datagram as fit."""
    start, room = 0, MAX_PAYLOAD
    for index, message in enumerate(messages):
        if len(message) > room:
            yield tuple(messages[start:index])
            start, room = index, MAX_PAYLOAD
        room -= len(message)
    yield tuple(messages[start:])
