"""What applications get from marks, classes and two-way calls, on real packets."""

import sys
from importlib.resources import files

import pytest
from kernel_rig import needs
from labs import user_in
from real_backends import needs_mininet

from qosnet.emulation import Lab, delay_bounds, run
from qosnet.topologies import InputError

pytestmark = [needs_mininet, needs("nsenter")]


@pytest.mark.alone
@needs("iperf3")
def test_policed_voice_keeps_its_bound_and_assured_classes_their_weights():
    file = files("qosnet.examples") / "diffserv.yaml"
    result = run(file, backend="mininet")
    assert result.passed, result.summary["expectations"]
    voice = result.summary["flows"]["voice"]
    assert voice["delay_bound_s"] == delay_bounds(file).flows["voice"].delay_s


@pytest.mark.alone
def test_a_policer_passes_its_rate_and_a_share_caps_premium():
    def flow(name, source, destination):
        ends = {"id": name, "from": source, "to": destination}
        return {"at": "0s", "traffic": ends | {"rate": "8Mbps", "hold": "1.5s"}}

    marks = [
        {"id": "tight", "node": "n0", "to": "n1", "rate": "1Mbps"},
        {"id": "wide", "node": "n1", "to": "n0", "rate": "9Mbps", "burst": "100kB"},
    ]
    events = [{"at": "0s", "mark": each} for each in marks]
    events += [flow("policed", "n0", "n1"), flow("capped", "n1", "n0")]
    keys = {"capacity": "10Mbps", "dataplane": {"premium_share": "30%"}, "events": events}
    summary = run({"topology": "line:2", **keys}, backend="mininet").summary
    flows = summary["flows"]
    assert flows["policed"]["throughput_bps"] == pytest.approx(1e6, rel=0.1)
    assert flows["capped"]["throughput_bps"] == pytest.approx(3e6, rel=0.1)
    assert summary["marks"]["tight"]["conforming_packets"] == flows["policed"]["received"]
    assert flows["policed"]["class"] == "premium" and flows["policed"]["conforming"] is False


@pytest.mark.alone
@needs("curl")
async def test_curl_gets_its_two_way_call_through_floods(tmp_path):
    (tmp_path / "film").write_bytes(bytes(1_500_000))
    serve = [sys.executable, "-m", "http.server", "-b", "0.0.0.0", "-d", str(tmp_path), "8000"]
    fetch = ["curl", "-sS", "--noproxy", "*", "-o", "/dev/null", "-w", "%{speed_download}"]
    fetch += ["--retry-connrefused", "--retry", "30", "--retry-delay", "1", "http://n2:8000/film"]
    async with Lab({"topology": "line:3", "capacity": "10Mbps"}, backend="mininet") as lab:
        await lab.play("exec", {"node": "n2", "command": serve})
        for source, destination in (("n0", "n2"), ("n2", "n0")):
            flood = {"from": source, "to": destination, "rate": "20Mbps", "class": "premium"}
            await lab.play("traffic", flood)
        assert (await lab.call("n0", "n2", rate="6Mbps", port=8000, two_way=True)).accepted
        assert float((await lab.exec("n0", *fetch)).stdout) * 8 >= 0.9 * 6e6
    assert lab.result.passed and "unused_calls" not in lab.result.summary


@needs("ping")
def test_a_lab_sets_it_all_live_and_reads_it_back(tmp_path):
    with user_in(tmp_path) as user:
        user.run("up", "line:3", "--capacity", "10Mbps", "--backend", "mininet")
        assert user.run("mark", "n0", "n2", "--rate", "1Mbps", "--id", "m").stdout == "m\n"
        user.run("exec", "n0", "--", "ping", "-c1", "n2")
        assert user.json("show", "marks")[0]["conforming_packets"] == 1
        rows = user.json("share", "--premium-share", "30%", "--assured-weights", "1,1,2,4")
        held = {row["class"]: (row["ceiling_bps"], row["share"]) for row in rows}
        assert held["premium"] == (3e6, 1) and held["af4"] == (1e7, 0.5)
        assert "100%" in user.run("share", "--premium-share", "130%", status=2).stderr
        user.run("unmark", "m")

        inner = [sys.executable, "-m", "qosnet.emulation.cli.main", "show", "calls"]
        user.run("traffic", "n2", "n0", "--rate", "10kbps", "--id", "other")
        seen = user.run("exec", "n0", "--reserve", "n2", "--rate", "6Mbps", "--", *inner)
        assert "n0 → n1 → n2, back n2 → n1 → n0" in seen.stdout
        assert "flow other runs between the same nodes" in seen.stderr
        name = user.json("call", "n0", "n1", "--rate", "1Mbps", "--port", "80")["id"]
        user.run("exec", "n0", "--", "ping", "-c2", "-i0.2", "n1")
        assert "`port: any`" in user.run("release", name).stderr
        assert user.json("show", "calls") == []
        user.run("down")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "premium traffic is policed"),
        ({"rate": "1Mbps", "burst": "10B"}, "no frame would pass"),
        ({"class": "af1", "excess": "drop"}, "goes with a rate"),
        ({"class": "gold"}, "gold"),
    ],
)
def test_a_bad_mark_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        run(
            {
                "topology": "line:2",
                "events": [{"at": "0s", "mark": {"node": "n0", "to": "n1"} | keys}],
            }
        )
