"""The network as data. The names in `__all__` are public; every submodule is private."""

from qosnet.topologies.loading import load
from qosnet.topologies.model import Demand, Link, Node, Topology
from qosnet.topologies.text.errors import InputError
from qosnet.topologies.text.queue_size import QueueSize

__all__ = ["Demand", "InputError", "Link", "Node", "QueueSize", "Topology", "load"]
