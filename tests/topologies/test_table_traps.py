"""Tables that look like edge lists at first sight, and would load as another network."""

import pytest
from topology_samples import has_note, links, load_text, names, refusal


def wiring(topology):
    return " ".join(f"{a}-{b}" for a, b, _, _ in links(topology))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A-B 3\nB-C 3\nC-A 3\n", ":1: 'A-B' seems to hold both ends"),
        ("1-2,100\n2-3,100\n3-1,200\n", "both ends"),
        ("hub-a 10Mbps\nhub-b 10Mbps\n", "both ends"),
        ("r1:r2 delay=3ms\nr2:r3 delay=4ms\n", "both ends"),
        ("A B,C\nB A,C\nC A,B,D\nD C\n", ":1: 'B,C' seems to hold a node and something more"),
        ("A B:3\nB C:4\nC A:5\n", "something more"),
        ("A,B 3\nB,C 4\nC,A 3\nC,D 5\n", "something more"),
        ("A: B, D\nB: C, A\nC: D, B\nD: A, C\n", "--format adjlist"),
        ("Device,Port,Peer,Peer Port\na,1,b,1\na,2,-,-\n", ":3: '-' seems to stand for no node"),
        ("from,to\na,b\nb,nan\n", "no node"),
        ("switch s1\nswitch s2\nhost h1\ns1 s2\nh1 s1\n", "seem to declare nodes"),
        ("0 10 20\n1 30 40\n2 10 60\n3 70 80\n", "seems to list nodes"),
    ],
)
def test_cells_that_are_no_names_are_refused(tmp_path, text, words):
    assert words in refusal(tmp_path, "net.txt", text)
    assert load_text(tmp_path, "net.txt", text, format="edgelist").links


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1;\n1 2;\n2 0;\n", "0-1 1-2 2-0"),
        ("a b,\nb c,\nc a\n", "a-b b-c c-a"),
        ("1 2 5\n2 3 4\n3 1 7\n-1 -1 -1\n", "1-2 2-3 3-1"),
        ("1 2\n2 3\n3 1\n0 0\n", "1-2 2-3 3-1"),
        ("A B 4\nB C 2\nEND\n", "A-B B-C"),
        ("switch h1\nswitch h2\n", "switch-h1 switch-h2"),
        ("NA,EU\nEU,Nan\n", "NA-EU EU-Nan"),
        ("rack-1 7\nrack-2 7\n", "rack-1-7 rack-2-7"),
        ("Site 1,Site 2\nSite 3,Site 4\n", "Site 1-Site 2 Site 3-Site 4"),
        ("1 Ulm\n2 Bad Hof\n3 Aue\n#\n1 2 10 Gbps\n2 3\n", "Ulm-Bad Hof Bad Hof-Aue"),
        ("1 2\n2 3\n#\n3 1\n", "1-2 2-3 3-1"),
        ("StartDevice,StartPort,EndDevice,EndPort\na,e0,b,e1\nb,e4,c,e2\n", "a-b b-c"),
        ("0 4 1e9\n4 0 5\n1e9 5 0\n", "0-1 1-2"),
        ("a b\nb a\nb c\nc b\nc a\n", "a-b b-c c-a"),
    ],
)
def test_only_the_network_is_read(tmp_path, text, expected):
    topology = load_text(tmp_path, "net.txt", text)
    assert wiring(topology) == expected
    assert all(name in expected for name in names(topology))


@pytest.mark.parametrize("text", ["A B,C\nB A,C\nC A,B\n", "A: B, C\nB: A, C\nC: A, B\n"])
def test_neighbours_may_have_their_own_separator(tmp_path, text):
    assert wiring(load_text(tmp_path, "net.txt", text, format="adjlist")) == "A-B A-C B-C"


@pytest.mark.parametrize("row", ["{},{},{},{}", "{}:{},{}:{}"])
@pytest.mark.parametrize(
    ("cables", "expected"),
    [
        (["a Gi0/1 b Gi0/2", "b GigabitEthernet0/2 a Gi0/1", "b Gi0/3 c Gi0/1"], "a-b b-c"),
        (["a Gi0/1 b Gi0/1", "b Gi0/2 a Gi0/2"], "a-b b-a"),
    ],
)
def test_ports_tell_one_cable_from_two(tmp_path, row, cables, expected):
    text = "\n".join(row.format(*cable.split()) for cable in cables)
    assert wiring(load_text(tmp_path, "net.csv", text)) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a b\nb a\nb c\nc d\n", "1 pair of opposite lines as parallel links"),
        ("1.0 2.0\n2.0 3.0\n3 1\n", "'3.0' and '3' may be one node"),
        ("0 1 16 4\n1 0 2 16\n16 2 0 3\n4 16 3 0\n", "if 16 means no link"),
    ],
)
def test_doubts_are_noted(tmp_path, text, words):
    assert has_note(load_text(tmp_path, "net.txt", text), words)


def test_tgf_is_checked(tmp_path):
    assert ":4: unknown node '3'" in refusal(tmp_path, "net.tgf", "1 a\n2 b\n#\n1 3\n")
    assert "needs two nodes" in refusal(tmp_path, "net.tgf", "1 a\n2 b\n#\n1\n")
    assert "only `#`" in refusal(tmp_path, "net.tgf", "1 a\n2 b\n")
