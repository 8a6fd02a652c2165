"""Damaged files either load or are refused with an InputError.

QOSNET_FUZZ_ROUNDS=20000 makes it a long search.
"""

import os
import random
import re
from contextlib import suppress
from pathlib import Path

import pytest
from topology_samples import SAMPLES, substance

from qosnet.topologies import InputError, load
from qosnet.topologies.drawing.svg import to_svg
from qosnet.topologies.generators import GENERATORS
from qosnet.topologies.readers.files import read_content
from qosnet.topologies.readers.hints import Hints
from qosnet.topologies.readers.native import from_document
from qosnet.topologies.readers.tables import TABLE_FORMATS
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

TABLES = {
    "counts.txt": "# a net\n4\n4\n1 2 300\n2 3 450\n3 4 600\n4 1 750\n",
    "matrix.txt": "4\n0 2 999 1\n2 0 3 999\n999 3 0 4\n1 999 4 0\n",
    "matrix.csv": "km,p,q,r\np,0,10,40\nq,10,0,20\nr,40,20,0\n",
    "cables.csv": 'Device,Port,Peer,Peer Port,bw,cost\nr1,e1,r2,e1,10G,2\n"r2",e2,r3,e1,1G,1.5\n',
    "unknown.tsv": "Von\tNach\tloss (%)\tsrlg\nr1\tr2\t1\ta\nr2\tr3\t0\tb\n",
    "pairs.txt": "(a,b) 2.5\n(b,a) 2.5\n(b,c) 4.0\n",
    "net.tgf": "1 Ulm\n2 Bad Hof\n3 Aue\n#\n1 2 10 Gbps\n2 3\n",
    "ports.txt": "r1:eth1 -- r2:eth1\nr2:eth2 -- r3:eth1\n",
}
DEMANDS = {
    "rows": "from,to,demand (Mbps)\nn0,n1,5\nn1,n2,2.5\nn0,n2,1Gbps\n",
    "square": "Mbps,n0,n1,n2\nn0,0,1,2\nn1,3,0,4\nn2,5,6,0\n",
    "bare": "0 1 2\n0 0 4\n0 0 0\n",
    "repetita": "DEMANDS 2\nlabel src dest bw\nd0 0 2 2.5\nd1 1 2 7\n",
}


def mutate(data, rng):
    tokens = re.findall(rb"[\w.]+|\W", data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(tokens) + 1)
        span = slice(at, at + rng.choice((0, 1, 1, 1, 2, 10)))
        copied = tokens[rng.randrange(len(tokens) + 1) :][: rng.randint(1, 12)]
        tokens[span] = rng.choice(([rng.choice(ODD)], [rng.choice(ODD)], copied))
    return b"".join(tokens)


@pytest.mark.parametrize("name", SAMPLES | TABLES)
def test_damaged_files(name):
    rng = random.Random(name)
    outcomes = set()
    for _ in range(ROUNDS):
        data = mutate((SAMPLES | TABLES)[name].encode(), rng)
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


@pytest.mark.parametrize("name", DEMANDS)
def test_damaged_demands(tmp_path, name):
    rng, network, path = random.Random(name), load("ring:3"), tmp_path / name
    for _ in range(ROUNDS):
        path.write_bytes(data := mutate(DEMANDS[name].encode(), rng))
        with suppress(InputError):
            topology = load(network, demands=path)
            saved = from_document(parse_document(to_yaml(topology), "copy"))
            assert substance(saved) == substance(topology), data


@pytest.mark.parametrize(
    "options",
    [
        *({"format": name} for name in TABLE_FORMATS),
        *({"columns": words} for words in ("from,to,km", "-,to,from,ms", "Von=from,Nach=to")),
    ],
    ids=str,
)
def test_damaged_tables_under_each_option(options):
    rng = random.Random(str(options))
    for _ in range(ROUNDS):
        data = mutate(rng.choice(list(TABLES.values())).encode(), rng)
        with suppress(InputError):
            assert read_content(decode_text(data, "t"), Path("t"), 1, Hints(**options)).nodes, data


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
