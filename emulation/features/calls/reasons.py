"""Says why each call was refused or cut."""

from msgspec import Struct

from qosnet.emulation.core.journal import Journal
from qosnet.emulation.features.calls.book import AttemptRecord, CallObserver, CallRecord
from qosnet.emulation.features.calls.wording import because
from qosnet.emulation.results.audit.reservations import Reservations
from qosnet.protocols.calls.causes import NORMAL
from qosnet.protocols.calls.events import CallRejected
from qosnet.topologies.model import Topology


class Told(Struct, gc=False):
    """Of one attempt: why it was rejected or cut, and why each of its `blocks` happened."""

    reason: str = ""
    blocks: list[str] = []


class Reasons(CallObserver):
    def __init__(self, topology: Topology, journal: Journal, reservations: Reservations) -> None:
        pass

    def of(self, call: CallRecord) -> dict[int, Told]:
        """By attempt."""
        return {each.number: _told(each) for each in call.attempts}


def _told(attempt: AttemptRecord) -> Told:
    told = Told(blocks=[because(block.cause) for block in attempt.blocks])
    if isinstance(attempt.outcome, CallRejected):
        told.reason = because(attempt.outcome.cause)
    elif (ending := attempt.ending) and ending.cause != NORMAL:
        told.reason = because(ending.cause)
    return told
