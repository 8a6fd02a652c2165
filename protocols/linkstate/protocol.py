"""Link-state routing, as the switch sees it."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.linkstate.commands import EndHoldDown
from qosnet.protocols.linkstate.events import AdvertisementLapsed, LeaderElected
from qosnet.protocols.linkstate.messages import Advertisement, Digest, Lineage, TurnBasis
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.graph import Turn


class LinkStateRouting(Protocol):
    name = "link_state"
    messages = (Advertisement, Digest, Lineage, TurnBasis)
    commands = (EndHoldDown,)
    events = (LeaderElected, AdvertisementLapsed)
    answers: ClassVar = {
        "in_use": list[Advertisement],
        "in_use_digest": int,
        "database_bytes": int,
        "turns": list[Turn],
    }

    def __init__(self, router: Router) -> None:
        self._router = router

    @property
    def busy(self) -> bool:
        return self._router.busy

    def start(self) -> None:
        self._router.start()

    def neighbour_up(self, port: int) -> None:
        self._router.neighbour_up(port)

    def neighbour_down(self, port: int) -> None:
        self._router.neighbour_down(port)

    def port_changed(self, before: PortConfig) -> None:
        self._router.hosts_changed()

    def receive(self, port: int, message: Advertisement | Digest | Lineage | TurnBasis) -> None:
        if isinstance(message, Advertisement):
            self._router.flooding.receive(port, message)
        elif isinstance(message, Digest):
            self._router.flooding.receive_digest(port, message)
        elif isinstance(message, TurnBasis):
            self._router.turn_set.receive(message)
        else:
            self._router.receive_lineage(port, message)

    def command(self, command: EndHoldDown) -> None:
        self._router.end_hold_down()

    def topics(self) -> Mapping[str, Callable[[], Any]]:
        return {
            "database": self._router.describe,
            "database_bytes": self._router.flooding.size,
            "hierarchy": self._router.leadership.describe,
            "in_use": self._router.in_use,
            "in_use_digest": self._router.in_use_digest,
            "turns": lambda: sorted(self._router.prohibited),
        }
