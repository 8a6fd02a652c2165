"""Two calls of a scenario never carry the same traffic."""

import pytest
from scenarios import TWO_WAYS, call, on_every_backend, sim

from qosnet.emulation import run


def causes(result):
    assert result.passed
    return {row["id"]: row["cause"] for row in result.calls if row["attempt"] == 1}


@on_every_backend
def test_the_later_of_two_calls_on_a_port_is_rejected(backend):
    events = [
        call(id="first", port=80),
        call(id="clash", port=80),
        call(id="other-port", port=81),
        call(id="other-end", destination="B", port=80),
        {"at": "50ms", "release": "clash"},
        call("50ms", id="again", port=80),
    ]
    result = run({"topology": TWO_WAYS, "events": events}, backend=backend)
    assert {name: cause for name, cause in causes(result).items() if cause} == {
        "clash": "port_in_use",
        "again": "port_in_use",
    }


@pytest.mark.parametrize(
    "before",
    [
        [call(port=80, hold="1s")],
        [call(port=80, rate="1Gbps")],
        [call(port=80, id="c"), {"at": "1s", "release": "c"}],
        [call(port=80, id="c"), {"at": "1s", "release": {"id": "c", "by": "destination"}}],
        [
            call(port=80),
            {"at": "100ms", "fail": {"node": "C"}},
            {"at": "500ms", "restore": {"node": "C"}},
        ],
    ],
    ids=["held", "rejected", "released", "hung up", "dropped"],
)
def test_the_next_call_can_follow_without_a_gap(before):
    assert causes(sim(TWO_WAYS, *before, call("1s", id="next", port=80)))["next"] is None


def test_a_call_keeps_its_port_while_it_is_restored():
    cut = {"at": "1s", "fail": {"link": ["B", "C"]}}
    result = sim(TWO_WAYS, call(port=80), cut, call("1020ms", id="next", port=80))
    assert causes(result)["next"] == "port_in_use" and result.summary["calls"]["restored"] == 1
