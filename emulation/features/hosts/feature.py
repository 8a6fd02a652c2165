"""What hosts add."""

from qosnet.emulation.core.feature import Feature
from qosnet.emulation.features.hosts.readdress import Readdress

HOSTS = Feature(events={"readdress": Readdress})
