"""What the page's script is given about one run. Times are seconds, rates bit/s, nodes ids."""

from typing import Any

from msgspec import Struct

Points = list[tuple[float, float]]
Bars = list[tuple[str, float | None]]


class Place(Struct):
    name: str
    x: float
    y: float
    group: tuple[str, ...]
    kind: str


class Line(Struct):
    a: int
    b: int
    capacities: tuple[int, int]  # from `a`, and from `b`
    delay: float


class Span(Struct):
    """When a link or switch was `link_down`, `node_down`, `impaired`, `paused` or `leader`."""

    kind: str
    subject: int
    start: float
    end: float | None = None


class Mark(Struct):
    """A line in the list of events: a `fail`, a `restore`, another `change`, or a `note`.

    The log has further kinds, for what becomes of calls and bursts.
    """

    time: float
    kind: str
    text: str
    call: str | None = None


class TransitList(Struct, array_like=True):
    level: int
    nodes: list[int | str]  # a group goes by its name
    pointer: int
    quota: float | None
    spent: float


class Rung(Struct, array_like=True):
    time: float
    link: int | None
    sender: int | None
    receiver: int | None
    type: str
    text: int  # its place in `RunData.texts`
    attempt: int
    flag: str  # repeat, crankback or nothing
    stack: list[TransitList]


class Subject(Struct, kw_only=True):
    id: str
    source: int
    destination: int
    offered: float
    rate: int
    rungs: list[Rung] = []
    more_rungs: int = 0
    is_drawn: bool = False  # by a load, so that with another seed its id means another


class Block(Struct):
    """A switch that could not carry a SETUP on, and the link that its crankback names."""

    node: int
    link: int
    level: int
    cause: str
    predicted: bool
    reason: str


class Modification(Struct):
    time: float
    requested: int
    rate: int | None  # reserved
    reason: str | None  # of a refusal


class Standby(Struct):
    """A route's backups from this time on. `bare` has each link that has none, with the cause."""

    time: float
    is_reply: bool
    protected: int  # links
    bare: list[tuple[int, str]]
    ways: list[tuple[tuple[int, ...], tuple[int, ...]]]  # nodes and links


class Takeover(Struct):
    """`node` put the packets on a backup. They now take all of `path`."""

    time: float
    is_reply: bool
    node: int
    path: tuple[int, ...]
    links: tuple[int, ...]


class Attempt(Struct):
    number: int
    offered: float
    outcome: str = "pending"
    cause: str | None = None  # of the rejection, or of the release
    reason: str = ""
    path: list[int] = []
    links: list[int] = []
    rate: int = 0
    delay_bound: float | None = None
    start: float | None = None
    end: float | None = None
    crankbacks: int = 0
    signalling_hops: int = 0
    outage: float = 0.0
    blocks: list[Block] = []
    reply_path: list[int] = []
    reply_links: list[int] = []
    modifications: list[Modification] = []
    standbys: list[Standby] = []
    takeovers: list[Takeover] = []


class Call(Subject, kw_only=True):
    burst: int
    max_delay: float | None
    attempts: list[Attempt]
    peak: int | None = None
    priority: int | None = None  # unless it is the default
    protect: str = "none"
    call_class: str | None = None


class Burst(Subject, kw_only=True):
    form: str
    accepted: bool
    cause: str
    path: list[int]
    links: list[int]
    planned: list[int]
    bypasses: str
    sent: int
    delivered: int
    reordered: int
    reason: str


class Flow(Struct):
    id: str
    source: str
    destination: str
    kind: str
    offered: float | None
    throughput: float | None
    loss: float | None
    delay: float | None
    worst_delay: float | None
    bound: float | None
    goodput: float | None
    rtt: float | None
    reordered: float | None
    call: str


class Program(Struct):
    id: str
    node: str
    command: str
    ending: str
    output: str  # its last lines
    file: str


class Spell(Struct, array_like=True):
    start: float
    end: float
    rate: int
    backlog: int  # the most that a sample found, in bytes
    drops: int


class Queue(Struct):
    """Of a traffic class, of a `call`, or `all` of a direction. It is idle between its spells."""

    direction: int
    name: str
    call: str | None
    bits: float = 0
    backlog: int = 0
    drops: int = 0
    spells: list[Spell] = []


class Stream(Struct):
    """A TCP flow. A point is a time, the goodput, the round-trip time and the window in bytes."""

    id: str
    points: list[tuple[float, ...]] = []


class Figure(Struct):
    """`unit` names one of the script's formats. A comparison shows all, one run its headlines."""

    label: str
    unit: str
    value: float | str | None
    detail: str = ""
    headline: bool = False


class Network(Struct, kw_only=True):
    """What does not change. A live page is given this, and then `Moment`s."""

    label: str  # tells it from the others of a comparison
    name: str
    description: str
    facts: list[str]
    nodes: list[Place]
    links: list[Line]
    learns: bool  # a retry may cross the link that was blocked
    carries_ip: bool


class Moment(Struct, kw_only=True):
    """Unless it `is_whole`, it has only the calls and the marks that are new."""

    version: int
    is_whole: bool
    time: float
    sampled: float  # when the queues last were
    figures: list[Figure]
    capacities: list[int]  # this and the next three are by direction
    loads: bytes
    carried: bytes
    dropping: bytes
    spans: list[Span]
    in_progress: int
    calls: list[Call]
    forgotten: list[str]
    marks: list[Mark]
    queues: list[Queue]
    streams: list[Stream]
    flows: dict[str, str]


class RunData(Network, kw_only=True):
    verdict: str
    settings: dict[str, str]
    figures: list[Figure]
    expectations: list[dict[str, Any]]
    warnings: list[str]
    notes: list[str]  # on what was sampled or left out
    has_turns: bool
    captured: bool
    end: float
    frames: int
    loads: bytes  # for each frame, each link and each of its directions
    carried: bytes  # the same, of measured traffic; empty if there was none
    dropping: bytes
    resizes: list[tuple[float, int, int]]  # a time, a direction, and the step in its capacity
    mean_loads: list[float]  # for each link and direction, as a share of its capacity
    mean_carried: list[float]
    traffic: list[float]  # for each frame, on all links
    queues: list[Queue]
    streams: list[Stream]
    programs: list[Program]
    reserved: list[float]  # for each frame, on all links
    in_progress: list[float]  # for each frame
    spans: list[Span]
    marks: list[Mark]
    offered: dict[str, int]  # of calls and of bursts, sampled or not
    calls: list[Call]
    bursts: list[Burst]
    texts: list[str]
    flows: list[Flow]
    trees: dict[int, tuple[str, str]]
    charts: dict[str, Points | Bars]
