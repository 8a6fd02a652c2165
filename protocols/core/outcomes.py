"""What a call's source tells the other protocols of its switch."""

from msgspec import Struct


class CallOutcome(Struct, frozen=True, kw_only=True):
    """What became of one attempt. A call that is set up again after a failure makes another."""

    call: str
    attempt: int
    outcome: str  # accepted, rejected or released
    destination: int
    rate: int  # as requested, in bit/s
    cause: str | None = None  # unless accepted
    path: tuple[int, ...] = ()  # unless rejected
    links: tuple[int, ...] = ()
