"""RFC 2212's traffic specification, and what serving it at a rate R takes.

All of it is exact in integers, so a source and the hops never disagree by rounding. A *lag* is
ΣC/R + ΣD in ns, times R to keep it whole. The bound and the buffer both fall as R grows.
"""

from bisect import bisect_left

from msgspec import Struct

from qosnet.protocols.core.records import LARGEST

BIT_NS = 8 * 10**9  # bytes × BIT_NS / (bit/s) = ns
NEVER = LARGEST + 1  # no rate serves


class TSpec(Struct, frozen=True, gc=False):
    """In any time t a flow sends at most `burst` + `rate` t, and `max_packet` + `peak` t."""

    rate: int
    burst: int = 0
    peak: int | None = None  # None is infinite, and `max_packet` then plays no part
    max_packet: int = 0

    def backlog(self, service_rate: int) -> int:
        """The most that waits for a perfect wire of this rate, in bytes × BIT_NS."""
        peak = self.peak
        if peak is None:
            return self.burst * BIT_NS
        if service_rate >= peak or peak == self.rate:  # a search also ranks routes that are full
            return self.max_packet * BIT_NS
        gathered = (self.burst - self.max_packet) * BIT_NS * (peak - service_rate)
        return self.max_packet * BIT_NS + _ceiling(gathered, peak - self.rate)

    def delay_bound(self, c_sum: int, d_sum: int, service_rate: int) -> int:
        """The longest that a packet can take over hops with these summed error terms, in ns."""
        return _ceiling(self.backlog(service_rate) + c_sum * BIT_NS, service_rate) + d_sum

    def buffer(self, c_sum: int, d_sum: int, service_rate: int) -> int:
        """The bytes that a hop must hold to lose nothing. The sums include that hop."""
        return self.buffer_for_lag(c_sum * BIT_NS + d_sum * service_rate, service_rate)

    def buffer_for_lag(self, lag: int, service_rate: int) -> int:
        peak, per_byte = self.peak, service_rate * BIT_NS
        by_bucket = self.burst + _ceiling(self.rate * lag, per_byte)
        if peak is None:
            return by_bucket
        # It is the less of the two while service begins before the peak is over.
        by_peak = self.max_packet * per_byte + min(service_rate, peak) * lag
        if service_rate < peak != self.rate:
            gathered = (self.burst - self.max_packet) * (peak - service_rate)
            by_peak += _ceiling(gathered * per_byte, peak - self.rate)
        return min(by_bucket, _ceiling(by_peak, per_byte))

    def rate_to_send(self, c_sum: int, time: int) -> int:
        """The least R at which queueing takes no longer than `time`. It may be below `rate`."""
        if self.peak is None:
            return _least((self.burst + c_sum) * BIT_NS, time)
        packet = (self.max_packet + c_sum) * BIT_NS
        above_peak, spread = _least(packet, time), self.peak - self.rate
        if above_peak >= self.peak or not spread:
            return above_peak
        rest = (self.burst - self.max_packet) * BIT_NS
        return _least(packet * spread + rest * self.peak, time * spread + rest)

    def rate_for_buffer(self, c_sum: int, d_sum: int, free: int) -> int:
        """The inverse of `buffer`, from `rate` up."""
        room = (free - self.burst) * BIT_NS - self.rate * d_sum
        enough = max(self.rate, _least(self.rate * c_sum * BIT_NS, room))
        if self.peak is None:
            return enough
        rates = range(self.rate, enough)
        return self.rate + bisect_left(
            rates, True, key=lambda rate: self.buffer(c_sum, d_sum, rate) <= free
        )


def _least(work: int, room: int) -> int:
    """The least rate, from 1 up, with `work` / rate ≤ `room`."""
    if work <= room:
        return 1
    return min(_ceiling(work, room), NEVER) if room > 0 else NEVER


def _ceiling(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
