import json
import os
import random
import subprocess
import sys

import msgspec
from traces import (
    LUA,
    datagram,
    decoder_of,
    dissect,
    every_message,
    hellos,
    in_fragments,
    needs_tshark,
    trace_of,
    tshark,
)

from qosnet.emulation.trace import dissector
from qosnet.emulation.trace.describing import brief
from qosnet.protocols.calls.findings import Findings
from qosnet.protocols.calls.messages import Crankback, DesignatedTransitList, Release, Setup, Tally
from qosnet.protocols.linkstate.messages import Digest


def leaves(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [value]


def test_the_script_matches_the_message_types():
    assert dissector.SCRIPT.read_text(encoding="utf-8") == dissector.current_script(), (
        "run: python -m qosnet.emulation.trace.dissector"
    )


@needs_tshark
def test_every_type_is_dissected_whole_and_worded_as_qosnet_trace_words_it(tmp_path):
    messages = every_message()
    traffic = [*hellos(), *((0, 0, datagram(0, m)) for m in messages), (0, 1, datagram(1))]
    rows = dissect(tmp_path, traffic, "qosnet.type", "_ws.col.Info", "_ws.expert", "_ws.malformed")
    decoder = decoder_of(trace_of(traffic))
    assert rows[1][1] == "Köln → Aachen  HELLO Köln"
    assert [[kind, info.partition("  ")[2], *rest] for kind, info, *rest in rows] == [
        [p.type, f"{p.type.upper()} {brief(p, decoder.name)}", "", ""] for p in decoder.passages()
    ]

    tree = tshark(tmp_path / "trace.pcapng", *LUA, "-Tjson", "--no-duplicate-keys", "-Jqosnet")
    for message, frame in zip(messages, json.loads(tree)[len(hellos()) :], strict=False):
        numbers = {str(n) for n in leaves(msgspec.to_builtins(message)) if type(n) is int}
        assert numbers <= set(leaves(frame["_source"]["layers"]["qosnet"])), message


@needs_tshark
def test_only_a_crankback_without_findings_is_said_to_avoid_its_link(tmp_path):
    crankbacks = [Crankback(2, 1, 7, Tally(), findings=found) for found in (None, Findings())]
    traffic = [(0, 0, datagram(0, Release(1, "c", "delay", False, each))) for each in crankbacks]
    start = "c, cause delay, crankback to level 2"
    expected = [f"{start}, avoid link 7", f"{start}, real costs from link 7"]
    decoder = decoder_of(trace_of(traffic))
    assert [brief(passage, decoder.name) for passage in decoder.passages()] == expected
    rows = dissect(tmp_path, traffic, "_ws.col.Info")
    assert [info.partition("RELEASE ")[2] for (info,) in rows] == expected


@needs_tshark
def test_a_call_is_found_by_its_fields(tmp_path):
    stack = (
        DesignatedTransitList(2, 0, (0, 2), (1,), names=("west", "east"), quota=40_000_000),
        DesignatedTransitList(1, 0, (0, 1), (0, 1), pointer=1, quota=25_000_000, spent=3_000_000),
    )
    setup = Setup(1, "c1", 1, 0, 3, 10**7, 10**7, stack, Tally())
    release = Release(1, "c1", "bandwidth", crankback=Crankback(2, 1, 1, Tally()))
    other = Release(2, "c2", "normal")
    traffic = [*hellos(), (0, 0, datagram(0, setup)), (1, 2, datagram(2, release))]
    traffic.append((0, 0, datagram(0, other)))
    fields = ["from", "to", "link", "dtl.quota", "dtl.spent", "destination.name", "cause"]
    fields = [f"qosnet.{field}" for field in (*fields, "crankback.level")]
    assert dissect(tmp_path, traffic, *fields, display_filter='qosnet.call == "c1"') == [
        ["Aachen", "Köln", "0", "40000000,25000000", "0,3000000", "[red]D", "", ""],
        ["</script>", "Köln", "1", "", "", "", "bandwidth", "2"],
    ]
    detail = tshark(tmp_path / "trace.pcapng", *LUA, "-Oqosnet", "-Yqosnet.dtl.level")
    assert "L2 [west] east  α 40 ms σ 0 " in detail
    assert "L1 Aachen [Köln]  α 25 ms σ 3 ms" in detail


@needs_tshark
def test_fragments_are_put_together_and_repeats_marked(tmp_path):
    pieces = in_fragments(Digest(tuple((0, n, n, n) for n in range(400))), 1000)
    assert len(pieces) == 4
    traffic = [(0, 0, datagram(0, pieces[n], seq=n + 7)) for n in (0, 3, 2, 2, 1)]
    assert dissect(tmp_path, traffic, "qosnet.type", "qosnet.retransmission") == [
        *[["fragment", ""]] * 3,
        ["fragment", "1"],
        ["fragment,digest", ""],
    ]


@needs_tshark
def test_damaged_datagrams_are_marked_and_never_break_the_script(tmp_path):
    rng = random.Random(2)
    whole = [datagram(0, message) for message in every_message()]
    cut = [payload[: rng.randrange(1, len(payload))] for payload in whole]
    changed = []
    for payload in map(bytearray, whole * 15):
        payload[rng.randrange(len(payload))] = rng.randrange(256)
        changed.append(bytes(payload))
    traffic = [(0, 0, payload) for payload in (*cut, b"\x91" * 1000, *changed)]
    rows = dissect(tmp_path, traffic, "qosnet.malformed", "_ws.lua.error")
    assert len(rows) == len(traffic)
    assert all(marked for marked, _ in rows[: len(cut) + 1])
    assert not any(error for _, error in rows)


def test_the_command_prints_the_script_or_installs_it(tmp_path):
    def run(*flags):
        command = [sys.executable, "-m", "qosnet.emulation.cli.main", "dissector", *flags]
        return subprocess.check_output(command, text=True, env=os.environ).strip()

    assert run() == str(dissector.SCRIPT)
    installed = tmp_path / ".local/lib/wireshark/plugins/qosnet.lua"
    assert run("--install") == str(installed)
    assert installed.read_bytes() == dissector.SCRIPT.read_bytes()


@needs_tshark
def test_tshark_is_asked_whether_the_installed_script_loads():
    assert dissector.why_ignored()
    dissector.install()
    assert dissector.why_ignored() is None


@needs_tshark
def test_tshark_loads_the_installed_script_even_beside_a_second_copy(tmp_path):
    dissector.install()
    path = tmp_path / "trace.pcapng"
    path.write_bytes(trace_of(hellos()[:1]))
    assert "HELLO Aachen" in tshark(path)
    assert "HELLO Aachen" in tshark(path, *LUA)
