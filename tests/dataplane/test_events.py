"""Reading `traffic`, `exec` and `dataplane`, and what is refused before anything starts."""

from itertools import islice

import pytest

from qosnet.emulation.backends.choose import backend_class
from qosnet.emulation.core.errors import EmulationError
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.features.traffic.section import scale_warning
from qosnet.emulation.features.traffic.send_flow import Request, schedule
from qosnet.topologies import InputError, load

CALL = {"call": {"id": "c", "from": "n0", "to": "n2", "rate": "1Mbps", "burst": "3kB"}}
FLOW = {"from": "n0", "to": "n1", "rate": "1Mbps"}
MS = 1_000_000


def scenario(*events, **keys):
    timed = [{"at": "0s", **event} for event in events]
    return read_scenario({"topology": "line:3", "events": timed, **keys})


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"traffic": FLOW | {"class": "premum"}}, "did you mean 'premium'"),
        ({"traffic": {"from": "n0", "to": "n1"}}, "'rate' is missing"),
        ({"traffic": FLOW | {"rate": "0"}}, "more than zero"),
        ({"traffic": FLOW | {"on": "1s"}}, "both on and off"),
        ({"traffic": FLOW | {"size": "9kB"}}, "64B to 1514B"),
        ({"traffic": {"call": "d"}}, "no earlier call"),
        ({"traffic": {"call": "c", "class": "premium"}}, "either class or call"),
        ({"traffic": FLOW | {"call": "c"}}, "goes to 'n2'"),
        ({"exec": {"node": "n0", "command": "ping n1 > out"}}, "no shell"),
        ({"exec": {"node": "n0", "command": "echo 'a"}}, "closing quotation"),
        ({"exec": {"node": "n0", "command": []}}, "expected a program"),
    ],
)
def test_bad_events_are_refused_with_their_place(event, message):
    with pytest.raises(InputError, match=f"events.1.*{message}"):
        scenario(CALL, event)


def test_a_flow_gives_its_call_a_free_port_and_takes_its_ends_and_rate():
    other = {"call": CALL["call"] | {"id": "other", "port": 20000}}
    call, _, flow = (e.action for e in scenario(CALL, other, {"traffic": {"call": "c"}}).events)
    assert call.flow_port == flow.call.flow_port == 20001
    assert (flow.source, flow.destination, flow.rate) == (0, 2, 10**6)


@pytest.mark.parametrize(
    ("pattern", "conforms"),
    [({"burst": "3kB"}, True), ({"burst": "4.5kB"}, False), ({"rate": "2Mbps"}, False)],
)
def test_conformance(pattern, conforms):
    flow = scenario(CALL, {"traffic": {"call": "c"} | pattern}).events[1].action
    assert flow.conforms == conforms


@pytest.mark.parametrize("event", [{"traffic": FLOW}, {"exec": {"node": "n0", "command": "true"}}])
def test_other_backends_refuse(event):
    with pytest.raises(EmulationError, match="needs the mininet backend"):
        scenario(event).check(backend_class("loopback"))


def test_a_missing_program_is_named(monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name, path: None)
    with pytest.raises(EmulationError, match="apt install iperf3"):
        scenario({"exec": {"node": "n0", "command": "iperf3 -s"}}).check(backend_class("mininet"))
    scenario(CALL, {"traffic": FLOW}, {"impair": {"link": "all", "loss": "1%"}}).check(
        backend_class("mininet")
    )


def test_the_shaper_gives_the_error_terms():
    nodes = scenario(capacity="10Mbps", dataplane={"error_terms": "shaper"}).topology.nodes
    assert {(node.c_bytes, node.d_ns) for node in nodes} == {(1514, 1_211_200 + 4 * MS)}


def test_the_suggested_scale_fits_the_machine():
    assert scale_warning(load("ring:50"), 3 * 10**9).endswith("--scale 0.03")
    assert scale_warning(load("ring:50", scale="0.03"), 3 * 10**9) is None


def test_schedules():
    even = Request(0, 0, 12 * 10**6, 1500, 1, None, 0, 0, None, None, 0)

    def times(request, count):
        return [time / MS for time in islice(schedule(request), count)]

    assert times(even._replace(on=2 * MS, off=8 * MS), 5) == [0, 1, 10, 11, 20]
    assert times(even._replace(train=3), 5) == [0, 0, 0, 3, 3]
    assert times(even._replace(poisson_seed="s"), 10_000)[-1] == pytest.approx(10_000, rel=0.04)
