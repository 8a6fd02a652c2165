"""When a change of load is worth advertising."""

from math import inf


def is_significant(advertised: int, actual: int, whole: int | None, threshold: float) -> bool:
    """A return to idle always counts, or an empty network would look loaded for ever.

    Where the idle value, `whole`, is unknown, any rise may be that return. With an infinite
    threshold nothing counts, and only the period tells.
    """
    if actual == advertised or threshold == inf:
        return False
    if actual > advertised:
        return whole is None or actual == whole or actual - advertised >= threshold * advertised
    return actual == whole or advertised - actual >= threshold * advertised
