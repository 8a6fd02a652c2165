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
    """A time in which a link or switch was `link_down`, `node_down`, `impaired` or a `leader`."""

    kind: str
    subject: int
    start: float
    end: float | None = None


class Mark(Struct):
    """A line in the list of events: a `fail`, a `restore`, another `change`, or a `note`."""

    time: float
    kind: str
    text: str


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


class Block(Struct):
    """A switch that could not carry a SETUP on, and the link that its crankback names."""

    node: int
    link: int
    level: int
    cause: str
    predicted: bool


class Modification(Struct):
    time: float
    requested: int
    rate: int | None  # reserved
    cause: str | None  # of a refusal


class Attempt(Struct):
    number: int
    offered: float
    outcome: str = "pending"
    cause: str | None = None  # of the rejection, or of the release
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


class Call(Subject, kw_only=True):
    burst: int
    max_delay: float | None
    attempts: list[Attempt]
    peak: int | None = None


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


class Flow(Struct):
    id: str
    source: str
    destination: str
    kind: str
    offered: float | None
    throughput: float | None
    loss: float | None
    delay: float | None


class Figure(Struct):
    """`unit` names one of the script's formats. A comparison shows all, one run its headlines."""

    label: str
    unit: str
    value: float | str | None
    detail: str = ""
    headline: bool = False


class RunData(Struct, kw_only=True):
    label: str  # tells it from the others of a comparison
    name: str
    description: str
    verdict: str
    facts: list[str]
    settings: dict[str, str]
    figures: list[Figure]
    expectations: list[dict[str, Any]]
    warnings: list[str]
    notes: list[str]  # on what was sampled or left out
    nodes: list[Place]
    links: list[Line]
    has_turns: bool
    learns: bool  # a retry may cross the link that was blocked
    captured: bool
    end: float
    frames: int
    loads: bytes  # for each frame, each link and each of its directions
    mean_loads: list[float]  # for each link and direction, as a share of its capacity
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
