"""What a switch's process is told, and what it reports, over its control socket."""

from msgspec import Raw, Struct

from qosnet.node.kernel.plan import HostEnd, KernelPlan
from qosnet.node.link_model import Impairment
from qosnet.node.output import Status
from qosnet.protocols.core.config import PortConfig, SwitchConfig
from qosnet.protocols.registry import AnyCommand, AnyEvent


class Cable(Struct, frozen=True):
    """What is plugged into a port."""

    peer: tuple[str, int]
    device: str | None = None  # if there is one, the kernel tells its carrier
    carrier: bool = True
    impairment: Impairment = Impairment()


class Start(Struct):
    """The first that a process hears. Its sockets were handed over in the order of the ports."""

    config: SwitchConfig
    cables: list[Cable]
    life: int
    capture: bool  # report each datagram that is sent
    kernel: KernelPlan | None = None
    crowded: bool = False  # very many switches share this kernel
    hosts: tuple[HostEnd, ...] = ()


class _Tagged(Struct, tag=True, array_like=True):
    pass


class Go(_Tagged):
    """A process that is Ready waits for its first order, so that all can begin together."""


class Perform(_Tagged):
    command: AnyCommand


class SetCarrier(_Tagged):
    port: int
    up: bool


class Impair(_Tagged):
    port: int
    impairment: Impairment


class Rewire(_Tagged):
    """New figures for the link end that `node` sends on: the switch's own, or a host's."""

    node: int
    config: PortConfig


class Describe(_Tagged):
    topic: str


class Count(_Tagged):
    """Answered with Counters."""


class ForgetLag(_Tagged):
    pass


class Halt(_Tagged):
    """Do nothing more, and answer with the last Counters. The process is then killed."""

    deliver: bool  # what is still crossing a link arrives


Order = Go | Perform | SetCarrier | Impair | Rewire | Describe | Count | ForgetLag | Halt


class Lag(Struct):
    """How late timers ran."""

    timers: int = 0
    late: int = 0  # by more than LATE
    worst: int = 0

    def record(self, lateness: int) -> None:
        self.timers += 1
        self.late += lateness > LATE
        self.worst = max(self.worst, lateness)


LATE = 10_000_000


class Counters(Struct):
    """Of one life of one switch."""

    sent: int
    sent_bytes: int
    by_type: dict[str, int]
    duplicated: int
    drops: dict[str, int]
    transmitted: int  # taken by the kernel
    kernel_drops: int
    status: Status
    lag: Lag


class Ready(_Tagged):
    pid: int  # as the launcher sees it


class Happened(_Tagged):
    events: list[AnyEvent]


class Transmitted(_Tagged):
    datagrams: list[tuple[int, int, bytes]]  # the time, the port and the payload


class Answer(_Tagged):
    """Answers come in the order of the questions."""

    value: Raw


class Crashed(_Tagged):
    error: str


Report = Ready | Happened | Transmitted | Answer | Crashed
