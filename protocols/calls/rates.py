"""The least rate at which a path meets a call's bound, and at which a hop's buffer is enough."""

from qosnet.protocols.calls.messages import Setup
from qosnet.protocols.core.records import LARGEST
from qosnet.protocols.routing.guaranteed import BIT_NS

NEVER = LARGEST + 1  # no rate serves


def least_rate(setup: Setup, c_sum: int, d_sum: int, free: int) -> int:
    """For the hops behind a SETUP and one more, which has `free` buffer and makes these sums."""
    for_buffer = rate_for_buffer(setup, c_sum, d_sum, free)
    return max(setup.least_rate, rate_for_delay(setup, c_sum, d_sum), for_buffer)


def rate_for_delay(setup: Setup, c_sum: int, d_sum: int) -> int:
    if setup.max_delay is None:
        return setup.token_rate
    return _least(setup, (setup.burst + c_sum) * BIT_NS, setup.max_delay - d_sum)


def rate_for_buffer(setup: Setup, c_sum: int, d_sum: int, free: int) -> int:
    """The inverse of `buffer_needed`. The sums include the hop."""
    room = (free - setup.burst) * BIT_NS - setup.token_rate * d_sum
    return _least(setup, setup.token_rate * c_sum * BIT_NS, room)


def _least(setup: Setup, work: int, room: int) -> int:
    """The least rate, from the token rate up, with `work` / rate ≤ `room`."""
    if work <= setup.token_rate * room:
        return setup.token_rate
    return min(-(-work // room), NEVER) if room > 0 else NEVER
