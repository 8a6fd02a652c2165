"""What an operator can ask of any switch. Each protocol keeps its own in its folder."""

from qosnet.protocols.core.config import PortConfig
from qosnet.protocols.core.records import Command
from qosnet.protocols.core.units import LinkId, Rate


class Occupy(Command):
    """Sets the background load of an outgoing link. What calls hold is taken when they end."""

    port: LinkId
    rate: Rate
    silent: bool = False


class ChangePort(Command):
    """An outgoing link has new figures. What no longer fits is released, to be set up again."""

    config: PortConfig

    @property
    def port(self) -> int:
        return self.config.port


class ReleaseAll(Command):
    """Ends, by ordinary signalling, all that this switch is the source of."""


class Pause(Command):
    """Run no timer, and leave every input waiting, until `Resume`."""


class Resume(Command):
    pass
