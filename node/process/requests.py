"""What the launcher asks of the fork server. Light, as it is loaded before the switch is."""

from typing import Any

from msgspec import Struct


class Spawn(Struct, tag=True):
    """Comes with the new process's control socket, and then its UDP sockets."""

    node: int
    namespace: str | None  # the file of the network namespace to enter


class Kill(Struct, tag=True):
    """Answered with how the process ended: its exit status, or minus the signal."""

    node: int


class Reply(Struct):
    value: Any = None
    error: str | None = None
