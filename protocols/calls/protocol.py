"""Call control, as the switch sees it."""

from typing import Any

from qosnet.protocols.calls import events
from qosnet.protocols.calls.admission import AdmissionControl
from qosnet.protocols.calls.calls import Calls
from qosnet.protocols.calls.commands import ModifyCall, PlaceCall, ReleaseCall
from qosnet.protocols.calls.learning import LearningPlanner
from qosnet.protocols.calls.messages import Connect, Modified, Modify, Release, Retime, Setup
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.next_hop import NextHop
from qosnet.protocols.calls.planner import Planner
from qosnet.protocols.calls.predictors import Predictor
from qosnet.protocols.calls.setup_timer import SetupTimer
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.policies import CallPolicy


class CallControl(Protocol):
    name = "calls"
    messages = (Setup, Connect, Release, Retime, Modify, Modified)
    commands = (PlaceCall, ModifyCall, ReleaseCall)
    events = (
        events.CallAccepted,
        events.CallModified,
        events.CallRejected,
        events.CallReleased,
        events.CallRetimed,
        events.CrankedBack,
        events.ModifyRejected,
        events.Pinned,
        events.Unpinned,
    )

    def __init__(
        self,
        context: Context,
        ledger: Ledger,
        neighbours: Neighbours,
        router: Router,
        policy: CallPolicy,
        predictor: Predictor,
    ) -> None:
        self.planner = (
            LearningPlanner(context, ledger, neighbours, router, policy, predictor)
            if context.settings.crankback == "learn"
            else Planner(context, ledger, router, policy, predictor)
        )
        admission = AdmissionControl(context, ledger, neighbours, router)
        timer = SetupTimer(context, neighbours, router)
        next_hop = NextHop(context, ledger, neighbours, self.planner, admission)
        self._signalling = Signalling(context, ledger, neighbours, next_hop, timer)
        self._modification = Modification(context, ledger, neighbours, admission, self._signalling)
        self._calls = Calls(context, router, self._signalling, self._modification)

    @property
    def signalling(self) -> bool:
        return self._calls.under_way

    def neighbour_down(self, port: int) -> None:
        self._signalling.neighbour_down(port)

    def port_changed(self, before: PortConfig) -> None:
        self._signalling.port_changed(before)

    def receive(
        self, port: int, message: Setup | Connect | Release | Retime | Modify | Modified
    ) -> None:
        if isinstance(message, Setup):
            self._signalling.receive_setup(port, message)
        elif isinstance(message, Connect):
            self._signalling.receive_connect(port, message)
        elif isinstance(message, Release):
            self._signalling.receive_release(port, message)
        elif isinstance(message, Modify):
            self._modification.receive_modify(port, message)
        elif isinstance(message, Modified):
            self._modification.receive_modified(port, message)
        else:
            self._signalling.receive_retime(port, message)

    def command(self, command: PlaceCall | ModifyCall | ReleaseCall) -> None:
        if isinstance(command, PlaceCall):
            self._calls.place(command)
        elif isinstance(command, ModifyCall):
            self._calls.modify(command.call, command.rate)
        else:
            self._calls.release(command.call, command.serial)

    def release_all(self) -> None:
        self._calls.release_all()

    def describe(self, call: str | None = None) -> list[Any]:
        return self._signalling.describe(call)
