"""The states of a call, and every way from one to another.

`LEG` is run by `LegMachine`, for each passage of a SETUP through a switch, the source included.
`CALL` is run by `Call`, at the source alone, where one call may go through many legs. A row's
action is a method of that class. It runs once the state has changed, and may give the next input.
"""

from enum import StrEnum, auto
from typing import NoReturn, TypeVar

State = TypeVar("State", bound=StrEnum)
Input = TypeVar("Input", bound=StrEnum)

IGNORE = None


class TransitionError(Exception):
    """An input that cannot come in this state: a fault of this switch, and never of a neighbour."""


class Table(dict[tuple[State, Input], tuple[str | None, State]]):
    """Gives the action and the next state, by state and input."""

    def __init__(self, *rows: tuple[State, Input, str | None, State]) -> None:
        super().__init__({(state, on): (action, then) for state, on, action, then in rows})
        if len(self) != len(rows):
            raise ValueError("two rows have the same state and input")

    def __missing__(self, key: tuple[State, Input]) -> NoReturn:
        raise TransitionError(f"no transition from {key[0]!r} on {key[1]!r}")


class LegState(StrEnum):
    NULL = auto()  # before the SETUP and after the release: the switch holds nothing
    ROUTING = auto()  # choosing the next hop, which takes no time
    SETTING_UP = auto()  # reserved, and the SETUP passed on
    CONNECTED = auto()
    DETOURED = auto()  # the route has failed further on, and this switch's backup carries the call
    REPLYING = auto()  # at the destination of a two-way call, which sets up the way back
    ANSWERED = auto()  # connected, at the destination


class LegInput(StrEnum):
    SETUP = auto()
    SETUP_FOR_US = auto()
    SETUP_TWO_WAY = auto()  # for us
    SETUP_HUNG_UP = auto()  # for us, to restore a call that we have released
    ADMITTED = auto()  # the next hop is reserved
    BLOCKED = auto()  # and no retry here can help
    CONNECT = auto()
    CRANKBACK = auto()
    RELEASE_FORWARD = auto()  # from upstream, or from the call at its source
    RELEASE_BACKWARD = auto()
    UPSTREAM_LOST = auto()  # the adjacency went down
    DOWNSTREAM_LOST = auto()
    SWITCH = auto()  # the route has failed, and this switch has a backup for that
    BACKUP_LOST = auto()  # the one in use
    EVICTED = auto()  # the next link changed, or the call was pre-empted
    RETIME = auto()  # the next link, or one beyond it, has a new delay
    TIMEOUT = auto()  # the SETUP that was passed on got no answer
    HANG_UP = auto()  # the operator's release, at the destination
    REPLY_CONNECTED = auto()
    REPLY_LOST = auto()  # the way back was rejected or released, or a later attempt has come


class CallState(StrEnum):
    NULL = auto()
    SETTING_UP = auto()  # the first attempt
    WAITING = auto()  # for news of the destination, within the first attempt
    UP = auto()
    RESTORING = auto()  # pausing before the next SETUP
    BACKING_OFF = auto()  # a patient call has no route, and waits for longer each time
    QUEUED = auto()  # behind the source's other restorations
    RECONNECTING = auto()  # a later attempt's SETUP is under way


class CallInput(StrEnum):
    PLACE = auto()
    END = auto()  # the operator's release
    TIMER = auto()  # the holding time or a pause is over
    GO = auto()  # its turn in the queue has come
    TOO_LATE = auto()  # and its holding time is over
    CONNECTED = auto()
    CONGESTED = auto()  # rejected, as a channel was full
    NO_ROUTE_YET = auto()  # rejected while the view is changing
    RATE_TOO_LOW = auto()  # rejected, and a higher rate may meet the bound
    REJECTED = auto()
    NO_ROUTE = auto()  # a patient call's restoration was rejected
    NEWS = auto()  # the topology has changed
    MOVED = auto()  # another route is connected, while the call is up
    BAD_TURN = auto()  # the route takes a turn that is now prohibited
    BROKEN = auto()  # released by a fault, with time left to set it up again
    RELEASED = auto()  # by the destination, or by a fault with no time left


_L, _C, _LegOn, _CallOn = LegState, CallState, LegInput, CallInput

# fmt: off
LEG = Table(
    # in state      on input                 do                          and be
    (_L.NULL,       _LegOn.SETUP,            "_take_setup",              _L.ROUTING),
    (_L.NULL,       _LegOn.SETUP_FOR_US,     "_accept",                  _L.ANSWERED),
    (_L.NULL,       _LegOn.SETUP_TWO_WAY,    "_call_back",               _L.REPLYING),
    (_L.NULL,       _LegOn.SETUP_HUNG_UP,    "_turn_away",               _L.NULL),
    (_L.NULL,       _LegOn.CONNECT,          IGNORE,                     _L.NULL),  # these five
    (_L.NULL,       _LegOn.CRANKBACK,        IGNORE,                     _L.NULL),  # crossed
    (_L.NULL,       _LegOn.RELEASE_FORWARD,  IGNORE,                     _L.NULL),  # our own
    (_L.NULL,       _LegOn.RELEASE_BACKWARD, IGNORE,                     _L.NULL),  # RELEASE
    (_L.NULL,       _LegOn.RETIME,           IGNORE,                     _L.NULL),
    (_L.ROUTING,    _LegOn.ADMITTED,         "_pass_setup_on",           _L.SETTING_UP),
    (_L.ROUTING,    _LegOn.BLOCKED,          "_refuse",                  _L.NULL),
    (_L.SETTING_UP, _LegOn.CONNECT,          "_connect",                 _L.CONNECTED),
    (_L.SETTING_UP, _LegOn.CRANKBACK,        "_take_crankback",          _L.ROUTING),
    (_L.SETTING_UP, _LegOn.DOWNSTREAM_LOST,  "_avoid_lost_link",         _L.ROUTING),
    (_L.SETTING_UP, _LegOn.TIMEOUT,          "_avoid_silent_link",       _L.ROUTING),
    (_L.SETTING_UP, _LegOn.EVICTED,          "_avoid_silent_link",       _L.ROUTING),
    (_L.SETTING_UP, _LegOn.RETIME,           IGNORE,                     _L.SETTING_UP),
    (_L.SETTING_UP, _LegOn.RELEASE_BACKWARD, "_abandon_backward",        _L.NULL),
    (_L.SETTING_UP, _LegOn.RELEASE_FORWARD,  "_abandon_forward",         _L.NULL),
    (_L.SETTING_UP, _LegOn.UPSTREAM_LOST,    "_abandon_forward",         _L.NULL),
    (_L.CONNECTED,  _LegOn.CONNECT,          IGNORE,                     _L.CONNECTED),
    (_L.CONNECTED,  _LegOn.CRANKBACK,        "_clear_without_retry",     _L.NULL),
    (_L.CONNECTED,  _LegOn.RELEASE_BACKWARD, "_clear_backward",          _L.NULL),
    (_L.CONNECTED,  _LegOn.DOWNSTREAM_LOST,  "_break_backward",          _L.NULL),
    (_L.CONNECTED,  _LegOn.EVICTED,          "_break_both_ways",         _L.NULL),
    (_L.CONNECTED,  _LegOn.RETIME,           "_retime",                  _L.CONNECTED),
    (_L.CONNECTED,  _LegOn.RELEASE_FORWARD,  "_clear_forward",           _L.NULL),
    (_L.CONNECTED,  _LegOn.UPSTREAM_LOST,    "_break_forward",           _L.NULL),
    (_L.CONNECTED,  _LegOn.SWITCH,           "_switch",                  _L.DETOURED),
    (_L.DETOURED,   _LegOn.RELEASE_FORWARD,  "_clear_detoured",          _L.NULL),
    (_L.DETOURED,   _LegOn.UPSTREAM_LOST,    "_clear_detoured",          _L.NULL),
    (_L.DETOURED,   _LegOn.BACKUP_LOST,      "_break_detoured",          _L.NULL),
    (_L.REPLYING,   _LegOn.REPLY_CONNECTED,  "_answer",                  _L.ANSWERED),
    (_L.REPLYING,   _LegOn.REPLY_LOST,       "_release_backward",        _L.NULL),
    (_L.REPLYING,   _LegOn.RELEASE_FORWARD,  "_clear_at_destination",    _L.NULL),
    (_L.REPLYING,   _LegOn.UPSTREAM_LOST,    "_clear_at_destination",    _L.NULL),
    (_L.ANSWERED,   _LegOn.REPLY_LOST,       "_hang_up",                 _L.NULL),
    (_L.ANSWERED,   _LegOn.RELEASE_FORWARD,  "_clear_at_destination",    _L.NULL),
    (_L.ANSWERED,   _LegOn.UPSTREAM_LOST,    "_break_at_destination",    _L.NULL),
    (_L.ANSWERED,   _LegOn.HANG_UP,          "_hang_up",                 _L.NULL),
)
CALL = Table(
    (_C.NULL,         _CallOn.PLACE,         "_begin_attempt",           _C.SETTING_UP),
    (_C.SETTING_UP,   _CallOn.CONNECTED,     "_accept",                  _C.UP),
    (_C.SETTING_UP,   _CallOn.NO_ROUTE_YET,  "_wait",                    _C.WAITING),
    (_C.SETTING_UP,   _CallOn.RATE_TOO_LOW,  "_raise_rate",              _C.SETTING_UP),
    (_C.SETTING_UP,   _CallOn.CONGESTED,     "_give_up",                 _C.NULL),
    (_C.SETTING_UP,   _CallOn.REJECTED,      "_give_up",                 _C.NULL),
    (_C.SETTING_UP,   _CallOn.RELEASED,      "_give_up",                 _C.NULL),
    (_C.SETTING_UP,   _CallOn.END,           "_end_after_attempt",       _C.SETTING_UP),
    (_C.WAITING,      _CallOn.TIMER,         "_send_setup",              _C.SETTING_UP),
    (_C.WAITING,      _CallOn.END,           "_end_after_attempt",       _C.WAITING),
    (_C.UP,           _CallOn.TIMER,         "_hang_up",                 _C.NULL),
    (_C.UP,           _CallOn.END,           "_hang_up",                 _C.NULL),
    (_C.UP,           _CallOn.BAD_TURN,      "_leave_route",             _C.UP),
    (_C.UP,           _CallOn.MOVED,         "_take_new_route",          _C.UP),
    (_C.UP,           _CallOn.BROKEN,        "_restore",                 _C.RESTORING),
    (_C.UP,           _CallOn.RELEASED,      "_finish",                  _C.NULL),
    (_C.RESTORING,    _CallOn.TIMER,         "_join_queue",              _C.QUEUED),
    (_C.RESTORING,    _CallOn.END,           "_withdraw",                _C.NULL),
    (_C.BACKING_OFF,  _CallOn.TIMER,         "_join_queue",              _C.QUEUED),
    (_C.BACKING_OFF,  _CallOn.NEWS,          "_wait",                    _C.RESTORING),
    (_C.BACKING_OFF,  _CallOn.END,           "_withdraw",                _C.NULL),
    (_C.QUEUED,       _CallOn.GO,            "_try_again",               _C.RECONNECTING),
    (_C.QUEUED,       _CallOn.TOO_LATE,      "_run_out_of_time",         _C.NULL),
    (_C.QUEUED,       _CallOn.END,           "_withdraw",                _C.NULL),
    (_C.RECONNECTING, _CallOn.CONNECTED,     "_accept",                  _C.UP),
    (_C.RECONNECTING, _CallOn.NO_ROUTE_YET,  "_wait",                    _C.RESTORING),
    (_C.RECONNECTING, _CallOn.NO_ROUTE,      "_wait_longer",             _C.BACKING_OFF),
    (_C.RECONNECTING, _CallOn.CONGESTED,     "_wait_for_room",           _C.QUEUED),
    (_C.RECONNECTING, _CallOn.RATE_TOO_LOW,  "_raise_rate",              _C.RECONNECTING),
    (_C.RECONNECTING, _CallOn.REJECTED,      "_give_up",                 _C.NULL),
    (_C.RECONNECTING, _CallOn.RELEASED,      "_withdraw",                _C.NULL),
    (_C.RECONNECTING, _CallOn.END,           "_cancel_setup",            _C.NULL),
    (_C.RECONNECTING, _CallOn.TIMER,         "_abandon_setup",           _C.NULL),
)
# fmt: on
