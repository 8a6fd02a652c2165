"""What the launcher asks of a Mininet run's supervisor, and what it hears back."""

from msgspec import Struct

from qosnet.emulation.core.backend import LinkCondition
from qosnet.emulation.core.dataplane import DataPlaneFacts, DataPlaneSettings, Marking
from qosnet.node.kernel.plan import KernelPlan, Sharing
from qosnet.topologies.model import Link, Topology


class Build(Struct, tag=True):
    topology: Topology
    dataplane: DataPlaneSettings
    ip_traffic: bool
    adopt: list[str] = []  # for each node, a namespace that a Mininet script has made


class Built(Struct):
    pid: int
    namespaces: list[str]  # a file for each node
    kernels: list[KernelPlan]
    facts: DataPlaneFacts


class OpenSockets(Struct, tag=True):
    nodes: list[int | None]
    family: int
    kind: int
    protocol: int


class SetLinks(Struct, tag=True):
    carriers: dict[int, bool]  # those that change
    conditions: dict[int, LinkCondition]


class ChangeLinks(Struct, tag=True):
    """Answered with the new kernel plans of the nodes at their ends."""

    links: dict[int, Link]


class Readdress(Struct, tag=True):
    host: int
    own: str | None  # to give it, unless a program has set its addresses
    known_as: str | None  # for the nodes' /etc/hosts


class SwitchKilled(Struct, tag=True):
    node: int


class SwitchRevived(Struct, tag=True):
    node: int


class ReadShaping(Struct, tag=True):
    """Answered with an account of each link end that is not as it was set."""


class SetMarks(Struct, tag=True):
    marks: dict[str, Marking]
    guarded: bool


class ReadPolicers(Struct, tag=True):
    """Answered with their counts, by mark."""


class Share(Struct, tag=True):
    sharing: Sharing


class ReadClasses(Struct, tag=True):
    node: int | None


class Survey(Struct, tag=True):
    """Answered with the `Changes` to an adopted network."""


class Changes(Struct):
    carriers: dict[int, bool] = {}
    addresses: list[tuple[int, int, list[str]]] = []  # a host, its link, and all behind that
    obstacles: list[str] = []  # why some addresses are not served


Request = (
    Build
    | Survey
    | OpenSockets
    | SetLinks
    | ChangeLinks
    | Readdress
    | SwitchKilled
    | ReadShaping
    | SwitchRevived
    | SetMarks
    | ReadPolicers
    | Share
    | ReadClasses
)
