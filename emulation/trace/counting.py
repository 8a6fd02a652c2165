"""Counts a trace's messages by type."""

import mmap
import re
from collections import Counter
from pathlib import Path

from qosnet.emulation.trace.decoding import Decoder
from qosnet.emulation.trace.reader import open_capture
from qosnet.protocols.core import wire
from qosnet.protocols.registry import CODEC


def count_messages(trace: Path) -> dict[str, int]:
    """Searching the bytes for tags is many times quicker than decoding them.

    It cannot tell a user's message from a map inside one, so any other tag means decoding.
    """
    tags = {wire.encode(tag): tag for tag in CODEC.tags.values()}
    pattern = re.escape(wire.encode("type")) + b"(" + b"|".join(map(re.escape, tags)) + b"|)"
    with trace.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        counts = Counter(match[1] for match in re.finditer(pattern, data))
    if b"" not in counts:
        return {tags[tag]: count for tag, count in counts.items()}
    with open_capture(trace) as capture:
        return dict(Counter(p.type for p in Decoder(capture).passages() if p.message is not None))
