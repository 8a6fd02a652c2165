"""How a run's data plane is set up, and what came of it."""

from msgspec import Struct

from qosnet.node.kernel.plan import Sharing


class DataPlaneSettings(Struct, frozen=True):
    delay: str = "auto"  # netem where the kernel has it, else the relay
    error_terms: str = "given"
    sharing: Sharing = Sharing()
    sample_period: int | None = None  # 0 is off, and None suits it to the network's size


class Marking(Struct, frozen=True):
    """Which packets an edge node gives a class, and how many. Sizes count whole Ethernet frames."""

    node: int
    destination: int
    source: int | None  # else all that the node sends, or has from its hosts
    port: int | None
    source_port: int | None
    traffic_class: str
    rate: int | None = None  # None, with the two below, if it is not policed
    burst: int | None = None
    excess: str | None = None  # drop or best_effort

    @property
    def match(self) -> tuple[int | None, ...]:
        return self.node, self.destination, self.source, self.port, self.source_port

    @property
    def kind(self) -> tuple[object, ...]:
        """All of it but the token bucket."""
        return *self.match, self.traffic_class, self.excess

    @property
    def precedence(self) -> tuple[bool, ...]:
        """Of a node's marks that match a packet, that with the least applies."""
        return self.port is None, self.source_port is None, self.source is None

    @property
    def is_premium(self) -> bool:
        return self.traffic_class == "premium"


class Policed(Struct, frozen=True):
    """A policer's counts since it began."""

    conforming_packets: int
    excess_packets: int
    late_packets: int


class DataPlaneFacts(Struct, frozen=True):
    """What this kernel turned out to allow."""

    delay: str  # netem, relay or off
    dscp_rules: bool
    relay_record: str | None = None  # for `relay.late_share`, while the relay runs
