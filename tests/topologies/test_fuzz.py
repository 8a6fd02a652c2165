"""Damaged files either load or are refused with an InputError.

QOSNET_FUZZ_ROUNDS=20000 makes it a long search.
"""

import os
import random
import re
from pathlib import Path

import pytest
from topology_samples import SAMPLES, substance

from qosnet.topologies import InputError, load
from qosnet.topologies.drawing.svg import to_svg
from qosnet.topologies.generators import GENERATORS
from qosnet.topologies.readers.files import read_content
from qosnet.topologies.readers.native import from_document
from qosnet.topologies.text.documents import parse_document
from qosnet.topologies.text.encoding import decode_text
from qosnet.topologies.writers import to_yaml

ROUNDS = int(os.environ.get("QOSNET_FUZZ_ROUNDS", "250"))
ODD = [
    *(bytes([byte]) for byte in b"[]{}()<>\"'#,;:.-&*!|= \t\n\x00\xff0"),
    *b"-1 1e999 1e-999 1e300 nan inf null true [] {} &a *a \\ud800 &#0; &#xD800; 1,500 ..".split(),
    *b"node edge graph source id label group pos delay dist \xc2\xb2 \xd9\xa3 ``` ---".split(),
    b"9" * 5000,
    b"",
]


def mutate(data, rng):
    tokens = re.findall(rb"[\w.]+|\W", data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(tokens) + 1)
        span = slice(at, at + rng.choice((0, 1, 1, 1, 2, 10)))
        copied = tokens[rng.randrange(len(tokens) + 1) :][: rng.randint(1, 12)]
        tokens[span] = rng.choice(([rng.choice(ODD)], [rng.choice(ODD)], copied))
    return b"".join(tokens)


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files(name):
    rng = random.Random(name)
    outcomes = set()
    for _ in range(ROUNDS):
        data = mutate(SAMPLES[name].encode(), rng)
        try:
            topology = read_content(decode_text(data, name), Path(name), seed=1)
        except InputError as error:
            assert str(error).startswith(name) and len(str(error)) < 12_000, data
            outcomes.add("refused")
            continue
        outcomes.add("loaded")
        assert len({node.name for node in topology.nodes}) == len(topology.nodes), data
        assert all(link.capacity_bps > 0 and link.delay_ns >= 0 for link in topology.links), data
        saved = decode_text(to_yaml(topology).encode(), "copy")
        assert substance(from_document(parse_document(saved, "copy"))) == substance(topology), data
        assert to_svg(topology).encode()
    assert outcomes == {"loaded", "refused"}


def test_damaged_descriptions():
    rng = random.Random(1)
    examples = [
        ",".join([each.example, *map("=".join, each.defaults)]) for each in GENERATORS.values()
    ]
    refused = 0
    for _ in range(ROUNDS):
        text = mutate(rng.choice(examples).encode(), rng).decode("utf-8", "surrogateescape")
        if re.search(r"(?<!\d)\d{3,6}(?!\d)|cube:\d\d|\d\dx\d\d", text):
            continue  # valid, but slow
        try:
            assert load(text).nodes
        except InputError:
            refused += 1
    assert refused
