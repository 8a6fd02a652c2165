"""What faults add."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.faults.actions import Impair, Occupy
from qosnet.emulation.features.faults.availability import Availability
from qosnet.emulation.features.faults.change import Change
from qosnet.emulation.features.faults.failures import Fail, Failures, Flap, Restore
from qosnet.emulation.features.faults.pauses import Pause, Pauses
from qosnet.emulation.features.faults.remarks import Remarks
from qosnet.emulation.features.faults.retries import Retries
from qosnet.emulation.features.faults.state import Faults

FAULTS = Feature(
    events={
        "fail": Fail,
        "restore": Restore,
        "flap": Flap,
        "pause": Pause,
        "impair": Impair,
        "occupy": Occupy,
        "change": Change,
    },
    workloads={"failures": Failures},
    trackers=(Faults, Pauses, Retries, Availability, Remarks),
)
