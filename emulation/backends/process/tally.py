"""Adds up what the switches counted, and judges whether the machine kept up."""

from collections import Counter
from collections.abc import Iterable

from qosnet.emulation.core.backend import Statistics
from qosnet.node.process.control import Counters, Lag

# Timing is trusted while no more than this share of timers is late, and none by this much.
_LATE_SHARE = 0.05
_WORST_LAG = 250_000_000
_FEW_TIMERS = 200  # a share of fewer says nothing


def tally(lives: Iterable[Counters], own_lag: Lag, captured: int | None, missed: int) -> Statistics:
    """`captured` is None where nothing was captured. The capture had no room for `missed`."""
    totals = Statistics()
    by_type: Counter[str] = Counter()
    drops: Counter[str] = Counter()
    transmitted = 0
    lags = [own_lag]
    for life in lives:
        totals.datagrams += life.sent
        totals.bytes += life.sent_bytes
        totals.duplicated += life.duplicated
        totals.kernel_drops += life.kernel_drops
        totals.add_life(life.status)
        by_type.update(life.by_type)
        drops.update(life.drops)
        transmitted += life.transmitted
        lags.append(life.lag)
    totals.captured = transmitted if captured is None else captured
    drops["capture_overflow"] = missed
    # The kernel takes a datagram without a word, even if the link's queue then has no room for
    # it or is emptied by a failure.
    drops["link_queue"] = transmitted - totals.captured - missed
    totals.by_type = dict(sorted(by_type.items()))
    totals.drops = dict(sorted((+drops).items()))
    totals.lag = max(lag.worst for lag in lags)
    timers = max(sum(lag.timers for lag in lags), _FEW_TIMERS)
    totals.timing_trusted = (
        totals.lag <= _WORST_LAG
        and sum(lag.late for lag in lags) <= _LATE_SHARE * timers
        and not totals.kernel_drops
        and not missed
    )
    return totals
