"""The rates and holding times of a load's calls. Each draw turns one uniform number into one."""

from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from math import exp, log
from statistics import NormalDist
from typing import NamedTuple

from qosnet.emulation.core.arrivals import on_grid
from qosnet.emulation.core.parsing import LARGEST_AMOUNT, ParseContext, positive
from qosnet.emulation.features.calls.call_table import Rows
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_LAWS = ("exponential", "fixed", "pareto", "lognormal", "empirical")
_MOST_SIGMA = 5


class Distribution(NamedTuple):
    draw: Callable[[float], int]  # from a number in [0, 1)
    mean: float
    most: int = LARGEST_AMOUNT


def parse_rates(value: Value) -> Distribution:
    """One rate, a range, a list of equally likely ones, or rates with their weights."""
    if value.is_list or value.is_mapping:
        return _mix(value, units.parse_rate)
    low, high = value.parse(units.parse_rate_range)
    if not low:
        raise value.error("must be more than zero")
    return Distribution(on_grid(low, high), (low + high) / 2, high)


def parse_holds(value: Value, context: ParseContext) -> Distribution:
    if not value.is_mapping:
        return _exponential(positive(value, units.parse_time))
    fields = value.fields(*_LAWS, "mean")
    if len(laws := [key for key in fields if key in _LAWS]) != 1:
        raise value.error(f"give one of {', '.join(_LAWS)}, like {{pareto: 1.5, mean: 180s}}")
    law, figure = laws[0], fields[laws[0]]
    if law in ("pareto", "lognormal"):
        mean = positive(value.fields(required=["mean"])["mean"], units.parse_time)
        return _pareto(figure, mean) if law == "pareto" else _lognormal(figure, mean)
    if "mean" in fields:
        raise fields["mean"].error(f"goes with pareto and lognormal; {law} has its own")
    if law == "empirical":
        is_file = not (figure.is_list or figure.is_mapping)
        return _samples(figure, context) if is_file else _mix(figure, units.parse_time)
    time = positive(figure, units.parse_time)
    return Distribution(lambda _: time, time) if law == "fixed" else _exponential(time)


def _exponential(mean: int) -> Distribution:
    return Distribution(lambda chance: round(-mean * log(1 - chance)) or 1, mean)


def _pareto(value: Value, mean: int) -> Distribution:
    if not 1 < (shape := value.number()) <= 1000:
        raise value.error("the shape is above 1, or there is no mean, and at most 1,000; like 1.5")
    least = mean * (shape - 1) / shape
    return Distribution(lambda chance: _time(least * (1 - chance) ** (-1 / shape)), mean)


def _lognormal(value: Value, mean: int) -> Distribution:
    if not 0 < (sigma := value.number()) <= _MOST_SIGMA:
        raise value.error(f"σ, of the time's logarithm, is above 0 and at most {_MOST_SIGMA}")
    quantile = NormalDist(log(mean) - sigma**2 / 2, sigma).inv_cdf
    return Distribution(lambda chance: _time(exp(quantile(chance or 1e-17))), mean)


def _time(time: float) -> int:
    return min(round(time) or 1, LARGEST_AMOUNT)


def _mix(value: Value, parse: Callable[[str], int]) -> Distribution:
    if value.is_list:
        return _weighted(value, [(positive(each, parse), 1.0) for each in value.items()])
    pairs = value.pairs().items()
    weights = [_weight(each) for _, each in pairs]
    if (
        all(each.text().rstrip().endswith("%") for _, each in pairs)
        and abs(sum(weights) - 1) > 0.01
    ):
        raise value.error(f"the shares add up to {sum(weights):.0%}, not to 100%")
    keys = (positive(Value(key, each.file, each.line, each.path), parse) for key, each in pairs)
    return _weighted(value, list(zip(keys, weights, strict=True)))


def _weight(value: Value) -> float:
    is_share = value.text().rstrip().endswith("%")
    if (weight := value.parse(units.parse_fraction) if is_share else value.number()) < 0:
        raise value.error("a weight is not negative")
    return weight


def _samples(value: Value, context: ParseContext) -> Distribution:
    """The `hold` column of a table such as a file of calls."""
    rows = Rows(context.file(value), required=("hold",))
    rows.keep(["hold"])
    times = (Value(cells.get("hold"), rows.name, line, "hold") for line, cells in rows)
    return _weighted(value, [(positive(t, units.parse_time), 1.0) for t in times if not t.is_blank])


def _weighted(value: Value, choices: list[tuple[int, float]]) -> Distribution:
    if not (choices := [choice for choice in choices if choice[1]]):
        raise value.error("has no value to draw")
    amounts, bounds = [each for each, _ in choices], list(accumulate(w for _, w in choices))
    total = bounds.pop()
    mean = sum(amount * weight for amount, weight in choices) / total
    return Distribution(
        lambda chance: amounts[bisect_right(bounds, chance * total)], mean, max(amounts)
    )
