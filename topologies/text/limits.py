"""The largest input that is read. Anything past these is refused before it costs much."""

from qosnet.topologies.text.errors import InputError

MAX_FILE_BYTES = 64_000_000
MAX_NODES = 100_000
MAX_LINKS = 1_000_000
MAX_DEMANDS = 2_000_000
MAX_RECORDS = 4_000_000  # XML elements or GML lists, each of which costs memory
MAX_NESTING = 50
TOO_DEEP = f"nested too deeply: the limit is {MAX_NESTING} levels"
# A name and a group path must fit one hello together.
MAX_NAME_LENGTH = 250
MAX_GROUP_BYTES = 200
# Values that YAML aliases may add to a document. A long text counts once per 50 characters.
MAX_ALIAS_VALUES = 500_000
# These two leave room to add up a path's figures in the 64 bits of a message's integer.
MAX_CAPACITY_BPS = 10**15
MAX_DELAY_NS = 10**13
MAX_JITTER_NS = 2 * 10**9  # netem takes no more
MAX_WEIGHT = 2**32 - 1  # as a traffic-engineering metric in OSPF


def check_size(nodes: int, links: int = 0) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"too many nodes: the limit is {MAX_NODES:,}")
    if links > MAX_LINKS:
        raise InputError(f"too many links: the limit is {MAX_LINKS:,}")


class RecordCounter:
    """Refuses a file with too many nodes, links or records while it is still being parsed."""

    def __init__(self) -> None:
        self._nodes = self._links = self._records = 0

    def count(self, kind: str) -> None:
        self._records += 1
        self._nodes += kind == "node"
        self._links += kind == "edge"
        check_size(self._nodes, self._links)
        if self._records > MAX_RECORDS:
            raise InputError(f"too many elements: the limit is {MAX_RECORDS:,}")


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(TOO_DEEP)
