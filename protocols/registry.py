"""The built-in protocols, and from their declarations every type of message, command and event."""

from collections.abc import Iterable
from typing import TypeVar

from qosnet.protocols.bursts.protocol import Bursts
from qosnet.protocols.calls.protocol import CallControl
from qosnet.protocols.core.commands import ChangePort, Occupy, Pause, ReleaseAll, Resume
from qosnet.protocols.core.events import (
    Busy,
    Freed,
    Grown,
    Reserved,
    Resized,
    Shared,
    TablesChanged,
    TablesInUse,
    Trimmed,
)
from qosnet.protocols.core.protocol import Protocol
from qosnet.protocols.core.records import Command, Event, Message, tag_of, union_of
from qosnet.protocols.core.wire import Codec
from qosnet.protocols.extra.events import Logged
from qosnet.protocols.hosts.protocol import Hosts
from qosnet.protocols.link.events import Adjacency
from qosnet.protocols.link.messages import Fragment, Hello
from qosnet.protocols.linkstate.protocol import LinkStateRouting

BUILT_IN: tuple[type[Protocol], ...] = (LinkStateRouting, CallControl, Bursts, Hosts)

_Record = TypeVar("_Record", Message, Command, Event)


def _sorted(*groups: Iterable[type[_Record]]) -> tuple[type[_Record], ...]:
    return tuple(sorted((kind for group in groups for kind in group), key=tag_of))


# Each begins with those of the switch itself and its link layer.
MESSAGES = _sorted((Hello, Fragment), *(protocol.messages for protocol in BUILT_IN))
COMMANDS = _sorted(
    (ChangePort, Occupy, Pause, ReleaseAll, Resume), *(protocol.commands for protocol in BUILT_IN)
)
EVENTS = _sorted(
    (Adjacency, Busy, Freed, Grown, Logged, Reserved, Resized, Shared),
    (TablesChanged, TablesInUse, Trimmed),
    *(protocol.events for protocol in BUILT_IN),
)

AnyCommand = union_of(COMMANDS)
AnyEvent = union_of(EVENTS)
CODEC = Codec(MESSAGES)
