"""All that a switch is told before it starts. Units are nanoseconds, bit/s and bytes."""

from typing import Any, TypeVar

from msgspec import Struct, field

from qosnet.protocols.core.members import Members

MILLISECOND = 1_000_000
SECOND = 1_000_000_000

_Own = TypeVar("_Own", bound=Struct)


class Intervals(Struct, frozen=True):
    """A scenario's `timers`, but for those that one protocol declares."""

    hello: int = SECOND
    dead: int = 4 * SECOND
    retransmit: int = 30 * MILLISECOND  # the least wait, on top of the link's round trip
    refresh: int = 300 * SECOND
    max_age: int = 900 * SECOND
    advertise_change: float = 0.1  # infinite if no change is advertised for its own sake
    advertise_hold_down: int = SECOND
    table_hold_down: int = 10 * MILLISECOND
    restore: int = 50 * MILLISECOND  # lets news of a failure arrive before a call is set up again
    setup: int = 8 * SECOND  # for the answer to a SETUP, on top of the route's round trip
    advertise_period: int = 0  # of load, or never


class Settings(Struct, frozen=True):
    """What every switch of a run has in common."""

    premium: str = "ebsp"
    best_effort: str = "sp"
    call_routing: str = "auto"
    max_crankbacks: int = 32
    turns: str = "none"
    aggregation: str = "mesh"
    advertisement_noise: float = 0.0
    predictor: str = "none"
    tolerance: float = 2.0
    threshold: float = 0.8
    admission: str = "none"
    extra: tuple[str, ...] = ()  # the user's own protocols: only those that this switch runs
    timers: Intervals = field(default_factory=Intervals)
    own: tuple[tuple[str, Any], ...] = ()  # single protocols' keys, where not at their default
    seed: int = 1
    crankback: str = "learn"
    alternates: bool = False
    use_demands: bool = False

    def of(self, kind: type[_Own]) -> _Own:
        """The `settings` that one protocol declares."""
        return kind(**{key: value for key, value in self.own if key in kind.__struct_fields__})


class PortConfig(Struct, frozen=True):
    """One outgoing link. Who is at its far end is learnt from hellos.

    Each field but `port` is filled from the topology's link attribute of that name.
    """

    port: int
    capacity: int
    delay: int
    weight: int = 1
    queue: tuple[int, str] = (0, "auto")  # of each traffic class, in pkt, B or ns
    loss: float = 0.0
    jitter: int = 0
    risks: tuple[str, ...] = ()


class SwitchConfig(Struct, frozen=True):
    node: int
    name: str
    ports: tuple[PortConfig, ...]
    group: tuple[str, ...] = ()
    c: int = 1500
    d: int = 0
    buffer: int = 64_000_000
    # The user's prohibited turns through this switch, as (from, to).
    prohibited_turns: tuple[tuple[int, int], ...] = ()
    settings: Settings = field(default_factory=Settings)
    addresses: int = 2**23  # how many node numbers are given out, from 0
    # The hosts on its links: for each link, the host's own configuration with that port alone.
    hosts: "tuple[SwitchConfig, ...]" = ()
    ips: tuple[int, ...] = ()  # a host's IPv4 addresses
    # The address plan: the node numbers that each peer group's path stands for.
    directory: dict[tuple[str, ...], Members] = {}
    leader_priority: tuple[int, ...] = ()  # from its own group up; the last holds for all above
    demands: tuple[tuple[int, int], ...] = ()  # (destination, volume) that it and its hosts send
