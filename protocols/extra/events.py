"""What a switch reports for a user's protocol."""

from typing import Any

from qosnet.protocols.core.records import Event


class Logged(Event):
    protocol: str
    what: str
    details: dict[str, Any]
