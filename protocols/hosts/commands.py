"""What an operator can ask of a switch about its hosts."""

from qosnet.protocols.core.records import Command
from qosnet.protocols.core.units import LinkId


class ForHost(Command):
    """A command to the host on a port, which its proxy obeys."""

    port: LinkId
    encoded: bytes  # since the union of all commands cannot hold itself


class Readdress(Command):
    """The host on a port now has these IPv4 addresses."""

    port: LinkId
    ips: tuple[int, ...]
