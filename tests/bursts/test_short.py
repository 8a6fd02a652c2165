import pytest
from burst_rig import FIGURE_1, BurstRig, network
from rig import MBPS, MS

from qosnet.protocols.bursts.events import BurstDelivered
from qosnet.protocols.bursts.messages import BurstAck, BurstData, BurstRelease, BurstReserve
from qosnet.protocols.registry import CODEC


def test_data_follows_the_reservation_at_once_and_the_release_comes_last():
    rig = BurstRig("AB BC BX XC")
    rig.fill("BC")
    name = rig.send("ABC", form="short", packets=5, hold=10 * MS)
    assert len(rig.messages(BurstReserve)) == len(rig.messages(BurstData)) == 1
    rig.run(5 * MS)
    [entry] = rig.table("B", "bypass")
    assert (entry["burst"], rig.names(entry["via"])) == (name, ["X", "C"])
    assert rig.packets(name) == (5, 5, 0)
    last_link = [
        m for link, m in rig.crossed(BurstReserve | BurstData | BurstRelease) if link == "XC"
    ]
    assert list(map(type, last_link)) == [BurstReserve, *[BurstData] * 5, BurstRelease]
    assert {"".join(rig.names(packet.route)) for packet in last_link[1:-1]} == {"ABXC"}
    assert not rig.messages(BurstAck)
    assert rig.table("B", "bypass") == rig.held() == []


def test_a_refusal_leaves_a_null_entry_and_stops_the_source():
    rig = BurstRig("AB BC CD")
    rig.fill("CD")
    name = rig.send("ABCD", form="short", packets=50)
    rig.run(3 * MS)
    assert [entry["port"] for entry in rig.table("C", "bypass")] == [None]
    assert rig.outcome(name).cause == "bandwidth"
    assert rig.held() == []
    sent, delivered, _ = rig.packets(name)
    assert (sent <= 5, delivered) == (True, 0)
    assert rig.table("C", "bypass") == []


@pytest.mark.parametrize(("bypass", "expected"), [("eager", "SD"), ("lazy", "SID"), ("off", "SID")])
@pytest.mark.parametrize("form", ["short", "unreserved"])
def test_the_preferred_segment_is_taken_though_the_planned_one_has_room(form, bypass, expected):
    rig = BurstRig(FIGURE_1, bypass=bypass)
    rig.fill("ID", 50 * MBPS)
    name = rig.send("SID", MBPS, form=form, packets=5)
    assert rig.packets(name) == (5, 5, 0)
    assert {link for link, _ in rig.crossed(BurstData)} == {
        expected[i : i + 2] for i in range(len(expected) - 1)
    }


@pytest.mark.parametrize(("form", "reordered"), [("short", 0), ("unreserved", 3)])
def test_only_the_unreserved_form_is_reordered(form, reordered):
    topology = network("SF FD SN ND")
    topology["links"][1]["delay"] = "35ms"
    rig = BurstRig(topology)
    rig.run(50 * MS)
    name = rig.send("SFD", MBPS, 400 * MS, form=form, packets=40)
    rig.run(105 * MS)
    rig.fill("SF", 50 * MBPS)
    # The near way is 34 ms quicker, so its first packet passes three that left 10 ms apart.
    assert rig.packets(name) == (40, 40, reordered)


def test_unreserved_packets_get_what_reservations_leave():
    rig = BurstRig("AB BC")
    rig.fill("BC", 98 * MBPS)
    name = rig.send("ABC", 8 * MBPS, 500 * MS, form="unreserved", packets=500)
    # A quarter of them, and the 16 that fill the buffer.
    assert rig.packets(name)[1] == pytest.approx(125 + 16, abs=1)
    assert not rig.messages(BurstReserve)
    rig.fill("BC")
    assert rig.packets(rig.send("ABC", form="unreserved", packets=5)) == (5, 0, 0)


@pytest.mark.parametrize("bypass", ["eager", "lazy"])
def test_unreserved_packets_go_around_a_full_link(bypass):
    rig = BurstRig("AB BC CD BX XC", bypass=bypass)
    rig.fill("BC")
    name = rig.send("ABCD", form="unreserved", packets=5)
    assert rig.packets(name) == (5, 5, 0)
    assert rig.names(rig.about(name, BurstDelivered)[0].path) == list("ABXCD")


def test_copies_count_once():
    rig = BurstRig("AB BC")
    rig.duplicate = 1
    assert rig.packets(rig.send("ABC", form="short", packets=10)) == (10, 10, 0)


def test_a_long_route_keeps_its_packets_out_of_the_channel():
    rig = BurstRig("line:90")
    name = rig.send(range(90), form="short", packets=2, hold=MS)
    assert rig.packets(name) == (2, 2, 0)
    datagrams = [CODEC.decode(data) for *_, data in rig.datagrams if b"burst_data" in data]
    assert {datagram.seq for datagram in datagrams} == {0}
