"""What link-state routing can be told."""

from qosnet.protocols.core.records import Command


class EndHoldDown(Command):
    """From now on, advertise load without waiting. It adds no news that would not have come."""
