"""A lab outlives an upgrade, so today's commands meet what an earlier release's lab gives."""

import json
from typing import get_type_hints

import pytest
from labs import user_in

from qosnet.emulation import Lab
from qosnet.emulation.cli.show import show
from qosnet.emulation.lab import client

RELEASED_LINK = {
    "id": 0,
    "endpoints": ["a", "b"],
    "state": "up",
    "fault": None,
    "capacity_bps": 10_000_000,
    "delay_s": 0.001,
    "reserved_bps": [0, 0],
    "background_bps": [0, 0],
    "loss": 0.0,
    "duplicate": 0.0,
    "jitter_s": 0.0,
}
RELEASED_FACTS = {"name", "pid", "backend", "nodes", "links", "folder"}


@pytest.fixture
def user(tmp_path):
    with user_in(tmp_path) as user:
        yield user


def test_a_link_without_a_reverse_capacity_is_shown(monkeypatch, capsys):
    monkeypatch.setattr(client, "ask", lambda *_, **__: [RELEASED_LINK])
    show("links")
    assert " ".join(capsys.readouterr().out.split()).endswith("0 a – b up 10 Mbps 1 ms")


def test_a_call_with_a_port_needs_only_the_released_facts(user):
    user.run("up", "line:2", "--backend", "sim")
    lock = user.labs / "lab.lab"
    facts = json.loads(lock.read_text())
    lock.write_text(json.dumps({key: facts[key] for key in RELEASED_FACTS & facts.keys()}))
    placed = user.run("call", "n0", "n1", "--rate", "1Mbps", "--port", "5000")
    assert placed.stdout == "c1\n" and "--port does nothing" in placed.stderr
    user.run("down")


def test_a_type_checker_lets_show_take_a_users_protocol():
    assert get_type_hints(Lab.show)["topic"] is str
