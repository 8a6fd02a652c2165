"""Why a call was rejected, cranked back or released."""

UNREACHABLE = "unreachable"
BANDWIDTH = "bandwidth"
BUFFER = "buffer"
ADMISSION = "admission"  # a user's rule refused a link that had room
DELAY = "delay"
HOPS = "hops"
DETOUR = "detour"  # of a crankback only: the route is longer than its source planned
LINK_DOWN = "link_down"
LINK_CHANGED = "link_changed"  # it lost capacity that the call held, or its delay grew
CONGESTION = "congestion"  # the neighbour channel is full
TIMEOUT = "timeout"  # a SETUP got no answer
CRANKBACK_LIMIT = "crankback_limit"
TURN = "turn"  # the route breaks a new set of prohibited turns
PEAK = "peak"  # of a modification only: the new rate is above the call's peak
PREEMPTED = "preempted"  # a call of higher priority took its bandwidth
MOVED = "moved"  # the call has another route already
NORMAL = "normal"  # one of the ends asked for it

# These leave a link open to a call that asks for less. The others close it.
FOR_WANT_OF_ROOM = (BANDWIDTH, BUFFER, DELAY, HOPS, DETOUR)
