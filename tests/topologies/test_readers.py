import json

import networkx as nx
import pytest
from topology_samples import (
    REAL_FILES,
    SAMPLES,
    has_note,
    links,
    load_text,
    names,
    needs_real_files,
    refusal,
    substance,
)

from qosnet.topologies import Demand, InputError, Link, Node, Topology, load
from qosnet.topologies.readers import hub
from qosnet.topologies.text import limits
from qosnet.topologies.writers import WRITERS

WITHOUT_CAPACITY = ("latencies.intra", "lab.clab.yml", "lab.conf")
WITHOUT_DELAY = ("sndlib.txt", "sndlib.xml", "lab.clab.yml", "lab.conf")


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_same_network(tmp_path, name):
    capacities = (1000, 1000) if name in WITHOUT_CAPACITY else (100, 2500)
    assert links(load_text(tmp_path, name, SAMPLES[name])) == [
        ("A", "Köln", capacities[0], 1 if name in WITHOUT_DELAY else 2.5),
        ("Köln", "C", capacities[1], 1),
    ]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_way_a_file_is_saved_or_named_makes_no_difference(tmp_path, name):
    text = SAMPLES[name]
    clean = substance(load_text(tmp_path, name, text))
    for content in (
        *(text.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1")),
        text.replace("\n", "\r\n"),
        text.replace("\n", "\r"),
        "\n" + text.replace("\n", "\n\n"),
        text.replace("ö", "o\u0308", 1).replace(" ", "\u00a0"),
        text.replace("  ", "\t"),
    ):
        assert substance(load_text(tmp_path, name, content)) == clean
    for other in (name.partition(".")[0], name.partition(".")[0] + ".gml"):
        assert substance(load_text(tmp_path, other, text)) == clean


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "net.json"])
def test_letter_case_matters_only_in_names(tmp_path, name):
    text = SAMPLES[name].upper().replace("&#246;", "Ö").replace("HOST:", "host:")
    shouted = load_text(tmp_path, name, text.replace('<?XML VERSION="1.0" ENCODING="UTF-8"?>', ""))
    assert shouted.links == load_text(tmp_path, name, SAMPLES[name]).links


@pytest.mark.parametrize("name", ["net.yaml", "net.json", "sndlib.txt", "sndlib.xml"])
def test_demands_come_with_the_file_or_apart(tmp_path, name):
    own = load_text(tmp_path, name, SAMPLES[name])
    other = load_text(tmp_path, "other.csv", "C,Köln\nKöln,A\n", demands=tmp_path / name)
    assert own.demands_in_bps == other.demands_in_bps == name.startswith("sndlib")
    if name.startswith("sndlib"):
        assert own.demands == other.demands[::-1] == (Demand(0, 2, 5e6), Demand(2, 0, 5e6))
    else:
        assert (own.demands, other.demands) == ((Demand(0, 2, 5),), (Demand(2, 0, 5),))


@pytest.mark.parametrize(
    "text",
    [
        "DEMANDS 1\nlabel src dest bw\nd0 0 2 0.0025\n",
        "Traffic\n\nDemand;From;To\n2,5;n0;n2\n",
        "n0 n2 2.5\n",
        "demands:\n  - {from: n0, to: n2, volume: 2.5}\n",
    ],
)
def test_files_of_demands(tmp_path, text):
    (tmp_path / "matrix").write_text(text)
    assert load("ring:3", demands="matrix", base=tmp_path).demands == (Demand(0, 2, 2.5),)
    with pytest.raises(InputError, match=r"matrix:\d.* node"):
        load("line:2", demands=tmp_path / "matrix")


def test_what_real_files_contain_is_mended_and_counted(tmp_path):
    labels = ["X", "X", "", "X_2", 'Say "hi", ok', "a\x1b[0m", "y" * 60]
    nodes = "".join(f'node [ id {n} label "{label}" ]\n' for n, label in enumerate(labels))
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in ("01", "10", "22", "34"))
    topology = load_text(tmp_path, "x.gml", f"graph [\n{nodes}{edges}]")
    assert names(topology) == ["X", "X_3", "n2", "X_2", 'Say "hi", ok', "a [0m", "y" * 60]
    assert topology.links_between(1, 0) == [0, 1]
    assert topology.components() == [[0, 1], [2], [3, 4], [5], [6]]
    for words in ("1 self-loop", "1 repeated name", "1 unlabelled", "3 links with none", "5 parts"):
        assert has_note(topology, words)
    assert has_note(topology, "agree with SP; try --capacity")
    varied = load(topology, capacity="1Mbps..9Mbps", delay="1ms")
    assert not any(has_note(varied, words) for words in ("capacit", "delay"))


@pytest.mark.parametrize(
    "text",
    [
        "Backbone, 2024\n\n;;\nFrom;To;Capacity [Mbit/s];Delay (ms)\nA;B;1.500;2,5\n;;;\n",
        "sep=;\nsrc;dst;bw_gbps;latency_us\nA;B;1,5;2500\n",
        "Site\tDelay in ms\tNode B\tNode A\tLink speed\nx\t2.5\tB\tA\t1.5 GBPS\n",
        'source,target,capacity,delay\n,,Mbps,(ms)\nA,B,"1,500",2.5\n',
        "# source target capacity (Mbps) distance (km)\nA B 1500 500\n",
        "My network\nA,B,2.5ms,1.5Gbps\n",
        "A B 1500 Mbps 2.5 ms\n",
        "City1,City2,km,Gbps\nA,B,500,1.5\n",
        "from,to,speed,delay\nA,B,1.5G,2.5ms\n",
        "from,to,speed,delay\nA,B,3x500M,2.5ms\n",
        "Router|Neighbour|Bandwidth|Delay\nA|B|1500Mbps|2.5ms\nB|A|2Gbps|1ms\n",
    ],
)
def test_edge_lists_as_people_save_them(tmp_path, text):
    assert links(load_text(tmp_path, "x.csv", text)) == [("A", "B", 1500, 2.5)]


@pytest.mark.parametrize(
    ("delimiter", "name"), [(" ", "Köln"), (" ", (0, 1)), (",", "New York"), ("\t", "a, b")]
)
def test_edge_lists_as_networkx_writes_them(tmp_path, delimiter, name):
    graph = nx.Graph([("A", name, {"capacity": 10, "delay": 2}), (name, "C", {})])
    nx.write_edgelist(graph, tmp_path / "net.txt", delimiter=delimiter)
    assert links(load(tmp_path / "net.txt")) == [("A", str(name), 10, 2), (str(name), "C", 1000, 1)]


@pytest.mark.parametrize("line", ["New York C {}", "B C {'bw': open('x')}", "B C {1}", "B C"])
def test_a_networkx_edge_that_cannot_be_read_is_refused(tmp_path, line):
    assert ":2: expected two nodes" in refusal(tmp_path, "net.txt", f"A B {{}}\n{line}\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A,B\nC,D\nD,E\n", ["A", "B", "C", "D", "E"]),
        ("node1,node2\nnode3,node4\nnode4,node3\n", ["node1", "node2", "node3", "node4"]),
        ("Node 1,Node 2\nRome,Oslo\nOslo,Bern\n", ["Rome", "Oslo", "Bern"]),
        ("u,v\n1,2\n2,3\n", ["1", "2", "3"]),
        ("A,B\nsource,B\n", ["A", "B", "source"]),
    ],
)
def test_a_header_is_told_from_a_first_link(tmp_path, text, expected):
    assert names(load_text(tmp_path, "x.csv", text)) == expected


def test_yed_groups_and_labels(tmp_path):
    def node(key, label):
        return f'<node id="{key}"><data key="g"><y:NodeLabel>{label}</y:NodeLabel></data>'

    text = (
        f'<graphml><graph edgedefault="directed">{node("g", "west")}<graph>{node("a", "A")}</node>'
        f'</graph></node>{node("b", "B")}</node><edge source="a" target="b"/></graph></graphml>'
    )
    topology = load_text(tmp_path, "x.graphml", text)
    assert [(n.name, n.group) for n in topology.nodes] == [("A", ("west",)), ("B", ())]
    assert has_note(topology, "made 1 one-way link two-way")


def test_as_numbers_become_groups(tmp_path):
    topology = load_text(tmp_path, "net.brite", SAMPLES["net.brite"])
    assert [node.group for node in topology.nodes] == [("7",), ("7",), ("8",)]


def test_rocketfuel_router_maps(tmp_path):
    text = (
        "1 @Perth,+AU + bb (1) &1 -> <2> {-9} =r1.example r0\n"
        "2 @? (1) -> <1> =r2.example r1\n-9 =outside.example r2\n"
    )
    assert links(load_text(tmp_path, "map", text)) == [("Perth,+AU1", "2", 1000, 1)]


def test_networkx_graphs_and_the_files_that_networkx_writes(tmp_path):
    graph = nx.MultiGraph(nx.grid_2d_graph(2, 3))
    graph.add_edge((0, 0), (0, 1))
    nx.set_edge_attributes(graph, 10, "bw")
    direct = load(graph)
    assert has_note(direct, "bare numbers as Mbps on 8 links")
    assert links(direct) == [(str(a), str(b), 10, 1) for a, b in graph.edges()]
    nx.write_graphml(graph, tmp_path / "g.graphml")
    nx.write_gml(nx.relabel_nodes(graph, str), tmp_path / "g.gml")
    (tmp_path / "g.json").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
    for path in tmp_path.iterdir():
        assert sorted(links(load(path))) == sorted(links(direct))
    assert len(load(graph.to_directed()).links) == 8


def test_mininet_classes(tmp_path, capsys):
    pytest.importorskip("mininet.topo")
    (tmp_path / "my.py").write_text(
        "from mininet.topo import Topo\n"
        "print('hello')\n"
        "class Star(Topo):\n"
        "    def build(self, n=1, bw=10):\n"
        "        hub = self.addSwitch('s1')\n"
        "        for i in range(n):\n"
        "            self.addLink(self.addHost(f'h{i}'), hub, bw=bw / 1, delay='5ms', loss=1)\n"
        "topos = {'star': Star}\n"
    )
    for source in ("my.py", "my.py:Star", "my.py:star"):
        assert links(load(source, base=tmp_path)) == [("h0", "s1", 10, 5)]
    assert [link[2] for link in links(load("my.py:Star,2,bw=0.5", base=tmp_path))] == [0.5, 0.5]
    assert capsys.readouterr().out == ""
    with pytest.raises(InputError, match="did you mean 'star'"):
        load("my.py:Stra", base=tmp_path)
    with pytest.raises(InputError, match=r"my.py:7: the script raised TypeError"):
        load("my.py:Star,bw=fast", base=tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("net.yaml", "100Mbps", "0", ":8: links.0.capacity: a capacity must be above zero"),
        ("net.yaml", "2.5ms", "-2ms", "negative: a time cannot be (link 'A' - 'Köln')"),
        ("net.yaml", "buffer", "bufer", "did you mean 'buffer'"),
        ("net.yaml", "[A, Köln, C]", "[A, C, Köln]", "there is no link 'A' - 'C'"),
        ("net.yaml", "defaults:", "format: 2\nnew:", "upgrade qosnet"),
        ("net.yaml", "defaults:", "topology:", "is a scenario"),
        ("net.gml", "100000000.0", "NaN", ":6: link 'A' - 'Köln': capacity: 'NaN' is not a finite"),
        ("net.gml", "id 2", "id 1", ":5: node '1' is defined twice"),
        ("net.gml", "]\n]", "]", "cut short"),
        ("net.gml", "graph [", "graph [" + " a [" * 60, "nested too deeply"),
        ("net.graphml", "<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml ', "entities"),
        ("net.graphml", "<node id=", "<a>" * 60 + "<node id=", "nested too deeply"),
        ("net.graphml", ">100<", ">0<", "link 'A' - 'Köln': a capacity must be above zero"),
        ("net.json", "1e8", "Infinity", "not a finite rate"),
        ("net.csv", " (Mbps)", "", ":2: link 'A' - 'Köln': the capacity '100' has no unit"),
        ("net.csv", "Mbps", "parsecs", "unknown unit"),
        ("net.csv", "2.5ms", "2,5ms", "5 cells under 4 headings"),
        ("net.csv", "100,2.5ms", '"1,500",2ms', "ambiguous"),
        ("net.graph", "e3 2 1 1 2500000 1000\n", "", "4 edges are announced, but 3 follow"),
        ("net.brite", "100.0", "-100.0", "negative"),
        ("sndlib.txt", "( A C )", "( A Koln )", ":12: unknown node 'Koln'; did you mean 'Köln'"),
        ("lab.clab.yml", '"A:eth1"', '"Z:eth1"', ":8: topology.links.0: unknown node 'Z'"),
    ],
    ids=lambda text: text[:12],
)
def test_faults_are_refused_with_their_place(tmp_path, name, old, new, words):
    message = refusal(tmp_path, name, SAMPLES[name].replace(old, new))
    assert message.startswith(str(tmp_path / name))
    assert words in message


@pytest.mark.parametrize("name", SAMPLES)
def test_every_reader_keeps_to_the_limits(tmp_path, name, monkeypatch):
    monkeypatch.setattr(limits, "MAX_NODES", 2)
    assert "too many nodes" in refusal(tmp_path, name, SAMPLES[name])


def test_files_that_are_too_large_or_no_text(tmp_path):
    with (tmp_path / "huge.gml").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit is 64 MB"):
        load(tmp_path / "huge.gml")
    assert "save it as CSV" in refusal(tmp_path, "net.xlsx", b"PK\x03\x04")
    assert "is empty" in refusal(tmp_path, "net.gml", "\n")


@pytest.mark.parametrize("link", [Link(0, 0), Link(0, 2), Link(0, 1, 0), Link(0, 1, 1, -1)])
def test_a_topology_built_by_hand_is_checked(link):
    with pytest.raises(InputError, match=r"^links\.0: "):
        load(Topology((Node("A"), Node("B")), (link,)))


def assert_converts_without_loss(topology, folder):
    for kind, write in WRITERS.items():
        again = load_text(folder, f"copy.{kind}", write(topology))
        assert (again.name, substance(again)) == (topology.name, substance(topology))


def test_conversion_loses_nothing(tmp_path):
    odd = ["NO", "1.10", "null", "~", "a: b, [c]", "<x> & 'y'", '"', "#1", "Köln 😀", "<<"]
    document = {
        "name": "odd: one",
        "nodes": {
            name: {"group": f"null.{n % 2}", "d": f"{n}ns", "position": [n / 3, 1e-7]}
            for n, name in enumerate(odd)
        },
        "defaults": {"capacity": "1bps..1Gbps", "delay": "0..1s", "c": "0"},
        "links": [[odd[0], name] for name in odd[1:] * 2],
        "prohibited_turns": [[odd[1], odd[0], odd[2]]],
        "demands": [[odd[2], odd[3], 1 / 3]],
    }
    topology = load(document)
    assert names(topology) == odd
    assert_converts_without_loss(topology, tmp_path)
    theirs = nx.read_graphml(tmp_path / "copy.graphml")
    assert list(theirs) == odd
    assert theirs.size("capacity_bps") == sum(link.capacity_bps for link in topology.links)


def test_named_networks_match_topohub():
    import topohub

    for name in [name for name in hub.names()[::40] if not name.startswith("sndlib")]:
        ours, theirs = load(name.upper()), topohub.get(name)
        assert len(ours.nodes) == len(theirs["nodes"])
        assert [link.delay_ns for link in ours.links] == [
            round(edge["dist"] * 5000) for edge in theirs["edges"]
        ]
    assert len(load("sndlib/germany50").demands) == 2 * 662


@needs_real_files
def test_real_files_have_their_counts_and_convert(tmp_path):
    for name, expected in json.loads((REAL_FILES / "expected.json").read_text()).items():
        path = REAL_FILES / name
        if "nodes" not in expected:
            network = path.with_name(path.name.partition(".")[0] + ".graph")
            assert len(load(network, demands=path).demands) == expected["demands"]
            continue
        topology = load(path, mirror_demands=False)
        pairs = {frozenset((link.a, link.b)) for link in topology.links}
        assert {
            "nodes": len(set(names(topology))),
            "links": len(topology.links) + expected["self_loops"],
            "components": len(topology.components()),
            "self_loops": expected["self_loops"],
            "extra_parallel_links": len(topology.links) - len(pairs),
            "demands": len(topology.demands),
        } == {"demands": 0} | expected, name
        assert_converts_without_loss(topology, tmp_path)


@needs_real_files
def test_delays_from_coordinates_agree_with_topohubs_distances():
    ours, theirs = links(load(REAL_FILES / "sndlib/germany50.txt")), links(load("sndlib/germany50"))
    expected = {frozenset(link[:2]): link[3] for link in theirs}
    assert {frozenset(link[:2]): link[3] for link in ours} == pytest.approx(expected, rel=0.01)
