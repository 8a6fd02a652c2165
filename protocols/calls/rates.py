"""The least rate at which a path meets a call's bound, and at which a hop's buffer is enough."""

from qosnet.protocols.calls.messages import Setup


def least_rate(setup: Setup, c_sum: int, d_sum: int, free: int) -> int:
    """For the hops behind a SETUP and one more, which has `free` buffer and makes these sums."""
    for_buffer = setup.tspec.rate_for_buffer(c_sum, d_sum, free)
    return max(setup.least_rate, rate_for_delay(setup, c_sum, d_sum), for_buffer)


def rate_for_delay(setup: Setup, c_sum: int, d_sum: int) -> int:
    if setup.max_delay is None:
        return setup.token_rate
    return max(setup.token_rate, setup.tspec.rate_to_send(c_sum, setup.max_delay - d_sum))
