"""A scenario's `protocols` and `timers`, to and from what the switches are told."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple, cast

from msgspec.structs import asdict, replace

from qosnet.emulation.core.parsing import amount, positive
from qosnet.emulation.scenario.plugins import PLUGGABLE, Plugins
from qosnet.protocols.core.config import MILLISECOND, Intervals, Settings
from qosnet.protocols.registry import BUILT_IN
from qosnet.protocols.routing.turns import TURN_METHODS
from qosnet.protocols.routing.weights import BEST_EFFORT_WEIGHTS
from qosnet.topologies.model import Topology
from qosnet.topologies.text import units
from qosnet.topologies.text.documents import Value

_HELLOS_TO_DEATH = 4
_REFRESHES_TO_MAX_AGE = 3
_HIERARCHY_DEFAULTS = {"hierarchy": "given", "group_size": 8}
_OWN_DEFAULTS = {
    key: default
    for protocol in BUILT_IN
    if protocol.settings
    for key, default in asdict(protocol.settings()).items()
}
_DEFAULTS = _HIERARCHY_DEFAULTS | asdict(Settings()) | asdict(Intervals()) | _OWN_DEFAULTS
# A sweep finds its stored runs by a digest of `document`. So a key that an earlier release did not
# have is left out while it has its default.
_LATER_KEYS = (
    "admission",
    "advertise_period",
    "alternates",
    "best_effort",
    "crankback",
    "setup",
    "use_demands",
)

# `max_age` follows `refresh`, and `predictor` has a note of its own.
_MODELLED = (
    *("premium", "call_routing", "admission", "max_crankbacks", "turns", "hierarchy", "group_size"),
    *("advertise_change", "advertise_period", "advertise_hold_down", "refresh", "restore"),
    *("max_age", "predictor", "use_demands"),
)


class _Key(NamedTuple):
    read: Callable[[Value], Any]
    write: Callable[[Any], Any] = lambda setting: setting


def _choice(*options: str) -> _Key:
    return _Key(lambda value: value.choice(options))


def _count(least: int, most: int) -> _Key:
    return _Key(lambda value: value.integer(least, most))


def _fraction(most: float) -> _Key:
    def read(value: Value) -> float:
        fraction = value.parse(units.parse_fraction)
        if fraction > most:
            raise value.error(f"cannot be more than {units.format_fraction(most)}")
        return fraction

    return _Key(read, units.format_fraction)


def _or_off(key: _Key, off: float) -> _Key:
    return _Key(
        lambda value: off if value.text().lower() in ("off", "false") else key.read(value),
        lambda setting: "off" if setting == off else key.write(setting),
    )


def _update_period(value: Value) -> int:
    if (period := positive(value, units.parse_time)) < MILLISECOND:
        raise value.error("cannot be less than 1ms")
    return period


def _tolerance(value: Value) -> float:
    if not 1 <= value.number() <= 1e6:
        raise value.error("expected a number from 1 to 1,000,000")
    return value.number()


def _threshold(value: Value) -> float:
    is_percentage = value.text().rstrip().endswith("%")
    threshold = value.parse(units.parse_fraction) if is_percentage else value.number()
    if not 0 < threshold < 1:
        raise value.error("expected a probability between 0 and 1, like 0.8")
    return threshold


def _period(value: Value) -> int:
    period = positive(value, units.parse_time)
    if period < 1000:
        raise value.error("cannot be less than 1us")
    return period


_PERIOD = _Key(_period, units.format_time)
_WAIT = _Key(lambda value: amount(value, units.parse_time), units.format_time)
_PROTOCOLS = {
    "best_effort": _choice(*BEST_EFFORT_WEIGHTS),
    "crankback": _choice("learn", "plain"),
    "alternates": _Key(Value.boolean),
    "use_demands": _Key(Value.boolean),
    "max_crankbacks": _count(0, 10_000),
    "turns": _choice(*TURN_METHODS),
    "hierarchy": _choice("given", "auto", "flat"),
    "group_size": _count(2, 100_000),
    "aggregation": _choice("mesh", "average"),
    "advertisement_noise": _fraction(10),
    "tolerance": _Key(_tolerance),
    "threshold": _Key(_threshold),
    "bypass": _choice("eager", "lazy", "off"),
    "deflections": _count(0, 100),
}
_TIMERS = {
    "hello": _PERIOD,
    "dead": _PERIOD,
    "retransmit": _PERIOD,
    "refresh": _PERIOD,
    "max_age": _PERIOD,
    "advertise_change": _or_off(_fraction(1), inf),
    "advertise_period": _or_off(_Key(_update_period, units.format_time), 0),
    "advertise_hold_down": _WAIT,
    "table_hold_down": _WAIT,
    "restore": _WAIT,
    "setup": _PERIOD,
    "load_hold_down": _WAIT,
    "load_period": _PERIOD,
    "hysteresis": _fraction(1),
    "lease": _PERIOD,
}


class Protocols:
    """Both sections, checked. `document` has them with the defaults written out."""

    def __init__(self, protocols: Value, timers: Value, seed: int, plugins: Plugins) -> None:
        self.fields = protocols.fields(*PLUGGABLE, *_PROTOCOLS, "extra") | timers.fields(*_TIMERS)
        self._plugins = plugins
        keys = _PROTOCOLS | _TIMERS
        values = dict(_DEFAULTS)
        algorithms = {key: values[key] for key in PLUGGABLE}
        for key, value in self.fields.items():
            if key in PLUGGABLE:
                values[key], algorithms[key] = plugins.algorithm(key, value)
            elif key in keys:
                values[key] = keys[key].read(value)
        self._keep_apart(values, "hello", "dead", _HELLOS_TO_DEATH)
        period = cast(int, values["advertise_period"])
        if period and "advertise_change" not in self.fields:
            values["advertise_change"] = inf
        if values["advertise_change"] == inf and not period:
            raise self.fields["advertise_change"].error("can be off only with an advertise_period")
        if 2 * period > cast(int, values["refresh"]) and "refresh" not in self.fields:
            # Or refreshing would tell of load before the period did.
            values["refresh"] = 2 * period
        self._keep_apart(values, "refresh", "max_age", _REFRESHES_TO_MAX_AGE)
        self.hierarchy = str(values["hierarchy"])
        self.group_size = int(str(values["group_size"]))
        self.settings = replace(
            _filled(Settings, values),
            timers=_filled(Intervals, values),
            own=tuple((key, values[key]) for key in _OWN_DEFAULTS if values[key] != _DEFAULTS[key]),
            seed=seed,
        )
        written = {key: keys[key].write(values[key]) for key in keys}
        self.document = {
            "protocols": algorithms | {key: written[key] for key in _PROTOCOLS},
            "timers": {key: written[key] for key in _TIMERS},
        }
        for key in _LATER_KEYS:
            if values[key] == _DEFAULTS[key]:
                del self.document["timers" if key in _TIMERS else "protocols"][key]

    def _keep_apart(self, values: dict[str, Any], period: str, limit: str, factor: int) -> None:
        """A limit must let one repetition be late. If it is left out, it follows the period."""
        if limit not in self.fields:
            values[limit] = factor * values[period]
        elif values[limit] < 2 * values[period]:
            raise self.fields[limit].error(
                f"must be at least twice {period}, which is {units.format_time(values[period])}"
            )

    def extra_by_node(self, topology: Topology) -> list[tuple[str, ...]]:
        """The users' own protocols that each switch runs. They are added to `document`."""
        by_node, written = self._plugins.extra(self.fields.get("extra", Value(None)), topology)
        if written:
            self.document["protocols"]["extra"] = written
        return by_node


def only_for_switches(document: dict[str, Any]) -> list[str]:
    """The settings of a scenario's document that are changed, and that only switches read."""
    return [
        f"{section}.{key}"
        for section, keys in (("protocols", _PROTOCOLS), ("timers", _TIMERS))
        for key, setting in document[section].items()
        if key not in _MODELLED and key in keys and setting != keys[key].write(_DEFAULTS[key])
    ]


def _filled(kind: Any, values: dict[str, Any]) -> Any:
    return kind(**{key: values[key] for key in kind.__struct_fields__})
