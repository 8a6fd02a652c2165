"""IGP weights as files give them, which need not be the whole numbers that routing takes."""

from collections.abc import Collection

from qosnet.topologies.text.errors import InputError, quoted
from qosnet.topologies.text.limits import MAX_WEIGHT
from qosnet.topologies.text.units import parse_number

_FACTORS = (1, 2, *(10**power for power in range(1, 10)))


def parse_weight(text: object) -> float:
    weight = parse_number(text)
    if not 0 < weight <= MAX_WEIGHT:
        raise InputError(
            f"a weight must be above 0 and at most {MAX_WEIGHT:,}, found {quoted(text)}"
        )
    return int(weight) if weight.is_integer() else weight


def whole_factor(weights: Collection[float]) -> tuple[int, bool]:
    """What to multiply all by, which changes no route, and whether that leaves no fraction."""
    usable = [factor for factor in _FACTORS if max(weights) * factor <= MAX_WEIGHT] or [1]
    for factor in usable:
        if all(abs(w * factor - round(w * factor)) < 1e-12 * w * factor for w in weights):
            return factor, True
    # Paths add weights up, so four digits for the least leave more room than all ten.
    return next((f for f in usable if min(weights) * f >= 1000), usable[-1]), False
