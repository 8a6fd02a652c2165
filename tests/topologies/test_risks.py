"""Shared-risk groups, from a file to every switch's view."""

import pytest

from qosnet.emulation import Lab
from qosnet.emulation.planning.routes import graph_of
from qosnet.topologies import InputError, load
from qosnet.topologies.writers import WRITERS

DUCTS = {
    "links": [
        {"endpoints": ["A", "B"], "risks": ["duct7", "bridge", "duct7"]},
        {"endpoints": ["B", "C"], "risks": "duct7"},
        ["C", "A"],
    ]
}
RISKS = [("bridge", "duct7"), ("duct7",), ()]


@pytest.mark.parametrize("form", WRITERS)
def test_risks_survive_every_writer(form, tmp_path):
    file = tmp_path / f"ducts.{form}"
    file.write_text(WRITERS[form](load(DUCTS)))
    assert [link.risks for link in load(file).links] == RISKS
    assert load(file).risks() == {"bridge": [0], "duct7": [0, 1]}


@pytest.mark.parametrize("risks", [["a,b"], [" "], ["x" * 65], [f"r{n}" for n in range(33)]])
def test_bad_risks_are_refused(risks):
    with pytest.raises(InputError, match="risk"):
        load({"links": [{"endpoints": ["A", "B"], "risks": risks}]})


async def test_switches_learn_the_risks_that_offline_routes_have():
    assert {(a.link, a.risks) for a in graph_of(load(DUCTS)).arcs} == set(enumerate(RISKS))
    async with Lab({"topology": DUCTS}, backend="sim") as lab:
        ads = (await lab._live.conductor.ask("in_use", 2))[2]
    assert {(s.link, s.risks) for ad in ads for s in ad.links} == set(enumerate(RISKS))
