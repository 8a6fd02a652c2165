"""What is peculiar to the files of Rocketfuel, SNDlib and p4app."""

import pytest
from topology_samples import has_note, load_text, refusal

from qosnet.topologies import InputError, load


def write_map(folder, weights):
    (folder / "latencies.intra").write_text("a,+X b,+Y 4\nb,+Y a,+X 4\nb,+Y c 7\nc b,+Y 7\n")
    (folder / "weights.intra").write_text(weights)


def test_a_rocketfuel_folder_gives_delays_and_weights(tmp_path):
    write_map(tmp_path, "c b,+Y 1\nb,+Y c 2.5\nb,+Y a,+X 3\na,+X b,+Y 3\n")
    found = [[(e.delay_ns, e.weight) for e in link.ends()] for link in load(tmp_path).links]
    assert found == [[(4e6, 6), (4e6, 6)], [(7e6, 5), (7e6, 2)]]
    assert has_note(load(tmp_path / "weights.intra"), "name its folder")
    assert not has_note(load(tmp_path), "name its folder")


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ("a,+X b,+Y 3\nb,+Y a,+X 3\n", "weights.intra: has no link 'b,.Y' - 'c'"),
        ("a,+X b,+Y 3\nb,+Y c 3\nc a,+X 1\n", "latencies.intra: has no link 'c' - 'a,.X'"),
    ],
)
def test_rocketfuel_files_must_agree(tmp_path, weights, words):
    write_map(tmp_path, weights)
    with pytest.raises(InputError, match=words):
        load(tmp_path)


def test_a_small_drawing_gives_no_delays(tmp_path):
    nodes = "".join(f"n{n} ( {4 * n} {n % 3} )\n" for n in range(10))
    text = f"NODES (\n{nodes})\nLINKS (\nL ( n0 n9 ) 10 0 0 0 ( )\n)\n"
    for topology in (load_text(tmp_path, "net.txt", text), load("sndlib/india35")):
        assert {link.delay_ns for link in topology.links} == {1_000_000}
        assert has_note(topology, "only for drawing")
        assert all(node.position for node in topology.nodes)


def test_a_p4app_without_a_network_says_so(tmp_path):
    text = '{"program": "a.p4", "targets": {"custom": {"program": "topo.py"}}}'
    assert "a script or another file" in refusal(tmp_path, "p4app.json", text)
