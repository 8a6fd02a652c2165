"""Messages that no type here describes, packed by the msgpack package."""

import json
import math
import random

import msgpack
import pytest
from msgspec import Raw
from traces import datagram, decoder_of, dissect, hellos, in_fragments, needs_tshark, trace_of

from qosnet.emulation.trace.counting import count_messages
from qosnet.emulation.trace.describing import brief, printable, record
from qosnet.protocols.calls.messages import Release


def packed(tag, **fields):
    return Raw(msgpack.packb({"type": tag, **fields}))


def holding(value):
    """A message around one value, which may be given as its bytes."""
    data = bytes(value) if isinstance(value, Raw) else msgpack.packb(value)
    return Raw(bytes(packed("probe", x=None))[:-1] + data)


def nested(depth, core):
    return core if depth == 0 else [nested(depth - 1, core)]


# What is sent, its words, and its JSON.
VALUES = [
    (None, "nil", None),
    (False, "false", False),
    (-3, "-3", -3),
    (-(2**63), "-9223372036854775808", -(2**63)),
    (2**64 - 1, "18446744073709551615", 2**64 - 1),
    (0.25, "0.25", 0.25),
    (1e100, "1e+100", 1e100),
    (Raw(b"\xca\x3f\xc0\0\0"), "1.5", 1.5),
    (math.inf, "inf", "inf"),
    (-math.nan, "nan", "nan"),
    ("", '""', ""),
    ('é "%s" 😀', r'"é \"%s\" 😀"', 'é "%s" 😀'),
    ("\x1b[2J\0\n\x9b\u202e", r'"\x1b[2J\x00\n\x9b\u202e"', "\x1b[2J\0\n\x9b\u202e"),
    (Raw(b"\xa7\x80a\xff\xc3\xa9\xa9\xe2"), r'"\x80a\xffé\xa9\xe2"', r"\x80a\xffé\xa9\xe2"),
    ("é" * 300, '"' + "é" * 99 + "…", "é" * 300),
    (b"\0\xff", "2 bytes", "00ff"),
    (b"", "0 bytes", ""),
    (msgpack.ExtType(5, b"abc"), "ext 5 of 3 bytes", {"ext": 5, "data": "616263"}),
    (Raw(b"\xd4\xf0\x01"), "ext -16 of 1 bytes", {"ext": -16, "data": "01"}),
    (msgpack.Timestamp(1), "ext -1 of 4 bytes", {"ext": -1, "data": "00000001"}),
    ([[], {}], "[[], {}]", [[], {}]),
    ({2: 1, 0: {"type": [1]}}, "{2: 1, 0: {type: [1]}}", {"2": 1, "0": {"type": [1]}}),
    ({None: 1, (1, 2): 2}, "{nil: 1, [1, 2]: 2}", {"nil": 1, "[1, 2]": 2}),
    ({b"\x01": 1, math.nan: 2}, "{01: 1, nan: 2}", {"01": 1, "nan": 2}),
    ({1: 1, "1": 2}, "{1: 1, 1: 2}", [[1, 1], ["1", 2]]),
    (Raw(b"\x81\x81\x01\x02\x03"), "{{1: 2}: 3}", {"{1: 2}": 3}),
    (Raw(b"\x91" * 700 + b"\x01"), "[" * 32 + "…" + "]" * 32, nested(32, "…")),
]
EVERY_VALUE = [(0, 0, datagram(0, holding(value))) for value, _, _ in VALUES]

VECTOR = packed("vector", routes={n: n % 16 for n in range(900)}, full=True)
RELEASE = Release(1, "c1", "normal")
PIECES = in_fragments(VECTOR, 1200)
MIXED = [
    *hellos(),
    (0, 0, datagram(0, packed("probe", cost=3, hops=9, call="c1"))),
    (0, 0, datagram(0, RELEASE, packed("probe", cost=9, hops=3), RELEASE, seq=1)),
    *((0, 0, datagram(0, PIECES[n], seq=n + 2)) for n in (2, 0, 0, 1)),
    (1, 1, datagram(1, packed("Odd\x1b", **{"a\n": {"b": ["x", 0.5]}}))),
]
MIXED_TYPES = [
    "probe",
    "release,probe,release",
    "fragment",
    "fragment",
    "fragment",
    "fragment,vector",
]
EXTENDED = packed(
    "release", leg=1, new={1: msgpack.ExtType(1, b"x"), None: 2}, call="c1", cause="normal"
)
BROKEN = [
    Raw(msgpack.packb(message))
    for message in ({}, {"type": 3}, {"type": ""}, {"type": b"x"}, 7, {"type": "release"})
]
BESIDE_BROKEN = [(0, 0, datagram(0, each, EXTENDED, seq=n)) for n, each in enumerate(BROKEN, 1)]


def test_any_value_is_put_in_words_and_in_json():
    decoder = decoder_of(trace_of(EVERY_VALUE))
    for passage, (_, words, plain) in zip(decoder.passages(), VALUES, strict=True):
        assert printable(brief(passage, decoder.name)) == f"x {words}"
        row = json.loads(json.dumps(record(passage, decoder.name), allow_nan=False))
        assert (row["type"], row["message"]) == ("probe", {"x": plain})


@needs_tshark
def test_tshark_words_any_value_alike(tmp_path):
    rows = dissect(tmp_path, EVERY_VALUE, "_ws.col.Info", "_ws.expert")
    assert rows == [[f"#0 → ?  PROBE x {words}", ""] for _, words, _ in VALUES]


def test_they_are_listed_among_built_in_messages_and_after_their_fragments(trace):
    status, out, _ = trace("--jsonl", data=trace_of(MIXED))
    rows = [json.loads(line) for line in out.splitlines()][len(hellos()) :]
    assert status == 0
    assert [row["type"] for row in rows] == [*",".join(MIXED_TYPES).split(","), "Odd\x1b"]
    assert rows[-2]["message"] == {"routes": {str(n): n % 16 for n in range(900)}, "full": True}


@pytest.mark.parametrize(
    ("arguments", "frames"),
    [
        (["--type", "PROBE,vector"], [7, 8, 12]),
        (["--type", "odd\x1b"], [13]),
        (["--call", "c1"], [7, 8, 8]),
        (["--call", "c2", "--type", "probe"], []),
    ],
)
def test_filters(trace, arguments, frames):
    status, out, _ = trace("--json", *arguments, data=trace_of(MIXED))
    assert (status, [row["frame"] for row in json.loads(out)]) == (0, frames)


def test_they_are_counted_but_the_maps_inside_them_are_not(tmp_path):
    path = tmp_path / "trace.pcapng"
    path.write_bytes(trace_of([*MIXED[:-1], (0, 0, datagram(0, holding({"type": "setup"})))]))
    assert count_messages(path) == {
        "hello": 6,
        "probe": 3,
        "release": 2,
        "fragment": 4,
        "vector": 1,
    }


def test_a_misspelt_type_is_refused_even_beside_one_that_is_found(trace):
    status, _, err = trace("--type", "hello,vectro", data=trace_of(MIXED))
    assert status == 2 and "did you mean 'vector'" in err


def test_their_text_cannot_drive_the_terminal(trace):
    data = trace_of([*MIXED, (0, 0, datagram(0, packed("a\x1b[2J", call="c1", say="\x07")))])
    for arguments in ([], ["--call", "c1"]):
        out = trace(*arguments, data=data)[1]
        assert r'A\x1b[2J call "c1", say "\x07"' in out
        assert out.replace("\n", "").isprintable()


def test_unknown_keys_are_passed_over_and_a_broken_message_hides_no_other():
    passages = list(decoder_of(trace_of(BESIDE_BROKEN)).passages())
    assert [passage.type for passage in passages] == ["malformed", "release"] * len(BROKEN)
    assert all(passage.message == RELEASE for passage in passages[1::2])
    assert "missing required field `leg`" in passages[-2].problem


@needs_tshark
def test_tshark_draws_the_same_line_between_unknown_and_malformed(tmp_path):
    alone = (0, 0, datagram(0, EXTENDED))
    rows = dissect(tmp_path, [alone, *BESIDE_BROKEN], "qosnet.cause", "qosnet.malformed")
    assert [cause for cause, _ in rows] == ["normal"] * (1 + len(BROKEN))
    assert [bool(marked) for _, marked in rows] == [False] + [True] * len(BROKEN)


@needs_tshark
def test_tshark_names_them_and_gives_their_fields(tmp_path):
    rows = dissect(tmp_path, MIXED, "qosnet.type", "qosnet.user.field", "_ws.expert")
    types, fields, problems = zip(*rows[len(hellos()) :], strict=True)
    assert list(types) == [*MIXED_TYPES, r"Odd\x1b"]
    assert fields[-2].split(",") == [*(f"routes.{n}={n % 16}" for n in range(900)), "full=true"]
    assert fields[-1] == r"a\n.b=x,a\n.b=0.5"
    assert not any(problems)


@needs_tshark
@pytest.mark.parametrize(
    ("display_filter", "key", "frames"),
    [
        ('qosnet.user.field == "cost=9" || qosnet.user.key == "routes.899"', "", ["8", "12"]),
        ('qosnet.type == "probe" && qosnet.call == "c1"', "", ["7", "8"]),
        ('qosnet.user.text == "x" && qosnet.user.float < 1', "", ["13"]),
        ("qosnet.user.int > 5", "cost", ["8"]),
        ("qosnet.user.int > 5", "routes", ["12"]),
    ],
)
def test_tshark_filters_on_their_fields(tmp_path, display_filter, key, frames):
    options = [f"-oqosnet.user_key:{key}"] if key else []
    rows = dissect(tmp_path, MIXED, "frame.number", display_filter=display_filter, options=options)
    assert [number for (number,) in rows] == frames


@needs_tshark
def test_damage_breaks_neither_reader_and_lets_no_control_character_through(tmp_path):
    rng = random.Random(6)
    traffic = []
    for payload in (bytearray(whole) for _, _, whole in EVERY_VALUE[:-1] * 30):
        payload[rng.randrange(payload.index(b"probe"), len(payload))] = rng.randrange(256)
        traffic.append((0, 0, bytes(payload)))
    decoder = decoder_of(trace_of(traffic))
    rows = dissect(tmp_path, traffic, "qosnet.type", "_ws.lua.error", "qosnet.user.field")
    for passage, (tag, error, fields) in zip(decoder.passages(), rows, strict=True):
        json.dumps(record(passage, decoder.name), allow_nan=False)
        assert not error and not any(c < " " or "\x7f" <= c < "\xa0" for c in tag + fields)
        if passage.message is not None:
            assert tag == printable(passage.type), brief(passage, decoder.name)
