"""Users' own code in a switch: how it is named, loaded, given parameters and guarded."""

from qosnet.node.plugins.guards import PluginError, guarded
from qosnet.node.plugins.kinds import (
    Algorithms,
    load_admission,
    load_algorithms,
    load_policy,
    load_predictor,
    load_weight,
)
from qosnet.node.plugins.loading import load, load_class
from qosnet.node.plugins.reference import Reference

__all__ = [
    "Algorithms",
    "PluginError",
    "Reference",
    "guarded",
    "load",
    "load_admission",
    "load_algorithms",
    "load_class",
    "load_policy",
    "load_predictor",
    "load_weight",
]
