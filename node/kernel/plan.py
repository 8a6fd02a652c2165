"""What a switch is told about its own kernel. IPv4 addresses are integers."""

from msgspec import Struct
from msgspec.structs import replace

from qosnet.protocols.core.config import PortConfig


class Sharing(Struct, frozen=True):
    """How the traffic classes share what protocol messages and calls leave of a link."""

    premium_share: float | None = None  # of the capacity: the most that EF gets
    assured_weights: tuple[int, ...] | None = None  # of AF1x to AF4x, which else share one queue


class Interface(Struct, frozen=True):
    """One end of a link."""

    port: int
    name: str
    index: int
    address: int
    peer_address: int
    peer_mac: bytes
    config: PortConfig
    netem: bool = False  # whether it is netem that gives IP traffic its delay and jitter
    sharing: Sharing = Sharing()


class KernelPlan(Struct, frozen=True):
    node: int
    first_address: int  # of node 0; the others follow
    protocol_port: int
    interfaces: tuple[Interface, ...]
    dscp_rules: bool = True  # whether a rule can match a whole DSCP, as from Linux 6.12

    def only(self, port: int) -> "KernelPlan":
        return replace(self, interfaces=tuple(i for i in self.interfaces if i.port == port))


class HostEnd(Struct, frozen=True):
    """The far end of an access link: the host's plan, with that interface alone."""

    namespace: str  # a file
    plan: KernelPlan
