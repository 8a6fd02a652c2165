"""Weights, directions and traffic matrices reach the topology as their files give them."""

import json

import pytest
from topology_samples import (
    REAL_FILES,
    SAMPLES,
    has_note,
    links,
    load_text,
    needs_real_files,
    substance,
)

from qosnet.emulation.features.registry import read_scenario
from qosnet.topologies import InputError, load
from qosnet.topologies.readers import hub
from qosnet.topologies.writers import WRITERS


def matrix(topology):
    return {(each.source, each.destination): each.volume for each in topology.demands}


def with_demands(folder, text, network="ring:3", **options):
    (folder / "demands.txt").write_text(text)
    return load(network, demands=folder / "demands.txt", **options)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0 1 2\n3 0 0\n0 4.5 0\n", None),
        ("3\n0\t1\t2\n3\t0\t0\n0\t4.5\t0\n", None),
        (",n2,n1,n0\nn0,2,1,\nn1,,-,3\nn2,,4.5,0\n", None),
        ("Gbps;n0;n1;n2\nn0;0;1;2\nn1;3;0;0\nn2;0;4,5;0\n", 1e9),
        ("# peak hour, in Mbit/s\n0 1 2\n3 0 0\n0 4.5 0\n", 1e6),
        ("n0 n1 n2\n0 1kbps 2kbps\n3kbps 0 0\n0 4.5kbps 0\n", 1e3),
        ("from,to,demand (Mbps),note\nn0,n1,1,x\nn0,n2,2\nn1,n0,3\nn2,n1,4500kbps\n", 1e6),
        ("src,dst,Mbps\nn0,n1,1\nn0,n2,2\nn1,n0,3\nn2,n1,4.5\n", 1e6),
        ("4\nn0 n1 1\nn0 n2 2\nn1 n0 3\nn2 n1 4.5\n", None),
        ("Von,Nach,Menge\nn0,n1,1\nn0,n2,2\nn1,n0,3\nn2,n1,4.5\n", None),
        ("DEMANDS 4\na 0 1 1\nb 0 2 2\nc 1 0 3\nd 2 1 4.5\n", 1e3),
        ("demands: [[n0, n1, 1bps], [n0, n2, 2bps], [n1, n0, 3bps], [n2, n1, 4.5bps]]", 1),
    ],
)
def test_volumes_have_their_files_unit_and_keep_it_when_converted(tmp_path, text, unit):
    topology = with_demands(tmp_path, text)
    volumes = {(0, 1): 1, (0, 2): 2, (1, 0): 3, (2, 1): 4.5}
    assert matrix(topology) == {pair: volume * (unit or 1) for pair, volume in volumes.items()}
    assert topology.demands_in_bps == bool(unit)
    for kind, write in WRITERS.items():
        assert substance(load_text(tmp_path, f"x.{kind}", write(topology))) == substance(topology)


def test_a_matrix_without_labels_follows_the_nodes_numbers(tmp_path):
    network = load_text(tmp_path, "net.txt", "10 2\n2 1\n")
    topology = with_demands(tmp_path, "0 0 7\n0 0 0\n5 0 0\n", network)
    assert matrix(topology) == {(2, 0): 7, (0, 2): 5}
    with pytest.raises(InputError, match="4 rows for 3 nodes"):
        with_demands(tmp_path, "0 1 1 1\n" * 4)
    with pytest.raises(InputError, match="every demand a unit, or none"):
        with_demands(tmp_path, "n0 n1 5\nn1 n0 5Mbps\n")


def test_half_a_matrix_is_mirrored_and_a_few_flows_are_not(tmp_path):
    half = "0 1 2\n0 0 3\n0 0 0\n"
    whole = with_demands(tmp_path, half)
    assert matrix(whole) == matrix(with_demands(tmp_path, "0 1 2\n1 0 3\n2 3 0\n"))
    assert has_note(whole, "mirrored 3") and has_note(whole, "--no-mirror-demands")
    assert len(with_demands(tmp_path, half, mirror_demands=False).demands) == 3
    flows = "n0 n1 5\nn0 n2 5\n"
    assert len(with_demands(tmp_path, flows).demands) == 2
    assert len(with_demands(tmp_path, flows, mirror_demands=True).demands) == 4


def test_a_native_file_is_never_mirrored_unasked(tmp_path):
    one_way = load("sndlib/polska", mirror_demands=False)
    for kind, write in WRITERS.items():
        assert load_text(tmp_path, f"x.{kind}", write(one_way)).demands == one_way.demands
    scenario = read_scenario({"topology": "sndlib/polska", "mirror_demands": False})
    assert len(scenario.topology.demands) == 66


def test_named_sndlib_networks_send_both_ways_and_take_no_delay_from_a_drawing():
    networks = {name: load(name) for name in hub.names("sndlib")}
    assert sum(has_note(each, "mirrored") for each in networks.values()) == 10
    drawn = [each for each in networks.values() if has_note(each, "only for drawing")]
    assert len(drawn) == 12
    assert {link.delay_ns for each in drawn for link in each.links} == {1_000_000}
    polska = networks["sndlib/polska"]
    assert matrix(polska)[polska.node_id("Bydgoszcz"), polska.node_id("Gdansk")] == 195e6


def test_sndlibs_optional_fields_and_units(tmp_path):
    text = SAMPLES["sndlib.txt"].replace("50.76 )", "50.76 ) () ()").replace(") 1 5.", ") 4 5.")
    assert matrix(load_text(tmp_path, "x", text))[0, 2] == 20e6
    text = text.replace("NODES (", "META (\n unit = GBITPERSEC\n)\nNODES (")
    topology = load_text(tmp_path, "x", text)
    assert (matrix(topology)[0, 2], topology.links[0].capacity_bps) == (20e9, 100e9)
    text = SAMPLES["sndlib.xml"].replace("<demandV", "<routingUnit>4</routingUnit><demandV")
    assert matrix(load_text(tmp_path, "x", text))[0, 2] == 20e6


def test_repetita_keeps_each_direction_and_takes_a_unit_for_delays(tmp_path):
    text = SAMPLES["net.graph"].replace("e1 1 0 1 100000 2500", "e1 1 0 7 50000 3")
    there, back = load_text(tmp_path, "x.graph", text, delay_unit="ms").links[0].ends()
    assert (there.weight, there.capacity_bps, there.delay_ns) == (1, 100e6, 2500e6)
    assert (back.weight, back.capacity_bps, back.delay_ns) == (7, 50e6, 3e6)


def test_rocketfuels_half_weights_keep_their_ratios(tmp_path):
    text = "A,+X B,+Y 2.5\nB,+Y A,+X 3\nB,+Y C,+Y 1\nC,+Y B,+Y 1\n"
    topology = load_text(tmp_path, "weights.intra", text)
    assert [end.weight for link in topology.links for end in link.ends()] == [5, 6, 2, 2]
    assert has_note(topology, "multiplied all by 2")
    assert links(load(tmp_path / "weights.intra", delay_unit="ms"))[0][3] == 2.5


def test_numpys_numbers_in_a_networkx_edge_list(tmp_path):
    text = "0 1 {'capacity': np.float64(10.0)}\n1 2 {'capacity': np.int64(20)}\n"
    assert [link[2] for link in links(load_text(tmp_path, "x.edgelist", text))] == [10, 20]


@needs_real_files
def test_sndlibs_own_files_agree_with_topohub():
    counts = json.loads((REAL_FILES / "expected.json").read_text())
    for file in ("polska.txt", "germany50.txt", "germany50.xml"):
        ours = load(REAL_FILES / "sndlib" / file)
        assert len(ours.demands) == 2 * counts[f"sndlib/{file}"]["demands"]
        assert matrix(ours) == matrix(load(f"sndlib/{file.partition('.')[0]}"))
