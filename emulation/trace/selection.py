"""Which messages of a trace to show."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from qosnet.emulation.trace.decoding import ACK, MALFORMED, Decoder, Passage
from qosnet.emulation.trace.describing import printable
from qosnet.emulation.trace.messages import UserMessage
from qosnet.protocols.core import wire
from qosnet.protocols.core.records import tag_of
from qosnet.protocols.link.messages import Fragment
from qosnet.protocols.registry import CODEC
from qosnet.topologies.text.errors import InputError, quoted, suggestion

TYPES = (*CODEC.tags.values(), ACK, MALFORMED)
_MAX_TYPES = 1024  # remembered, to suggest one

_FRAGMENT = re.compile(re.escape(wire.encode(tag_of(Fragment))))


def subject_of(passage: Passage, kind: str) -> str | None:
    """The id of the call or burst, as `kind` says, that a message is about."""
    message = passage.message
    subject = (
        message.fields.get(kind)
        if isinstance(message, UserMessage)
        else getattr(message, kind, None)
    )
    return subject if isinstance(subject, str) else None


def passages_about(decoder: Decoder, subjects: Collection[str]) -> Iterator[Passage]:
    """All about these calls or bursts, and a few more.

    The rest is not even decoded, unless the switches' names have to be learnt from it.
    """
    wanted = set(map(wire.encode, subjects))
    # Each text's head gives its length, and lengths are few however many the subjects are.
    sizes = {len(subject.encode()) for subject in subjects}
    shapes = (re.escape(wire.encode("x" * n).removesuffix(b"x" * n)) + b".{%d}" % n for n in sizes)
    value = b"(?=(" + b"|".join(shapes) + b"))"
    patterns = [re.compile(wire.encode(key) + value, re.DOTALL) for key in ("call", "burst")]

    def search(data: bytes) -> list[int]:
        places = [match.start() for match in _FRAGMENT.finditer(data)]
        for pattern in patterns:
            places += [match.end() for match in pattern.finditer(data) if match[1] in wanted]
        return places

    decoder.capture.search = search
    return decoder.passages()


@dataclass(frozen=True)
class Selection:
    """A message must meet every condition that is given, and any one value of each."""

    types: Collection[str] = ()  # in lower case
    nodes: Collection[str] = ()
    links: Collection[str] = ()  # each an id, an interface's name, or two nodes and a comma
    call: str | None = None
    burst: str | None = None
    since_ns: int | None = None
    until_ns: int | None = None

    def __post_init__(self) -> None:
        for link in self.links:
            if "," not in link and not link.removeprefix("link").isdecimal():
                raise InputError(f"--link: {quoted(link)} is no link; give 3, link3 or A,B")

    @property
    def user_types(self) -> list[str]:
        """Those asked for that are not built in: only the whole trace tells if they exist."""
        return [tag for tag in self.types if tag not in TYPES]

    def apply(self, decoder: Decoder) -> Iterator[Passage]:
        subject = self.burst if self.call is None else self.call
        if self.user_types:
            passages = self._checking_types(decoder)
        else:
            passages = decoder.passages() if subject is None else passages_about(decoder, [subject])
        return (p for p in passages if self._admits(p, decoder))

    def _checking_types(self, decoder: Decoder) -> Iterator[Passage]:
        """All messages. At the end, refuses a type that never came."""
        known = dict.fromkeys(TYPES)
        for passage in decoder.passages():
            tag = passage.type.lower()
            if len(known) < _MAX_TYPES or tag in self.types:
                known[tag] = None
            yield passage
        for tag in self.types:
            if tag not in known:
                hint = suggestion(tag, map(printable, known))
                raise InputError(
                    f"--type: {quoted(tag)} is neither built in nor in the trace{hint}"
                )

    def _admits(self, passage: Passage, decoder: Decoder) -> bool:
        if (
            (self.types and passage.type.lower() not in self.types)
            or (self.call is not None and subject_of(passage, "call") != self.call)
            or (self.burst is not None and subject_of(passage, "burst") != self.burst)
            or (self.since_ns is not None and passage.time_ns < self.since_ns)
            or (self.until_ns is not None and passage.time_ns > self.until_ns)
        ):
            return False
        a, b = decoder.name(passage.sender), decoder.name(passage.receiver)
        if self.nodes and a not in self.nodes and b not in self.nodes:
            return False
        spellings = (f"{passage.link}", f"link{passage.link}", f"{a},{b}", f"{b},{a}")
        return not self.links or any(link in spellings for link in self.links)

    def check_nodes(self, names: Collection[str]) -> None:
        """Refuses a name that the whole trace never gave."""
        known = set(names)
        ends = [
            end
            for link in self.links
            if link.count(",") == 1  # with more, a name has a comma in it
            for end in link.split(",")
        ]
        for node in (*self.nodes, *ends):
            if node not in known:
                raise InputError(f"no node {quoted(node)} in the trace{suggestion(node, names)}")
