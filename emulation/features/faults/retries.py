"""What is down when the scenario ends stays down, so calls must stop waiting for its repair."""

from qosnet.emulation.core.feature import Tracker
from qosnet.protocols.calls.commands import StopRetrying


class Retries(Tracker):
    """Each try reserves, and that is advertised. A network full of tries would never settle."""

    async def stop(self) -> None:
        run = self.run
        for node in run.live_nodes() if run.backend.runs_switches else ():
            run.backend.command(node, StopRetrying())
