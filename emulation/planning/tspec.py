"""Checks a traffic specification as the user gave it, for scenarios, labs and `qosnet path`."""

from collections.abc import Iterator

from qosnet.protocols.routing.tspec import TSpec
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.units import format_rate, format_size

USUAL_PACKET = 1500


class TSpecError(InputError):
    """`key` is the term to blame."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}")
        self.key, self.problem = key, problem

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.key, self.problem)


def checked_tspec(rate: int, burst: int, peak: int | None, max_packet: int | None) -> TSpec:
    """With a peak, the largest packet is the usual one unless the burst is smaller."""
    if peak is not None and peak < rate:
        raise TSpecError(
            "peak", f"{format_rate(peak)} is below the rate, {format_rate(rate)}; raise the peak"
        )
    if max_packet == 0:
        raise TSpecError("max_packet", "must be more than zero")
    if max_packet is not None and max_packet > burst:
        raise TSpecError(
            "max_packet",
            f"{format_size(max_packet)} is larger than the burst, {format_size(burst)};"
            " the burst must hold a whole packet",
        )
    return TSpec(rate, burst, peak, max_packet or (min(burst, USUAL_PACKET) if peak else 0))


def tspec_notes(tspec: TSpec, is_bounded: bool, packet_given: bool) -> Iterator[str]:
    """What does less than it seems to."""
    if is_bounded and tspec.burst < USUAL_PACKET and not packet_given:
        yield (
            f"burst: {format_size(tspec.burst)} is less than one packet of {USUAL_PACKET}B, so the"
            " delay bound is one that no flow of such packets can keep; give a burst that holds the"
            " largest packet, and name a smaller one with max_packet"
        )
    if tspec.peak and not is_bounded:
        yield "peak: it lowers what a delay bound needs; a call without one reserves its rate"
    if is_bounded and packet_given and not tspec.peak and tspec.burst >= USUAL_PACKET:
        yield "max_packet: without a peak it changes neither the bound nor the reservation"
