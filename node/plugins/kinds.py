"""The algorithms that a switch's settings choose: each a built-in name, or a plug-in."""

from collections.abc import Mapping
from typing import TypeVar

from msgspec import Struct

from qosnet.node.plugins.declarations import Extra, load_extras
from qosnet.node.plugins.guards import PluginError
from qosnet.node.plugins.loading import load
from qosnet.protocols.calls.predictors import PREDICTORS, Predictor
from qosnet.protocols.core.admission import Admission
from qosnet.protocols.core.config import Settings
from qosnet.protocols.routing.policies import CALL_POLICIES, CallPolicy
from qosnet.protocols.routing.weights import PATH_WEIGHTS, PathWeight

_Algorithm = TypeVar("_Algorithm")


class Algorithms(Struct, frozen=True):
    """One switch's own instances."""

    premium: PathWeight
    policy: CallPolicy
    predictor: Predictor
    admission: Admission | None = None
    extra: tuple[Extra, ...] = ()


def load_algorithms(settings: Settings) -> Algorithms:
    premium = load_weight(settings.premium)
    return Algorithms(
        premium,
        load_policy(settings.call_routing, premium),
        load_predictor(settings.predictor, settings.tolerance, settings.threshold),
        load_admission(settings.admission),
        load_extras(settings.extra),
    )


def load_weight(name: str) -> PathWeight:
    return _make(name, PATH_WEIGHTS, PathWeight)


def load_policy(name: str, premium: PathWeight | None = None) -> CallPolicy:
    return _make(name, CALL_POLICIES, CallPolicy, premium or load_weight("ebsp"))


def load_predictor(name: str, tolerance: float = 2.0, threshold: float = 0.8) -> Predictor:
    return _make(name, PREDICTORS, Predictor, tolerance, threshold)


def load_admission(name: str) -> Admission | None:
    admission: Admission | None = None if name == "none" else load(name, Admission)
    return admission


def _make(
    name: str, built_in: Mapping[str, type[_Algorithm]], base: type, *arguments: object
) -> _Algorithm:
    if name in built_in:
        return built_in[name](*arguments)
    if ".py" not in name:
        raise PluginError(f"{name!r} is not one of {', '.join(built_in)}, nor FILE.py:Class")
    algorithm: _Algorithm = load(name, base, *arguments)
    return algorithm
