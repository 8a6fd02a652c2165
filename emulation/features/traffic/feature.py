"""What IP traffic adds."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.traffic.flows import Flows, Traffic
from qosnet.emulation.features.traffic.section import DataPlaneSection, DataPlaneSummary

DATA_PLANE = Feature(sections={"dataplane": DataPlaneSection}, trackers=(DataPlaneSummary,))
TRAFFIC = Feature(events={"traffic": Traffic}, trackers=(Flows,))
