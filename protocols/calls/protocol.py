"""Call control, as the switch sees it."""

from collections.abc import Callable
from typing import Any

from qosnet.protocols.calls import events
from qosnet.protocols.calls.admission import AdmissionControl
from qosnet.protocols.calls.backups import Backups
from qosnet.protocols.calls.calls import Calls
from qosnet.protocols.calls.commands import ModifyCall, PlaceCall, ReleaseCall, StopRetrying
from qosnet.protocols.calls.escalation import Escalation
from qosnet.protocols.calls.guard import Guards
from qosnet.protocols.calls.holdings import Holdings
from qosnet.protocols.calls.learning import LearningPlanner
from qosnet.protocols.calls.messages import (
    Connect,
    Modified,
    Modify,
    Notify,
    Protect,
    Protected,
    Release,
    Retime,
    Setup,
)
from qosnet.protocols.calls.modification import Modification
from qosnet.protocols.calls.next_hop import NextHop
from qosnet.protocols.calls.pacing import Pacer
from qosnet.protocols.calls.planner import Planner
from qosnet.protocols.calls.predictors import Predictor
from qosnet.protocols.calls.setup_timer import SetupTimer
from qosnet.protocols.calls.shortfalls import Shortfall
from qosnet.protocols.calls.signalling import Signalling
from qosnet.protocols.calls.source import Parts
from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.context import Context
from qosnet.protocols.core.ledger import Ledger
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Message
from qosnet.protocols.link.neighbours import Neighbours
from qosnet.protocols.linkstate.router import Router
from qosnet.protocols.routing.policies import CallPolicy


class CallControl(Protocol):
    name = "calls"
    messages = (Setup, Connect, Release, Retime, Modify, Modified, Protect, Protected, Notify)
    commands = (PlaceCall, ModifyCall, ReleaseCall, StopRetrying)
    events = (
        events.CallAccepted,
        events.CallModified,
        events.CallProtected,
        events.CallRejected,
        events.CallReleased,
        events.CallRetimed,
        events.CallSwitched,
        events.CallWaiting,
        events.CrankedBack,
        events.ModifyRejected,
        events.Pinned,
        events.Preempted,
        Shortfall,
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
        holdings, escalation = Holdings(context, ledger), Escalation(context, router)
        next_hop = NextHop(context, ledger, neighbours, router, holdings, self.planner, admission)
        signalling = Signalling(context, ledger, neighbours, next_hop, timer, holdings, escalation)
        modification = Modification(context, ledger, holdings, neighbours, admission, signalling)
        backups = Backups(context, neighbours, router, signalling)
        guards = Guards(context, router, backups, modification)
        signalling.protect_reply = guards.watch_reply
        self._context = context
        self._signalling = signalling
        self._calls = Calls(
            Parts(context, router, signalling, modification, guards, Pacer(context))
        )
        self._receivers: dict[type[Message], Callable[[int, Any], None]] = {
            Setup: signalling.receive_setup,
            Connect: signalling.receive_connect,
            Release: signalling.receive_release,
            Retime: signalling.receive_retime,
            Modify: modification.receive_modify,
            Modified: modification.receive_modified,
            Protect: backups.receive_protect,
            Protected: backups.receive_protected,
            Notify: backups.receive_notify,
        }

    @property
    def signalling(self) -> bool:
        return self._calls.under_way

    def neighbour_down(self, port: int) -> None:
        self._signalling.neighbour_down(port)

    def port_changed(self, before: PortConfig) -> None:
        self._signalling.port_changed(before)

    def receive(self, port: int, message: Message) -> None:
        self._receivers[type(message)](port, message)

    def command(self, command: PlaceCall | ModifyCall | ReleaseCall | StopRetrying) -> None:
        if isinstance(command, PlaceCall):
            self._calls.place(command)
        elif isinstance(command, ModifyCall):
            self._calls.modify(command.call, command.rate)
        elif isinstance(command, ReleaseCall):
            self._calls.release(command.call, command.serial)
        else:
            self._context.may_retry = False

    def release_all(self) -> None:
        self._calls.release_all()

    def describe(self, call: str | None = None) -> list[Any]:
        return self._signalling.describe(call)
