"""Graphviz DOT. Where Graphviz is installed, its own reading is the reference."""

import random
import shutil
import subprocess

import pytest
from topology_samples import has_note, links, load_text, names, refusal

from qosnet.topologies.readers.dot.syntax import parse_dot
from qosnet.topologies.readers.draft import Draft
from qosnet.topologies.text import limits


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("graph{a--b--c}", "ab bc"),
        ("// one\n/* two\n a -- z */ GRAPH\n g\n{ a -- b # three\n}", "ab"),
        ("graph { a -- {b c}; {b; c} -- subgraph s {d} }", "ab ac bd cd"),
        ("graph { a, b -- c }", "ac bc"),
        ('graph { "a":"swp1" -- "b":swp1:n  a:swp2 -- b:swp2 }', "ab ab"),
        ("strict graph { a -- b; b -- a }", "ab"),
        ("digraph { a -> b -> a -> c }", "ab ac"),
        ("digraph { edge [dir=none] a -> b; b -> a }", "ab ba"),
        ("graph { a -- b; b -- c [style=invis]; {rank=same; a; c} }", "ab"),
        ('graph { 0 [label="a"]; 1 [label=<<i>b</i>>]; c [label="x\\ny"]; 0 -- 1 -- c }', "ab bc"),
    ],
)
def test_statements(tmp_path, text, expected):
    assert [a + b for a, b, *_ in links(load_text(tmp_path, "net", text))] == expected.split()


def test_defaults_hold_from_there_on_and_within_their_braces(tmp_path):
    text = """graph { capacity_unit=Gbps; a -- b; edge [bw=2]; b -- c
      { edge [bw=3] c -- d }  d -- e [delay=4ms] e -- f [bw="", label="10 Mbps\\n5 ms"] }"""
    found = [link[2:] for link in links(load_text(tmp_path, "net.dot", text))]
    assert found == [(1000, 1), (2000, 1), (3000, 1), (2000, 4), (10, 5)]


def test_what_serves_the_drawing_makes_no_delay_and_no_group(tmp_path):
    text = """graph { subgraph cluster_a { a [pos="1,2", group=x] } b [pos="30,40"]
      h [function="host"]; pad [style=invis]; h -- a -- b }"""
    topology = load_text(tmp_path, "net.gv", text)
    assert names(topology) == ["a", "b", "h"] and topology.hosts() == [2]
    assert [link[3] for link in links(topology)] == [1, 1]
    assert not any(node.group for node in topology.nodes) and has_note(topology, "1 cluster")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("graph {\na -> b }", ":2: expected --, found '->'"),
        ("graph {\n\nsw-1 -- b }", ":3: a dash follows 'sw'"),
        ('graph { a [label="x\ny"]\n a -- b', ":3: expected }, found the end of the file"),
        ('graph { a -- "b }', "never closed"),
        ("graph { a -- b /* }", "never closed"),
        ("graph { edge -- core }", "edge is a keyword"),
        ("graph {\na -- b [capacity=fast]\n\n}", ":2: link 'a' - 'b': capacity"),
        ("graph " + "{" * 60, "nested too deeply"),
    ],
)
def test_faults(tmp_path, text, words):
    assert words in refusal(tmp_path, "net.dot", text)


def test_a_short_file_cannot_make_more_links_than_the_limit(tmp_path):
    many = " ".join(map(str, range(1001)))
    assert limits.MAX_LINKS < 1001**2
    assert "too many links" in refusal(tmp_path, "x.dot", f"graph {{ {{{many}}} -- {{{many}}} }}")


def random_statements(rng, arrow, depth=0):
    def operand():
        if depth < 2 and rng.random() < 0.25:
            head = rng.choice(("", "subgraph ", f"subgraph s{depth} "))
            return f"{head}{{ {random_statements(rng, arrow, depth + 1)} }}"
        return rng.choice(("{}", '"{}"', "{}:p")).format(rng.choice("abcdefgh"))

    def statement():
        figure = f"[bw={rng.randint(1, 99)}]"
        if rng.random() < 0.2:
            return f"edge {figure}"
        return arrow.join(operand() for _ in range(rng.randint(1, 3))) + rng.choice(("", figure))

    return rng.choice((";", "\n", " /* x */ ")).join(statement() for _ in range(rng.randint(1, 4)))


@pytest.mark.skipif(not shutil.which("gvpr"), reason="Graphviz is not installed")
@pytest.mark.parametrize("head", ["graph", "digraph", "strict digraph"])
def test_random_graphs_are_read_as_graphviz_reads_them(head):
    rng = random.Random(head)
    program = 'E { printf("%s %s %s\\n", $.tail.name, $.head.name, $.bw) }'
    for _ in range(40):
        body = random_statements(rng, " -> " if "di" in head else " -- ")
        text = f"{head} {{ edge [bw=0] {body} }}"
        theirs = subprocess.run(["gvpr", program], input=text, capture_output=True, text=True)
        edges = parse_dot(text, Draft("")).edges
        ours = [f"{edge.source} {edge.target} {edge.attributes['bw']}" for edge in edges]
        assert sorted(ours) == sorted(theirs.stdout.splitlines()), text
