"""Quantities as people type them. Inside, they are integer bit/s, bytes and nanoseconds."""

import math
import random
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from qosnet.topologies.text.errors import InputError, quoted

_LARGEST = 2**56  # the most that a message between switches can carry
_LONGEST_TEXT = 100
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_PREFIXES |= {"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_GROUPING = "_'’ \u00a0\u2009\u202f"  # noqa: RUF001
_QUANTITY = re.compile(rf"([-+]?[.,]?\d[\d.,{_GROUPING}]*(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_NOT_FINITE = re.compile(r"[-+]?\.?(inf|nan)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Kind:
    name: str
    example: str
    usual_unit: str
    factors: dict[str, int]  # by case-folded spelling
    written: tuple[tuple[str, int], ...]  # largest first


def _prefixed(*units: str) -> dict[str, int]:
    return {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in units}


_RATE = _Kind(
    "rate",
    "10Mbps",
    "Mbps",
    _prefixed("bps", "bit/s", "bits/s", "b/s", "bit", "bits", "bit/sec", "bits/sec", "b/sec"),
    (("Tbps", 10**12), ("Gbps", 10**9), ("Mbps", 10**6), ("kbps", 10**3), ("bps", 1)),
)
_SIZE = _Kind(
    "size",
    "15kB",
    "B",
    _prefixed("b", "byte", "bytes"),
    (("GB", 10**9), ("MB", 10**6), ("kB", 10**3), ("B", 1)),
)
_TIME = _Kind(
    "time",
    "40ms",
    "ms",
    {
        spelling: factor
        for spellings, factor in (
            ("ns nsec nanosecond nanoseconds", 1),
            ("us μs usec μsec microsecond microseconds", 10**3),
            ("ms msec millisecond milliseconds", 10**6),
            ("s sec secs second seconds", 10**9),
            ("min mins minute minutes", 60 * 10**9),
            ("h hour hours", 3600 * 10**9),
        )
        for spelling in spellings.split()
    },
    (("s", 10**9), ("ms", 10**6), ("us", 10**3), ("ns", 1)),
)


def parse_decimal(value: object) -> Decimal:
    """A finite number, with a decimal point or comma, and digits grouped or not."""
    text = str(value).strip().replace("−", "-")
    if len(text) <= _LONGEST_TEXT:
        plain = text if _PLAIN_NUMBER.fullmatch(text) else _without_separators(text)
        if _PLAIN_NUMBER.fullmatch(plain):
            return Decimal(plain)
    raise InputError(f"{quoted(value)} is not a finite number")


def _without_separators(text: str) -> str:
    text = re.sub(rf"(?<=\d)[{_GROUPING}](?=\d{{3}}(?!\d))", "", text)
    if _THOUSANDS.fullmatch(text):
        if text.count(",") == 1:
            whole, decimal = text.replace(",", ""), text.replace(",", ".").rstrip("0").rstrip(".")
            raise InputError(f"{quoted(text)} is ambiguous: write {whole} or {decimal}")
        return text if text.count(".") == 1 else re.sub("[.,]", "", text)
    whole, mark, fraction = text.rpartition("," if text.rfind(",") > text.rfind(".") else ".")
    if mark not in whole and _THOUSANDS.fullmatch(whole):
        whole = re.sub("[.,]", "", whole)
    return f"{whole}.{fraction}" if mark else text


def parse_number(value: object) -> float:
    """A finite number without a unit."""
    number = float(parse_decimal(value))
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is not a finite number")
    return number


def split_quantity(text: str) -> tuple[str, str] | None:
    """The number and the unit (which may be empty), or None if no number comes first."""
    if len(text) > _LONGEST_TEXT:
        return None
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    return (match[1].strip(), match[2]) if match else None


def _split(text: str, name: str, example: str) -> tuple[Decimal, str]:
    parts = split_quantity(text)
    if parts is None:
        finite = "finite " if _NOT_FINITE.match(text.strip()) else ""
        raise InputError(f"{quoted(text)} is not a {finite}{name}: write it like {example}")
    number = parse_decimal(parts[0])
    if number < 0:
        raise InputError(f"{quoted(text)} is negative: a {name} cannot be")
    return number, parts[1]


@lru_cache(maxsize=4096)
def _parse(text: str, kind: _Kind) -> int:
    number, unit = _split(text, kind.name, kind.example)
    if not unit:
        if number:
            fix = text.strip() + kind.usual_unit
            raise InputError(f"{quoted(text)} has no unit: write it with one, such as {fix}")
        return 0
    factor = kind.factors.get(unit.casefold().replace(" ", ""))
    if factor is None:
        units = ", ".join(name for name, _ in reversed(kind.written))
        raise InputError(
            f"{quoted(text)} is not a {kind.name}: write it like {kind.example} (units: {units})"
        )
    if kind is _RATE and unit.endswith(("Bps", "B/s")):
        raise InputError(f"{quoted(text)} could mean bytes or bits: give bits, like {kind.example}")
    exact = number * factor
    if exact > _LARGEST:
        raise InputError(f"{quoted(text)} is too large a {kind.name}")
    if kind is not _TIME and 0 < exact < 1:
        raise InputError(f"{quoted(text)} is less than 1{kind.written[-1][0]}")
    return round(exact)


def parse_rate(value: object) -> int:
    """`10Mbps` or `10 Mbit/s` in bit/s."""
    return _parse(str(value), _RATE)


def parse_size(value: object) -> int:
    """`15kB` or `64KiB` in bytes."""
    return _parse(str(value), _SIZE)


def parse_time(value: object) -> int:
    """`40ms` in nanoseconds."""
    return _parse(str(value), _TIME)


def is_rate_unit(unit: str) -> bool:
    return unit.casefold() in _RATE.factors


def is_time_unit(unit: str) -> bool:
    return unit.casefold() in _TIME.factors


def parse_fraction(value: object) -> float:
    """`20%` as 0.2. It may exceed 1."""
    number, unit = _split(str(value), "percentage", "20%")
    if unit != "%" and (unit or number):
        fix = _plain(number * 100 if number <= 1 and not unit else number)
        raise InputError(f"{quoted(value)} is not a percentage: write it like {fix[:20]}%")
    return parse_number(number / 100)


def _parse_range(text: str, kind: _Kind) -> tuple[int, int]:
    first, dots, last = text.partition("..")
    low = _parse(first, kind)
    high = _parse(last, kind) if dots else low
    if low > high:
        raise InputError(f"{quoted(text)} runs backwards: write {last.strip()}..{first.strip()}")
    return low, high


def parse_rate_range(value: object) -> tuple[int, int]:
    """The ends of `100Mbps..1Gbps`. A single rate is both ends."""
    return _parse_range(str(value), _RATE)


def parse_time_range(value: object) -> tuple[int, int]:
    """The ends of `1ms..5ms`. A single time is both ends."""
    return _parse_range(str(value), _TIME)


def draw_from(span: tuple[int, int], rng: random.Random) -> int:
    """A uniform draw, on a grid of at least 1,000 steps, so that the figure stays readable."""
    low, high = span
    if low == high:
        return low
    return rng.randrange(low, high + 1, 10 ** max(0, len(str(high - low)) - 4))


def _plain(number: Decimal) -> str:
    return f"{number.normalize():f}"


def _unit_for(amount: float, kind: _Kind) -> tuple[str, int]:
    if amount == 0 and kind is _TIME:
        return kind.written[0]
    return next((unit for unit in kind.written if abs(amount) >= unit[1]), kind.written[-1])


def _exact(amount: int, kind: _Kind) -> str:
    unit, factor = _unit_for(amount, kind)
    return _plain(Decimal(amount) / factor) + unit


def _short(amount: float, kind: _Kind) -> str:
    rounded = Decimal(f"{amount:.3g}")
    unit, factor = _unit_for(float(rounded), kind)
    return f"{_plain(rounded / factor)} {unit}"


def format_rate(bps: int) -> str:
    """Text that `parse_rate` reads back exactly."""
    return _exact(bps, _RATE)


def format_size(size: int) -> str:
    """Text that `parse_size` reads back exactly."""
    return _exact(size, _SIZE)


def format_time(ns: int) -> str:
    """Text that `parse_time` reads back exactly."""
    return _exact(ns, _TIME)


def format_fraction(fraction: float) -> str:
    """Text that `parse_fraction` reads back exactly."""
    return _plain(Decimal(repr(fraction)) * 100) + "%"


def human_rate(bps: float) -> str:
    """Three significant digits, for reading: `9.95 Gbps`."""
    return _short(bps, _RATE)


def human_size(size: float) -> str:
    return _short(size, _SIZE)


def human_time(ns: float) -> str:
    return _short(ns, _TIME)


def human_fraction(fraction: float) -> str:
    return _plain(Decimal(f"{fraction * 100:.3g}")) + "%"
