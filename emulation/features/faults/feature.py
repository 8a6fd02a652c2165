"""What faults add."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.faults.actions import Fail, Impair, Occupy, Restore
from qosnet.emulation.features.faults.change import Change
from qosnet.emulation.features.faults.state import Faults

FAULTS = Feature(
    events={"fail": Fail, "restore": Restore, "impair": Impair, "occupy": Occupy, "change": Change},
    trackers=(Faults,),
)
