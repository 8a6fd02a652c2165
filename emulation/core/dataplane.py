"""How a run's data plane is set up, and what came of it."""

from msgspec import Struct


class DataPlaneSettings(Struct, frozen=True):
    delay: str = "auto"  # netem where the kernel has it, else the relay
    error_terms: str = "given"


class DataPlaneFacts(Struct, frozen=True):
    """What this kernel turned out to allow."""

    delay: str  # netem, relay or off
    dscp_rules: bool
    relay_record: str | None = None  # for `relay.late_share`, while the relay runs
