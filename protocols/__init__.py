"""The protocols, free of I/O.

Public here is what a plug-in needs: see docs/reference/api.md. Every submodule is private.
"""

from qosnet.protocols.calls.predictors import Estimate, Predictor
from qosnet.protocols.core.admission import Admission, AdmissionRequest
from qosnet.protocols.core.config import MILLISECOND, SECOND
from qosnet.protocols.core.outcomes import CallOutcome
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Message
from qosnet.protocols.core.units import Duration, Rate, Size
from qosnet.protocols.extra.switch import LocalSwitch, Neighbour, Timer
from qosnet.protocols.routing.graph import Arc, Graph, Scheduler
from qosnet.protocols.routing.guaranteed import Allocation, Request, allocate
from qosnet.protocols.routing.policies import CallPolicy
from qosnet.protocols.routing.weights import PathWeight

__all__ = [
    "MILLISECOND",
    "SECOND",
    "Admission",
    "AdmissionRequest",
    "Allocation",
    "Arc",
    "CallOutcome",
    "CallPolicy",
    "Duration",
    "Estimate",
    "Graph",
    "LocalSwitch",
    "Message",
    "Neighbour",
    "PathWeight",
    "Predictor",
    "Protocol",
    "Rate",
    "Request",
    "Scheduler",
    "Size",
    "Timer",
    "allocate",
]
