"""Follows one direction of a neighbour channel from outside: repeats, and fragments."""

from collections.abc import Iterable

from qosnet.emulation.trace.messages import AnyMessage, Malformed, decode_message
from qosnet.protocols.link.messages import Fragment

_REMEMBERED = 1024  # segments before the newest; far more than a sender has in flight
_MAX_PIECES = 4096


class ChannelWatcher:
    """A capture may begin at any segment, and hold them in any order or more than once."""

    def __init__(self, epoch: int) -> None:
        self.epoch = epoch
        self._newest = 0
        self._seen = 0  # bit i: segment `_newest - i`
        # By segment: the piece that ends a message, and the piece that the next segment continues.
        self._closing: dict[int, bytes] = {}
        self._opening: dict[int, bytes] = {}

    def is_repeat(self, seq: int) -> bool:
        """Notes a segment, and tells whether it was seen before."""
        behind = self._newest - seq
        if behind < 0:
            self._seen = (self._seen << min(-behind, _REMEMBERED)) % (1 << _REMEMBERED)
            self._newest, behind = seq, 0
        if behind >= _REMEMBERED or self._seen >> behind & 1:
            return True
        self._seen |= 1 << behind
        return False

    def reassemble(self, seq: int, fragments: Iterable[Fragment]) -> list[AnyMessage]:
        """The messages that this segment's fragments complete."""
        if len(self._opening) + len(self._closing) > _MAX_PIECES:
            self._opening.clear()
            self._closing.clear()
        for fragment in fragments:
            data = self._opening.pop(seq, b"") + fragment.data
            (self._closing if fragment.last else self._opening)[seq] = data
        ends = [seq]
        if seq in self._opening:
            end = seq + 1
            while end in self._opening and end not in self._closing:
                end += 1
            ends.append(end)
        completed = [self._ending_at(end) for end in ends if end in self._closing]
        return [message for message in completed if message is not None]

    def _ending_at(self, end: int) -> AnyMessage | None:
        first = end
        while first - 1 in self._opening and (first == end or first not in self._closing):
            first -= 1
        data = b"".join(self._opening[seq] for seq in range(first, end)) + self._closing[end]
        message = decode_message(data)
        if isinstance(message, Malformed):
            return None  # its start has not been seen yet
        del self._closing[end]
        for seq in range(first, end):
            del self._opening[seq]
        return message
