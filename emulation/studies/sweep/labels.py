"""How a plot words a measure or a setting, and reads a setting's values as numbers."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from qosnet.topologies.text import units
from qosnet.topologies.text.errors import InputError

_LONGEST = 48
# By the key's last step, or the whole of it. Any other is spelt out.
_WORDS = {
    "cpg": "CPG (%)",
    "fpl": "FPL (%)",
    "lost_calls": "lost calls per run",
    "gained_calls": "gained calls per run",
    "blocking": "blocking probability",
    "bandwidth_blocking": "bandwidth blocking ratio",
    "acceptance": "share of calls accepted",
    "bandwidth_acceptance": "share of bandwidth accepted",
    "blocked_at_source": "calls blocked at the source",
    "blocked_in_setup": "calls blocked during set-up",
    "bursts.success": "share of bursts accepted",
    "convergence.initial_s": "time to converge (s)",
    "setup_p50_s": "median set-up time (s)",
    "utilisation": "offered load",
    "load_factor": "load factor",
    "per_second": "arrivals per second",
    "advertise_period": "update period",
    "advertise_change": "update threshold",
    "advertise_hold_down": "update hold-down",
}
_UNITS = {"s": "s", "bps": "bit/s", "bytes": "bytes"}
# How to read a setting, the units to draw it in from the smallest, and the one that rows have.
_SCALES: list[tuple[Callable[[object], float], dict[str, float], float]] = [
    (units.parse_number, {"": 1}, 1),
    (units.parse_fraction, {"%": 0.01}, 1),
    (units.parse_time, {"µs": 1e3, "ms": 1e6, "s": 1e9}, 1e9),
    (units.parse_rate, {"kbit/s": 1e3, "Mbit/s": 1e6, "Gbit/s": 1e9}, 1),
    (units.parse_size, {"B": 1, "kB": 1e3, "MB": 1e6}, 1),
]


def worded(key: str, own: Mapping[str, str], short: str = "") -> str:
    """`short` is what tells a setting from the others that vary, if that is less than its path."""
    last = key.rpartition(".")[2]
    if key in own or last in own:
        return own.get(key) or own[last]
    if short and short != last:
        return short
    if known := _WORDS.get(key) or _WORDS.get(last):
        return known
    name = last if short or key.startswith(("calls.", "classes.")) else key
    stem, _, unit = name.rpartition("_")
    text = f"{stem} ({_UNITS[unit]})" if stem and unit in _UNITS else name
    return text.replace("_", " ").replace(".", " ")


def value_names(labels: Sequence[str], own: Mapping[str, str]) -> dict[str, str]:
    """Short enough to draw: a plug-in goes by its class. Any that then clash are numbered."""
    names = [own.get(label) or shortened(label.rpartition(".py:")[2]) for label in labels]
    return {
        label: name if names.count(name) == 1 else f"{name} ({number})"
        for number, (label, name) in enumerate(zip(labels, names, strict=True), 1)
    }


def is_word(label: str) -> bool:
    """Whether it means something in a legend without the name of its setting."""
    return not _read([label]) and label.lower() not in ("true", "false", "on", "off", "null")


def shortened(label: str) -> str:
    return label if len(label) <= _LONGEST else label[: _LONGEST // 2] + "…"


def on_an_axis(labels: Sequence[str]) -> tuple[dict[str, float], str] | None:
    """The values in the unit that suits them, if all are numbers or quantities of one kind."""
    if (read := _read(labels)) is None:
        return None
    amounts, sizes, _ = read
    fitting = [unit for unit, size in sizes.items() if max(amounts.values()) >= 2 * size]
    unit = fitting[-1] if fitting else next(iter(sizes))
    return {label: amount / sizes[unit] for label, amount in amounts.items()}, unit


def in_base_units(labels: Sequence[str]) -> dict[str, float] | None:
    """The same in seconds, bit/s, bytes or as fractions."""
    if (read := _read(labels)) is None:
        return None
    return {
        label: amount / read[2] if read[2] != 1 else amount for label, amount in read[0].items()
    }


def _read(labels: Sequence[str]) -> tuple[dict[str, float], dict[str, float], float] | None:
    for parse, sizes, base in _SCALES if labels else ():
        with suppress(InputError):
            return {label: parse(label) for label in labels}, sizes, base
    return None
