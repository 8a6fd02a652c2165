import json

import pytest

from qosnet.emulation import run
from qosnet.emulation.view.gather import read_run
from qosnet.topologies import InputError

# What the first release made of this network. It did not store its groups.
RELEASED = ["1.1", "1.2", "1.2", "2.1", "2.1", "1.1", "2.2", "2.2", "2.1", "1.2", "1.1", "2.2"]


def test_the_report_shows_the_groups_that_the_run_had(tmp_path):
    def shown():
        return [".".join(node.group) for node in read_run(folder, "", ()).nodes]

    scenario = {"topology": "sndlib/polska", "protocols": {"hierarchy": "auto", "group_size": 3}}
    folder = run(scenario, backend="sim", out=tmp_path / "run").folder
    stored = json.loads((folder / "groups.json").read_text())
    assert shown() == [".".join(path) for path in stored.values()]

    (folder / "groups.json").write_text(json.dumps({name: ["x"] for name in stored}))
    assert shown() == ["x"] * 12

    (folder / "groups.json").write_text("{}")
    with pytest.raises(InputError, match=r"groups\.json"):
        shown()

    (folder / "groups.json").unlink()
    assert shown() == RELEASED
