"""Reliable, in-order, de-duplicated delivery over one link, for the life of one adjacency."""

from collections import deque
from collections.abc import Callable, Hashable, Sequence

from msgspec import Raw, Struct

from qosnet.protocols.core import wire
from qosnet.protocols.core.config import MILLISECOND, SECOND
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

# Encoded, the types it counts as, whether it is topology news, and whether settling waits for it.
_Queued = tuple[Raw, tuple[str, ...], bool, bool]


class Segment(Struct, gc=False):
    seq: int
    messages: tuple[Raw, ...]
    topology: bool
    awaited: bool
    sent: int


class Channel:
    """`wake` asks the owner to call `take` soon."""

    def __init__(
        self, context: Context, codec: wire.Codec, delay: int, wake: Callable[[], None]
    ) -> None:
        self._context = context
        self._codec = codec
        self._tags = codec.tags
        self._wake = wake
        self._queue: deque[_Queued] = deque()
        self._advertisements: dict[Hashable, _Queued] = {}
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
        self._early: dict[int, Sequence[Message]] = {}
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
    def idle(self) -> bool:
        return not (self._flight or self._queue or self._advertisements)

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
        return sum(1 << (seq - self.ack - 1) for seq in self._early) if self._early else 0

    def close(self) -> None:
        self._timer.cancel()

    def send(self, message: Message, topology: bool = False, awaited: bool = True) -> None:
        self.topology_news += topology
        self._enqueue((wire.pack(message), (self._tags[type(message)],), topology, awaited))

    def advertise(self, key: Hashable, encoded: Raw, topology: bool, awaited: bool) -> None:
        """Queue an advertisement in place of any older one of the same key."""
        awaited |= key in self._advertisements and self._advertisements[key][3]
        topology |= self.retract(key)
        self.topology_news += topology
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
        while (self._queue or self._advertisements) and len(self._flight) < WINDOW:
            segment = self._fill(types)
            self._flight.append(segment)
            segments.append(segment)
        if segments and self._timer.due is None:
            self._timer.set(self._context.now + self._wait + self._context.machine_lag)
        return segments

    def acknowledged(self, ack: int, sack: int) -> None:
        flight = self._flight
        if not flight or not flight[0].seq - 1 <= ack <= self._sent:
            return
        if ack < flight[0].seq:
            self._peer_sack |= sack
            return
        self._peer_sack = sack
        # An acknowledgement that follows a retransmission says nothing about the round trip.
        if flight[0].sent > self._last_resent:
            self._measure(self._context.now - flight[0].sent)
        while flight and flight[0].seq <= ack:
            self.topology_news -= flight.popleft().topology
        self._wait, self._time_outs = self._base_wait, 0
        if flight:
            self._timer.set(self._context.now + self._wait + self._context.machine_lag)
        else:
            self._timer.cancel()

    def accept(self, seq: int, messages: Sequence[Message]) -> Sequence[Message]:
        """The messages that this segment makes deliverable."""
        if seq != self.ack + 1:
            if self.ack < seq <= self.ack + WINDOW:
                self._early[seq] = messages
            return ()
        self.ack = seq
        while self.ack + 1 in self._early:
            self.ack += 1
            messages = [*messages, *self._early.pop(self.ack)]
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
        news, any_awaited = 0, False
        while queue or waiting:
            if not queue:
                self._enqueue(waiting.pop(next(iter(waiting))))
            encoded, kinds, topology, awaited = queue[0]
            room -= len(encoded)
            if room < 0:
                break
            queue.popleft()
            messages.append(encoded)
            types += kinds
            news += topology
            any_awaited |= awaited
        # From here on the segment stands for all the news in it.
        self.topology_news -= news - bool(news)
        self._sent += 1
        return Segment(self._sent, tuple(messages), bool(news), any_awaited, self._context.now)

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
        self._last_resent = self._context.now
        self._time_outs += 1
        self._wait = max(self._base_wait, min(2 * self._wait, SECOND))
        self._wake()
