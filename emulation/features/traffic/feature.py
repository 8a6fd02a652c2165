"""What IP traffic adds."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.bounds.tracker import Bounds
from qosnet.emulation.features.traffic.flows import Flows, StopTraffic, Traffic, show_flows
from qosnet.emulation.features.traffic.sampler import Sampler, show_traffic
from qosnet.emulation.features.traffic.section import DataPlaneSection, DataPlaneSummary

DATA_PLANE = Feature(
    sections={"dataplane": DataPlaneSection},
    trackers=(DataPlaneSummary, Sampler),
    views={"traffic": show_traffic},
)
TRAFFIC = Feature(
    events={"traffic": Traffic, "stop_traffic": StopTraffic},
    trackers=(Bounds, Flows),
    views={"flows": show_flows},
)
