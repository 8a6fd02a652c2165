"""Tables load as the network that they show, or are refused with the option that settles them."""

import random
import re
import shlex

import networkx as nx
import pytest
from topology_samples import has_note, links, load_text, names, refusal

from qosnet.topologies import InputError, load
from qosnet.topologies.text import limits


def wiring(topology):
    return " ".join(f"{a}-{b}" for a, b, _, _ in links(topology))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("source,target,capacity (Mbps)\nr1,r2,100\nr2,r3,100\n#r3,r1,10\n", "r1-r2 r2-r3"),
        ("#r3 r1\nr1 r2 # the old line\n% r1 r4\n// r1 r5\nr2 r3\n", "r1-r2 r2-r3"),
        ("#1,#2\nx,#1\n", "#1-#2 x-#1"),
        ("# Links from switch to switch\ns1 s2 10Mbps 2ms\ns2 s3 10Mbps 2ms\n", "s1-s2 s2-s3"),
        ("# from here to there\ns1 s2 10Mbps 2ms\ns2 s3 10Mbps 2ms\n", "s1-s2 s2-s3"),
        ("Links from Rome to Oslo\ns1 s2\ns2 s3\n", "s1-s2 s2-s3"),
        ("My network\ns1\ts2\t3\ns2\ts3\t4\n", "s1-s2 s2-s3"),
        ("# Nodes: 3 Edges: 2\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n", "0-1 1-2"),
        ("# format: id src dst\n7 a b\n8 b c\n", "a-b b-c"),
        ("4 5\n0 1\n1 2\n2 3\n3 0\n0 2\n", "0-1 1-2 2-3 3-0 0-2"),
        ("3 3\n1 2\n2 3\n3 1\n", "1-2 2-3 3-1"),
        ("3 2\n1 2 30\n2 3 40\n", "1-2 2-3"),
        ("3 # nodes\n2 # links\n1 2 30\n2 3 40\n", "1-2 2-3"),
        ("3\n2\n1 2 30\n2 1 30\n2 3 40\n3 2 40\n", "1-2 2-3"),
        ("3,2\na,b\nb,c\n", "a-b b-c"),
        ("%%MatrixMarket matrix coordinate real\n3 3 2\n2 1 .5\n3 2 4\n", "2-1 3-2"),
        ("switches 2\nhosts 2\nh1 s1\ns1 s2\ns2 h2\n", "h1-s1 s1-s2 s2-h2"),
        ("Number of nodes: 3\nNUM_LINKS = 2\n0 1\n1 2\n", "0-1 1-2"),
        ("1 2\n2 3\n3 1\n", "1-2 2-3 3-1"),
        ("0 1\n1 2\n", "0-1 1-2"),
        ("Node,Target\nr1,r2\nr2,r3\n", "r1-r2 r2-r3"),
        ("Von,Nach\nr1,r2\nr2,r3\n", "r1-r2 r2-r3"),
        ("origem destino custo\n1 2 70\n2 3 80\n", "1-2 2-3"),
        ("Kabel;Von;Nach;km\nK1;Ulm;Hof;7\nK2;Hof;Aue;8\n", "Ulm-Hof Hof-Aue"),
        ("Device,Interface,Neighbor,Neighbor Interface\nr1,e1,r2,e1\nr2,e2,r3,e1\n", "r1-r2 r2-r3"),
        ("A Port,A Device,Z Port,Z Device\n1,r1,1,r2\n2,r2,1,r3\n", "r1-r2 r2-r3"),
        ("Switch,Port,Switch,Port,Speed\nr1,1,r2,1,1G\nr2,2,r3,1,1G\n", "r1-r2 r2-r3"),
        ("Gerät,Buchse,Ziel,Zielbuchse\nr1,Gi0/1,r2,Gi0/1\nr2,Gi0/2,r3,Gi0/1\n", "r1-r2 r2-r3"),
        ("r1 eth1 r2 eth1 1Gbps\nr2 eth2 r3 eth1 1Gbps\n", "r1-r2 r2-r3"),
        ("r1:eth1,r2:eth1\nr2:eth2,r3:xe-0/0/1\n", "r1-r2 r2-r3"),
        ("(a,b) 2.5\n(b,a) 2.5\n(b,c) 4.0\n(c,b) 4.0\n", "a-b b-c"),
        ("[('a', 'b', 3),\n ('b', 'c', 4)]\n", "a-b b-c"),
        ("(0, 0) (0, 1)\n(0, 1) (1, 1)\n", "(0, 0)-(0, 1) (0, 1)-(1, 1)"),
        ("(a;b) 2.5\n(b;c) 4\n", "a-b b-c"),
        ("a -- b\nb -- c\n", "a-b b-c"),
        ("| from | to |\n|---|---|\n| a | b |\n| b | c |\n", "a-b b-c"),
        (
            "Perth,+AU1 Darwin,+AU2 2\nPerth,+AU1 Perth,+AU3 1\n",
            "Perth,+AU1-Darwin,+AU2 Perth,+AU1-Perth,+AU3",
        ),
        ("Site 1,Site 2\nSite 1,Site 3\n", "Site 1-Site 2 Site 1-Site 3"),
        ("hub a 2,5\nhub b 1,5\n", "hub-a hub-b"),
        ("a\t\tb\nb\tc\nc d\n", "a-b b-c c-d"),
        ("0\t1 7\n0\t2 9\n", "0-1 0-2"),
        ("start mid\nmid end\nstart end\n", "start-mid mid-end start-end"),
        ('from,to\nA,"B\nwest"\nA,C\n', "A-B west A-C"),
        ("0 1 1\n1 0 1\n1 1 0\n", "0-1 0-2 1-2"),
        ("3\n0 1 0\n1 0 1\n0 1 0\n", "0-1 1-2"),
        ("[[0, 1, 0],\n [1, 0, 1],\n [0, 1, 0]]\n", "0-1 1-2"),
        (",p,q,r\np,0,10,0\nq,10,0,20\nr,0,20,0\n", "p-q q-r"),
        ("Distances\nkm;p;q;r\np;;10;\nq;;;20\nr;;;\n", "p-q q-r"),
        ("  A B C\nA - 1 -\nB 1 - 1\nC - 1 -\n", "A-B B-C"),
        ("A,B,C\n0,1,0\n1,0,1\n0,1,0\n", "A-B B-C"),
        ("A 0 1 0\nB 1 0 1\nC 0 1 0\n", "A-B B-C"),
        (",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n", "1-2 2-3"),
        ("0 4 999\n4 0 5\n999 5 0\n", "0-1 1-2"),
        ("0 4 inf\n4 0 5\ninf 5 0\n", "0-1 1-2"),
        ("0 1 1Gbps 2ms\n1 2 1Gbps 2ms\n2 3 1Gbps 2ms\n3 0 1Gbps 2ms\n", "0-1 1-2 2-3 3-0"),
    ],
)
def test_shapes(tmp_path, text, expected):
    assert wiring(load_text(tmp_path, "net.txt", text)) == expected


@pytest.mark.parametrize(
    ("text", "first", "second"),
    [
        ("3 2\n1 2\n1 3\n", "3-2 1-2 1-3", "1-2 1-3"),
        ("Von,Nach\nUlm,Hof\nHof,Aue\n", "Von-Nach Ulm-Hof Hof-Aue", "Ulm-Hof Hof-Aue"),
        ("1 1 2\n2 2 3\n3 3 1\n4 1 4\n", "4-1", "1-2 2-3 3-1 1-4"),
        ("2 4 6\n4 2 6\n6 2 4\n", "2-4 4-2 6-2", "2-4 2-6 4-6"),
        ("0 1 2\n1 0 3\n2 2 0\n", "0-1 0-2 1-2", "0-1"),
    ],
)
def test_two_readings_are_refused_and_each_option_picks_one(tmp_path, text, first, second):
    offered = re.findall(r"\((--.*?)\)", refusal(tmp_path, "net.txt", text))
    found = [
        wiring(load(tmp_path / "net.txt", **{flag[2:]: value}))
        for flag, value in map(shlex.split, offered)
    ]
    assert found == [first, second]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (
            "4\n5\n1 2 300\n2 3 450\n3 4 600\n",
            {},
            ":2: announces 5, but the rows below hold 4 nodes",
        ),
        ("4 9\n0 1\n1 2\n2 3\n", {}, "--format counted"),
        ("1 2 300 10\n2 3 450 10\n", {}, "--columns from,to,km,Mbps"),
        ("a b c\nb c\n", {}, "--format adjlist"),
        ("0 1 2\n1 2 3\n2 3\n", {}, "--format adjlist"),
        ("nodes 2\n0 a\n1 b\nlinks 1\n0 1\n", {}, ":4: 'links 1' seems to start another table"),
        ("a,b\nb,c\nsource,target\nc,a\n", {}, "above the header"),
        ("0 1 0 1 0\n1 0 1 0 0\n0 1 0 1 1\n", {}, "would need 5 rows, not 3"),
        ("0 1 0 1\n1 0 1 0\n", {"format": "matrix"}, "is not a matrix"),
        ('from,to\na,"b\nb,c\n', {}, ":2: a quote on this line is never closed"),
        ('from,to\na,"b\nb,c"\n', {}, ":2: a quote on this line is closed only"),
        ("node,A,B,C\nA,0,1,2\nB,1,0,#REF!\nC,2,3,0\n", {}, ":3: this looks like a matrix, but '#"),
        (",A,B,C\nA,0,1,2\nB,1,0,3\nC,2,3,0\nSum,3,4,5\n", {}, "the row 'Sum' has no column"),
        ("Ulm 48.1 9.9\nHof 50.3 11.9\nAue 50.5 12.7\n", {}, "seems to list nodes"),
        ("id,name\n1,Ulm\n2,Hof\n3,Aue\n", {}, "seems to list nodes"),
        ("x: y\ny: z\n", {}, "--format adjlist"),
        ("[(0,1),(1,2)]\n", {}, "net.txt"),
        ("a b 3\nb c 4\n", {"columns": "from,to,kms"}, "'kms' is not known"),
        ("a b 3\nb c 4\n", {"columns": "from,to"}, "3 cells under 2 headings"),
        ("a b\nb c\n", {"columns": "from,to,km"}, "names 3 columns, but the rows have 2"),
        ("a b 3\nb c 4\n", {"columns": "x,y,km"}, "from and to"),
        ("a,b\nb,c\n", {"delay_unit": "ms"}, "delay_unit: no delay"),
        ("a,b\nb,c\n", {"format": "matrx"}, "did you mean 'matrix'"),
        ("links: [[a, b]]\n", {"columns": "from,to"}, "columns: only a table"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, options, words):
    assert words in refusal(tmp_path, "net.txt", text, **options)


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";", "   "])
def test_the_delimiter_makes_no_difference(tmp_path, delimiter):
    text = "0 1 7\n1 2 9\n2 0 4\n".replace(" ", delimiter)
    topology = load_text(tmp_path, "net.txt", text)
    assert [link.weight for link in topology.links] == [7, 9, 4]
    assert has_note(topology, "--columns from,to,km")


def test_columns_say_what_bare_numbers_are(tmp_path):
    text = "3\n2\n1 2 300 10 x\n2 3 500 40 y\n"
    expected = [("1", "2", 10, 1.5), ("2", "3", 40, 2.5)]
    assert links(load_text(tmp_path, "n", text, columns="from,to,km,Mbps,-")) == expected
    document = {"topology": "n", "columns": ["from", "to", "km", "Mbps", "-"], "duration": "1s"}
    from qosnet.emulation.features.registry import read_scenario

    assert links(read_scenario(document, base=tmp_path).topology) == expected
    matrix = "0 300 0 0\n300 0 500 0\n0 500 0 0\n0 0 0 0\n"
    topology = load_text(tmp_path, "m", matrix, columns="from,to,km")
    assert (links(topology), len(topology.nodes)) == (
        [("0", "1", 1000, 1.5), ("1", "2", 1000, 2.5)],
        4,
    )


@pytest.mark.parametrize(
    "text",
    [
        "from,to,Mbps,reverse capacity (Mbps),weight,reverse_weight\nA,B,100,10,3,5\n",
        "A,Z,Capacity A->Z (Mbps),Capacity Z->A (Mbps),IGP metric,metric_ba\nA,B,100,10,3,5\n",
        "from,to,capacity,OSPF cost\nA,B,100Mbps,3\nB,A,10Mbps,5\n",
        "from,to,capacity,cost,weight\nA,B,100Mbps,9,1.5\nB,A,10Mbps,9,2.5\n",
    ],
)
def test_each_direction_keeps_its_figures(tmp_path, text):
    (link,) = load_text(tmp_path, "net.csv", text).links
    assert [(end.capacity_bps, end.weight) for end in link.ends()] == [(10**8, 3), (10**7, 5)]


def test_other_columns_are_read_or_named(tmp_path):
    text = "from,to,loss (%),jitter,srlg,cost,owner\nA,B,1,2ms,d1;d2,free,me\nb,A,0,,,0,me\n"
    topology = load_text(tmp_path, "net.csv", text)
    link = topology.links[0]
    assert (link.loss, link.jitter_ns, link.risks, link.weight) == (0.01, 2e6, ("d1", "d2"), 1)
    for words in ("'cost' is left out", "'owner'", "'B' and 'b' differ only in letter case"):
        assert has_note(topology, words)


def weighted(topology):
    known = names(topology)
    return {(frozenset((known[x.a], known[x.b])), x.weight) for x in topology.links}


@pytest.mark.parametrize("seed", range(40))
def test_what_networkx_writes_is_read_back_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(rng.randint(4, 12), 2 + seed % 2 * 2, 0.5, seed=seed)
    for a, b in graph.edges:
        graph[a][b]["weight"] = rng.randint(2, 60)
    expected = {(frozenset((str(a), str(b))), w) for a, b, w in graph.edges(data="weight")}
    delimiter = rng.choice(" \t,;")
    rows = "\n".join(nx.generate_edgelist(graph, delimiter, data=["weight"]))
    square = nx.to_numpy_array(graph)
    for text in (
        rows,
        f"{len(graph)}{delimiter}{graph.size()}\n{rows}",
        f"{len(graph)}\n{graph.size()}\n{rows}",
        "\n".join(delimiter.join(f"{x:.18e}" for x in row) for row in square),
    ):
        assert weighted(load_text(tmp_path, "net.txt", text)) == expected
    nx.write_adjlist(graph, tmp_path / "net.adj")
    assert weighted(load(tmp_path / "net.adj", format="adjlist")) == {(e, 1) for e, _ in expected}
    try:
        plain = load_text(tmp_path, "net.txt", "\n".join(nx.generate_edgelist(graph, data=False)))
    except InputError as error:
        assert "may be" in str(error)
    else:
        assert weighted(plain) == {(edge, 1) for edge, _ in expected}


def test_a_matrix_keeps_to_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 2)
    assert "too many nodes" in refusal(tmp_path, "m", "0 1 1\n1 0 1\n1 1 0\n")
    monkeypatch.setattr(limits, "MAX_RECORDS", 2)
    assert "too many rows" in refusal(tmp_path, "m", "a b\n" * 9)
