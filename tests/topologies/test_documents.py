import random

import pytest
import yaml

from qosnet.emulation.studies.sweep.canonical import canonical_yaml
from qosnet.topologies import InputError
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.dumping import dump_document
from qosnet.topologies.text.units import parse_rate


@pytest.fixture(params=["libyaml", "pure Python"], autouse=True)
def parser(request, monkeypatch):
    if request.param == "pure Python":
        monkeypatch.delattr(yaml, "CBaseLoader", raising=False)
        monkeypatch.delattr(yaml, "CSafeDumper", raising=False)


def read(text, name="x.yaml"):
    return parse_document(text, name)


def test_scalars_stay_text():
    assert read("a: [NO, on, off, 1.10, 010, null]").raw == {
        "a": ["NO", "on", "off", "1.10", "010", "null"]
    }
    assert read('{"a":\t[1.10, true, "\\ud83d\\ude00"]}').raw == {"a": ["1.10", "true", "😀"]}


def test_errors_name_the_line_and_the_key():
    event = read("events:\n  - {}\n  - Rate: 10\n    hld: 1s\n").fields()["events"].items()[1]
    with pytest.raises(InputError, match=r"x.yaml:4: events.1.hld: .* did you mean 'hold'"):
        event.fields("rate", "hold")
    with pytest.raises(InputError, match=r"x.yaml:3: events.1.Rate: '10' has no unit"):
        event.fields()["rate"].parse(parse_rate)


def test_a_decimal_comma_inside_braces_is_named():
    call = read("call: {rate: 2,5 Mbps, hold: 1s}").fields()["call"]
    with pytest.raises(InputError, match=r"call.rate: .* '2,5 Mbps' is cut in two"):
        call.fields("rate", "hold")


def test_aliases_are_copies_and_merge():
    raw = read("a: &x {k: [1], m: 2}\nb: {<<: *x, m: 3}\n").raw
    assert raw["b"] == {"k": ["1"], "m": "3"}
    assert raw["a"]["k"] is not raw["b"]["k"]


def test_tabs_indent():
    assert read("a:\n\t- b: 1\n\t  c: 2\nd:\t3\n").raw == {"a": [{"b": "1", "c": "2"}], "d": "3"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: 2\na: 3", "x.yaml:3: duplicate key 'a', also on line 1"),
        ('{"a": 1, "a": 2}', "duplicate key 'a'"),
        ("a: 1\nA: 2", "duplicate key 'a'"),
        ("a: &x [*x]", "no finished anchor"),
        ("a: " + "[" * 60 + "]" * 60, "nested too deeply"),
        ("[" * 5000, "nested too deeply"),
        ("a: !!python/name:os.getcwd ''", "tag"),
        ("a: 1\n---\nb: 2", "x.yaml:2: a second document"),
        ("a: [1\nb: 2", "x.yaml:2: not valid YAML"),
        ("x:\n        y: 1\na:\n  b:\n\tc: 1", "tab's width"),
        ("a:\n  b:\n    - c: 1\n\td: 2", "x.yaml:4: the meaning depends on a tab's width"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        read(text).fields()


def test_alias_expansion_is_bounded():
    levels = [f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, 30)]
    with pytest.raises(InputError, match="aliases expand too far"):
        read("\n".join([f"k0: &k0 {'x' * 5000}", *levels]))


@pytest.mark.parametrize("dump", [dump_document, canonical_yaml])
def test_dumped_text_reads_back_here_and_in_pyyaml(dump):
    rng = random.Random(1)
    pieces = [
        *"ab1 .:#-,[]{}'\"\\\n\t%&*!|>~é😀\x85\u2028\xa0\u200b“?=",
        "no",
        "null",
        "ms",
        "<<",
        "0x",
        "e3",
    ]
    for _ in range(100):
        a, b, c = ("".join(rng.choices(pieces, k=rng.randint(0, 3))) for _ in range(3))
        data = {a: {b: [c, {a: b}], "deep": {c: [[a], []]}}, "list": [b, c], "empty": {}}
        text = dump(data)
        assert read(text).raw == yaml.safe_load(text) == data
        assert text.replace("\n", "").isprintable()
