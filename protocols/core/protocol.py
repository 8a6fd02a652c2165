"""The one interface between a switch and the protocols that it runs, built in or a user's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from msgspec import Struct

from qosnet.protocols.core.admission import AdmissionRequest
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.outcomes import CallOutcome
from qosnet.protocols.core.records import Command, Event, Message


class Protocol:
    """Subclass this, list your `messages`, and override what you need.

    A switch calls one method at a time, and none may wait: set a timer instead.
    """

    name: str = ""  # a user's class that gives none goes by its own, in snake case
    messages: Sequence[type[Message]] = ()

    # For a user's protocol.
    counters: Sequence[str] = ()
    switch: Any  # its LocalSwitch, from `start` on

    # For the built-in protocols.
    commands: ClassVar[tuple[type[Command], ...]] = ()
    events: ClassVar[tuple[type[Event], ...]] = ()
    settings: ClassVar[type[Struct] | None] = None  # made by `Settings.of`
    answers: ClassVar[Mapping[str, Any]] = {}  # the type of each topic that is not plain rows

    @property
    def busy(self) -> bool:
        """Routing work is waiting for a timer, so the network has not converged."""
        return False

    @property
    def signalling(self) -> bool:
        """Something is under way that will end by itself, so the network has not settled."""
        return False

    def start(self) -> None:
        """The switch has started, or restarted with no memory. No neighbour is up yet."""

    def neighbour_up(self, port: int) -> None:
        pass

    def neighbour_down(self, port: int) -> None:
        """What was still on its way to that neighbour is lost."""

    def receive(self, port: int, message: Any) -> None:
        """One of `messages` has come. A built-in protocol may raise MalformedError."""

    def topology_changed(self) -> None:
        """Link state shows other switches or links than before, and its tables follow them."""

    def call_changed(self, outcome: CallOutcome) -> None:
        """A call that this switch is the source of was accepted, rejected or released."""

    def admit(self, request: AdmissionRequest) -> bool:
        """False refuses a call the next link, and it cranks back."""
        return True

    def command(self, command: Any) -> None:
        """One of `commands` was given."""

    def port_changed(self, before: PortConfig) -> None:
        """For a built-in protocol: that link has new figures. Free the ledger's `misfits`."""

    def release_all(self) -> None:
        """End, by ordinary signalling, all that this switch is the source of."""

    def describe(self) -> list[Any]:
        """The rows for `qosnet show NAME`."""
        return []

    def topics(self) -> Mapping[str, Callable[[], Any]]:
        """What can be asked of this protocol."""
        return {self.name: self.describe}
