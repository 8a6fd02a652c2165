"""Links between switch processes: delay, impairments, carrier, and the accounts of it all."""

import socket
import struct

import msgpack
import pytest
from real_backends import converge, converged, needs_mininet, on_both, until

from qosnet.emulation.core import addresses
from qosnet.emulation.core.backend import LinkCondition
from qosnet.node.link_model import Impairment
from qosnet.protocols.calls.commands import PlaceCall
from qosnet.protocols.calls.events import CallAccepted
from qosnet.protocols.core.config import MILLISECOND, SECOND, Intervals
from qosnet.protocols.link.events import Adjacency

CHATTY = Intervals(hello=10 * MILLISECOND, dead=60 * SECOND)


def captured(backend):
    """The time, link and payload of all that the observer was given."""
    seen = backend.observer
    return [(time, link, data) for time, link, _, data in seen.datagrams] + [
        (time, link, frame[42:]) for time, link, frame in seen.frames
    ]


async def place_call(backend, call, source, destination):
    async def accepted():
        return [event for event in backend.observer.of(CallAccepted) if event.call == call]

    backend.command(source, PlaceCall(call, destination, 1000))
    return (await until(accepted))[0]


@on_both
async def test_the_trace_holds_each_datagram_once(name):
    async with converged(name, "grid:2x3", timers=CHATTY) as backend:
        await place_call(backend, "c", 0, 5)
    totals = await backend.statistics()
    trace = captured(backend)
    assert totals.drops == {}
    assert totals.datagrams == totals.captured == len(trace) > 50
    assert totals.bytes == sum(len(data) for *_, data in trace)
    assert {link for _, link, _ in trace} == set(range(7))
    for _, link, payload in trace:
        ends = backend.plan.topology.links[link]
        assert msgpack.unpackb(payload, strict_map_key=False)["node"] in (ends.a, ends.b)


@needs_mininet
async def test_frames_carry_the_addresses_of_their_veths():
    async with converged("mininet", "ring:3") as backend:
        pass
    assert backend.observer.frames
    assert not backend.observer.datagrams
    for time, link, frame in backend.observer.frames:
        found, end = addresses.end_at(socket.inet_ntoa(frame[26:30]))
        assert found == link
        assert frame[:12] == addresses.end_mac(link, 1 - end) + addresses.end_mac(link, end)
        assert struct.unpack_from("!HH", frame, 34) == (addresses.UDP_PORT,) * 2
        assert 0 < backend.now() - time < 120 * SECOND


@on_both
async def test_a_call_waits_out_the_delay_of_its_links(name):
    async with converged(name, "grid:1x3", delay="25ms") as backend:
        accepted = await place_call(backend, "c", 0, 2)
    assert accepted.time - accepted.offered >= 4 * 25 * MILLISECOND


@on_both
async def test_every_impaired_datagram_is_accounted_for(name):
    rough = LinkCondition(ends=(Impairment(loss=0.3, duplicate=0.3, jitter=3 * MILLISECOND),) * 2)
    one_way = LinkCondition(ends=(Impairment(blocked=True), Impairment()))
    async with converged(name, "ring:3", timers=CHATTY) as backend:
        await backend.set_links({0: rough, 1: one_way})
        await backend.ask(range(3), "status")
        since = backend.now()

        async def suffered():
            totals = await backend.statistics()
            return min(totals.duplicated, totals.drops.get("loss", 0)) >= 10

        await until(suffered)
    totals = await backend.statistics()
    trace = captured(backend)
    assert totals.drops.keys() == {"loss", "blocked"}
    assert totals.datagrams + totals.duplicated == len(trace) + sum(totals.drops.values())
    senders = {
        msgpack.unpackb(payload, strict_map_key=False)["node"]
        for time, link, payload in trace
        if link == 1 and time > since
    }
    assert senders == {backend.plan.topology.links[1].b}


@on_both
async def test_carrier_loss_is_noticed_without_the_dead_interval(name):
    async with converged(name, "ring:4", timers=Intervals(dead=600 * SECOND)) as backend:
        for _ in range(3):
            await backend.set_links({0: LinkCondition(carrier=False)})
            await converge(backend, down=[0])
            await backend.set_links({0: LinkCondition()})
            await converge(backend)
    lost = [event.port for event in backend.observer.of(Adjacency) if not event.up]
    assert lost == [0] * 6
    totals = await backend.statistics()
    assert totals.datagrams == len(captured(backend)) + sum(totals.drops.values())


@on_both
async def test_a_foreign_datagram_is_counted_and_dropped(name):
    async with converged(name, "grid:1x2", timers=CHATTY) as backend:

        async def heard_node_0():
            return [data for *_, data in captured(backend) if msgpack.unpackb(data)["node"] == 0]

        genuine = (await until(heard_node_0))[0]
        if name == "mininet":
            (stranger,) = await backend.nodes.open_sockets([0], socket.AF_INET, socket.SOCK_DGRAM)
            target = addresses.end_address(0, 1), addresses.UDP_PORT
        else:
            stranger = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            target = backend._sockets[1].getsockname()
        with stranger:
            for payload in (b"", b"\xc1", bytes(1450), genuine):
                stranger.sendto(payload, target)
        # These come from the neighbour's own address, so it is the switch that refuses them.
        for payload in (b"\xc1", genuine + bytes(1400 - len(genuine) + 1)):
            backend._sockets[0].sendto(payload, target)

        async def counted():
            return (await backend.ask([1], "status"))[0].malformed == 6

        await until(counted)
        await place_call(backend, "c", 0, 1)
    assert (await backend.statistics()).malformed == 6
    assert all(event.up for event in backend.observer.of(Adjacency))


@pytest.mark.parametrize("link", [0, 127, 128, 999_999])
def test_addresses_lead_back_to_their_owners(link):
    for end in (0, 1):
        assert addresses.end_at(addresses.end_address(link, end)) == (link, end)
        assert addresses.node_at(addresses.end_address(link, end)) is None
    assert addresses.node_at(addresses.node_address(link)) == link
    assert addresses.end_at(addresses.node_address(link)) is None
