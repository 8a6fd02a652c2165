"""Of parallel links, a report's tree takes the one that the switch's table does."""

import pytest

from qosnet.emulation import run
from qosnet.emulation.features.registry import read_scenario
from qosnet.emulation.results.forwarding import CLASSES
from qosnet.emulation.view.trees import read_trees

LINKS = [
    {"endpoints": ["A", "B"], "capacity": "10Mbps", "weight": 5},
    {"endpoints": ["A", "B"], "capacity": "90Mbps", "weight": 9},
    {"endpoints": ["A", "B"], "capacity": "20Mbps", "weight": 2},
]


@pytest.mark.parametrize(("best_effort", "link"), [("sp", 0), ("igp", 2)])
def test_a_tree_takes_the_link_of_the_table(best_effort, link, tmp_path):
    document = {"topology": {"links": LINKS}, "protocols": {"best_effort": best_effort}}
    result = run(document, backend="sim", out=tmp_path / "run")
    trees = read_trees(tmp_path / "run" / "tables.json", read_scenario(document).topology)
    # B's own character means no next hop, and A's links follow it in order.
    drawn = {kind: ord(a) - ord(b) - 1 for kind, (a, b) in zip(CLASSES, trees[1], strict=True)}
    assert drawn == {"premium": 1, "best_effort": link}
    assert drawn == {kind: result.tables["forwarding"][kind]["A"]["local"]["B"] for kind in CLASSES}


def test_a_tree_leaves_a_parallel_link_that_has_failed(tmp_path):
    events = [{"at": "1s", "fail": {"link": ["A", "B"], "index": 1}}]
    document = {"topology": {"links": LINKS}, "events": events}
    run(document, backend="sim", out=tmp_path)
    premium, _ = read_trees(tmp_path / "tables.json", read_scenario(document).topology)[1]
    assert ord(premium[0]) - ord(premium[1]) - 1 == 2
