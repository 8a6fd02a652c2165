"""Reliable, in-order, de-duplicated delivery over one link, for the life of one adjacency."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence

from msgspec import Raw, Struct

from qosnet.protocols.core import wire
from qosnet.protocols.core.config import MILLISECOND, SECOND, Intervals
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.records import Message
from qosnet.protocols.link.messages import Fragment

# Segments in flight. A full window fits a socket's default receive buffer.
WINDOW = 32
FULL = 2048  # queued messages at which new SETUPs are refused
MAX_MESSAGE = 16_000_000
_FRAGMENT_DATA = wire.MAX_PAYLOAD - 40
# Until a round trip is measured: a neighbour that is starting up answers late.
_FIRST_WAIT = 200 * MILLISECOND
_GIVE_UP = 60
_LOSSES = 128

# Encoded, the types it counts as, whether it is topology news, and whether settling waits for it.
_Queued = tuple[Raw, tuple[str, ...], bool, bool]


class Segment(Struct, gc=False):
    seq: int
    messages: tuple[Raw, ...]
    topology: bool
    awaited: bool
    sent: int
    lazy: bool


def ack_delay(timers: Intervals) -> int:
    """How long the acknowledgement of load may wait for another datagram to ride on."""
    slack = timers.max_age - timers.refresh  # a lost refresh must be repeated well within it
    return min(timers.hello, timers.advertise_hold_down, slack // _LOSSES, SECOND)


class Channel:
    """`wake` asks the owner to call `take` soon.

    Advertisements of load wait for other messages to go with, or until they are `released`.
    """

    def __init__(
        self, context: Context, codec: wire.Codec, delay: int, wake: Callable[[], None]
    ) -> None:
        self._context = context
        self._codec = codec
        self._tags = codec.tags
        self._wake = wake
        self._queue: deque[_Queued] = deque()
        self._advertisements: dict[Hashable, _Queued] = {}
        self.released = False
        self._ack_delay = ack_delay(context.settings.timers)
        self._flight: deque[Segment] = deque()
        self._resend: list[Segment] = []
        self._sent = 0
        self._peer_sack = 0
        self.topology_news = 0  # queued or unacknowledged

        self._timer = context.timers.new(self._time_out)
        self._least_wait = context.settings.timers.retransmit + 2 * delay
        self._base_wait = self._wait = self._least_wait + _FIRST_WAIT
        self._round_trip: int | None = None
        self._deviation = 0
        self._last_resent = -1
        self._time_outs = 0  # in a row

        self.ack = 0
        self.ack_sent = 0
        self.early: dict[int, Sequence[Message]] = {}
        self._pieces = bytearray()

    def expect_delay(self, delay: int) -> None:
        """The link's delay has changed, and the round trips measured so far say nothing."""
        least = self._context.settings.timers.retransmit + 2 * delay
        if least != self._least_wait:
            self._least_wait, self._round_trip = least, None
            self._base_wait = self._wait = least + _FIRST_WAIT

    @property
    def full(self) -> bool:
        return len(self._queue) >= FULL

    @property
    def has_advertisements(self) -> bool:
        return bool(self._advertisements)

    @property
    def has_room(self) -> bool:
        return len(self._flight) < WINDOW

    @property
    def waiting(self) -> int:
        return len(self._queue)

    @property
    def awaited(self) -> bool:
        """Something is unacknowledged, other than the chatter of a protocol that never rests."""
        return (
            any(queued[3] for queued in self._advertisements.values())
            or any(segment.awaited for segment in self._flight)
            or any(queued[3] for queued in self._queue)
        )

    @property
    def stuck(self) -> bool:
        """The far end keeps refusing a segment, and only a new adjacency gets past it."""
        return self._time_outs >= _GIVE_UP

    @property
    def sack(self) -> int:
        return sum(1 << (seq - self.ack - 1) for seq in self.early)

    def close(self) -> None:
        self._timer.cancel()

    def send(self, message: Message, topology: bool = False, awaited: bool = True) -> None:
        self.topology_news += topology
        self._enqueue((wire.pack(message), (self._tags[type(message)],), topology, awaited))

    def advertise(self, key: Hashable, encoded: Raw, topology: bool, awaited: bool) -> None:
        """Queue an advertisement in place of any older one of the same key."""
        if (older := self._advertisements.pop(key, None)) is not None:
            self.topology_news -= older[2]
            topology, awaited = topology or older[2], awaited or older[3]
        if topology:
            self.topology_news += 1
            self.released = True
        self._advertisements[key] = (encoded, ("advertisement",), topology, awaited)

    def retract(self, key: Hashable) -> bool:
        """Forget a queued advertisement, and say whether it was topology news."""
        queued = self._advertisements.pop(key, None)
        if queued is None:
            return False
        self.topology_news -= queued[2]
        return queued[2]

    def take(self, types: list[str]) -> list[Segment]:
        """The segments to transmit now. What they hold is added to `types`."""
        segments: list[Segment] = []
        if self._resend:
            segments, self._resend = self._resend, []
            types += ["retransmission"] * len(segments)
        queue, waiting, flight = self._queue, self._advertisements, self._flight
        while (queue or (waiting and self.released)) and len(flight) < WINDOW:
            segment = self._fill(types)
            flight.append(segment)
            segments.append(segment)
        if not waiting:
            self.released = False
        # The oldest starts the timer, and only one that is in a hurry can bring that forward.
        if segments and (self._timer.due is None or not segments[0].lazy):
            self._timer.set_by(self._due(segments[0].lazy))
        return segments

    def acknowledged(self, ack: int, sack: int) -> bool:
        """Whether it has made room for what waits, or ended the wait for topology news."""
        flight = self._flight
        if not flight or not flight[0].seq - 1 <= ack <= self._sent:
            return False
        if ack < flight[0].seq:
            self._peer_sack |= sack
            return False
        self._peer_sack, news, is_timed = sack, self.topology_news, False
        while flight and flight[0].seq <= ack:
            segment = flight.popleft()
            self.topology_news -= segment.topology
            # An acknowledgement that waited, or follows a retransmission, times no round trip.
            if not (segment.lazy or is_timed):
                is_timed = True
                if segment.sent > self._last_resent:
                    self._measure(self._context.now - segment.sent)
        self._wait, self._time_outs = self._base_wait, 0
        if flight:
            self._timer.set(self._due(all(segment.lazy for segment in flight)))
        else:
            self._timer.cancel()
        return bool(news or self._queue or self.released)

    def _due(self, lazy: bool) -> int:
        context = self._context
        return context.now + self._wait + context.machine_lag + (self._ack_delay if lazy else 0)

    def accept(self, seq: int, messages: Sequence[Message]) -> Sequence[Message]:
        """The messages that this segment makes deliverable."""
        if seq != self.ack + 1:
            if self.ack < seq <= self.ack + WINDOW:
                self.early[seq] = messages
            return ()
        self.ack = seq
        while self.ack + 1 in self.early:
            self.ack += 1
            messages = [*messages, *self.early.pop(self.ack)]
        return messages

    def reassemble(self, fragment: Fragment) -> Message | None:
        self._pieces += fragment.data
        if not fragment.last and len(self._pieces) <= MAX_MESSAGE:
            return None
        data, self._pieces = bytes(self._pieces), bytearray()
        return self._codec.decode_message(data)

    def _enqueue(self, queued: _Queued) -> None:
        encoded, kinds, topology, awaited = queued
        if len(encoded) <= wire.MAX_PAYLOAD:
            self._queue.append(queued)
            return
        data = bytes(encoded)
        for start in range(0, len(data), _FRAGMENT_DATA):
            last = start + _FRAGMENT_DATA >= len(data)
            piece = Fragment(data[start : start + _FRAGMENT_DATA], last)
            counted = ("fragment", *kinds) if last else ("fragment",)
            self._queue.append((wire.pack(piece), counted, topology and last, awaited))

    def _fill(self, types: list[str]) -> Segment:
        """Signalling goes first; advertisements stay mergeable until there is room for them."""
        queue, waiting = self._queue, self._advertisements
        messages = []
        room = wire.MAX_PAYLOAD
        news, any_awaited, lazy = 0, False, not queue and self._ack_delay > 0
        while queue or waiting:
            queued = queue.popleft() if queue else waiting.pop(next(iter(waiting)))
            encoded, kinds, topology, awaited = queued
            if len(encoded) > room:
                if len(encoded) > wire.MAX_PAYLOAD:  # an advertisement, so the queue is empty
                    self._enqueue(queued)
                    continue
                queue.appendleft(queued)
                break
            room -= len(encoded)
            messages.append(encoded)
            types += kinds
            news += topology
            any_awaited |= awaited
        # From here on the segment stands for all the news in it.
        self.topology_news -= news - bool(news)
        self._sent += 1
        now, lazy = self._context.now, lazy and not self.topology_news and not queue
        return Segment(self._sent, tuple(messages), bool(news), any_awaited, now, lazy)

    def _measure(self, sample: int) -> None:
        if self._round_trip is None:
            self._round_trip, self._deviation = sample, sample // 2
        else:
            self._deviation += (abs(sample - self._round_trip) - self._deviation) // 4
            self._round_trip += (sample - self._round_trip) // 8
        self._base_wait = max(self._least_wait, self._round_trip + 4 * self._deviation)

    def _time_out(self) -> None:
        """Resend the known gaps and both ends, not the window: the peer may just be slow."""
        sack, last = self._peer_sack, len(self._flight) - 1
        self._resend = [
            segment
            for index, segment in enumerate(self._flight)
            if index == 0 or (not sack >> index & 1 and (sack >> index or index == last))
        ]
        for segment in self._resend:
            segment.lazy = False
        self._last_resent = self._context.now
        self._time_outs += 1
        self._wait = max(self._base_wait, min(2 * self._wait, SECOND))
        self._wake()
