"""Made-up traffic for the tests of traces, and tshark as the independent reader."""

import io
import random
import shutil
import subprocess

import pytest
from msgspec import inspect

from qosnet.emulation.trace import dissector
from qosnet.emulation.trace.decoding import Decoder
from qosnet.emulation.trace.pcapng import TraceWriter
from qosnet.emulation.trace.reader import Capture
from qosnet.protocols.core import wire
from qosnet.protocols.link.messages import Fragment, Hello
from qosnet.protocols.registry import MESSAGES
from qosnet.topologies.model import Link, Node, Topology

NAMES = ("Aachen", "Köln", "</script>", "[red]D")
LINE = Topology(tuple(map(Node, NAMES)), (Link(0, 1), Link(1, 2), Link(2, 3)))
ZERO = 5_000_000_000
LUA = ("-X", f"lua_script:{dissector.SCRIPT}")

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")


def tshark(path, *arguments):
    done = subprocess.run(
        ["tshark", "-r", path, *arguments], capture_output=True, encoding="utf-8", timeout=120
    )
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    return done.stdout


def dissect(tmp_path, datagrams, *fields, display_filter="qosnet", options=()):
    path = tmp_path / "trace.pcapng"
    path.write_bytes(trace_of(datagrams))
    columns = (f"-e{field}" for field in fields)
    lines = tshark(path, *LUA, *options, "-Y", display_filter, "-Tfields", *columns)
    return [line.split("\t") for line in lines.splitlines()]


def invent(held, rng, full):
    """A value of any type that a message may hold. Unless `full`, defaults stay."""
    match held:
        case inspect.StructType():
            fields = [field for field in held.fields if full or field.required]
            return held.cls(**{field.name: invent(field.type, rng, full) for field in fields})
        case inspect.UnionType():
            kinds = [kind for kind in held.types if not isinstance(kind, inspect.NoneType)]
            return invent(kinds[0], rng, full)
        case inspect.CollectionType():
            return tuple(invent(held.item_type, rng, full) for _ in range(2 if full else 0))
        case inspect.TupleType():
            return tuple(invent(kind, rng, full) for kind in held.item_types)
        case inspect.IntType():
            value = rng.choice([1, 2, 3, -1, -200, 200, 70_000, 2**33 + 1, 2**62 + 1])
            least = 1 if held.gt is not None else held.ge
            value = value if least is None else max(value, least)
            return min(value, *(n - 1 for n in (held.le, held.lt, 2**63) if n is not None))
        case inspect.LiteralType():
            return held.values[0]
        case inspect.FloatType():
            return 0.5
        case inspect.BoolType():
            return True
        case inspect.StrType():
            return rng.choice(["x", "wést"])
        case inspect.BytesType():
            return b"\x01\x02"
    raise AssertionError(f"cannot invent a {held}")


def every_message():
    """Each type twice: with all its fields, and with the fewest."""
    rng = random.Random(1)
    kinds = [inspect.type_info(kind) for kind in MESSAGES]
    return [invent(kind, rng, full) for kind in kinds for full in (True, False)]


def datagram(sender, *messages, seq=0, epoch=1):
    return wire.encode(wire.Datagram(wire.VERSION, sender, epoch, seq=seq, messages=messages))


def hellos():
    """(link, sender, payload) for both ends of each link of LINE."""
    return [
        (index, node, datagram(node, Hello(NAMES[node])))
        for index, link in enumerate(LINE.links)
        for node in (link.a, link.b)
    ]


def in_fragments(message, size):
    data = wire.encode(message)
    starts = range(0, len(data), size)
    return [Fragment(data[at : at + size], last=at == starts[-1]) for at in starts]


def trace_of(datagrams):
    """One a millisecond from time 0."""
    file = io.BytesIO()
    writer = TraceWriter(file, LINE)
    for index, (link, sender, payload) in enumerate(datagrams):
        writer.datagram(ZERO + index * 1_000_000, link, sender, payload)
    writer.set_zero(ZERO)
    return file.getvalue()


def decoder_of(data):
    return Decoder(Capture(io.BytesIO(data), "trace"))
