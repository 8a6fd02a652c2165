import json
import subprocess
import sys
from functools import partial

import pytest
from traces import datagram, hellos, trace_of

from qosnet.protocols.calls.messages import (
    Connect,
    Crankback,
    DesignatedTransitList,
    Release,
    Setup,
    Tally,
)


def setup_at(pointer):
    dtl = DesignatedTransitList(
        1, 0, (0, 1, 2), (0, 1), pointer, quota=40_000_000, spent=pointer * 3_000_000
    )
    return Setup(1, "c1", 1, 0, 2, 10**7, 10**7, (dtl,), Tally(), max_delay=40_000_000)


BLOCKED = Release(1, "c1", "bandwidth", crankback=Crankback(1, 1, 1, Tally()))
TRACE = trace_of(
    [
        *hellos(),
        (0, 0, datagram(0, setup_at(1), seq=1)),
        (0, 0, datagram(0, setup_at(1), seq=1)),
        (1, 1, datagram(1, setup_at(2), seq=1)),
        (1, 2, datagram(2, BLOCKED, Connect(2, "c\x1b[2J", 1, (), (), Tally()), seq=1)),
        (2, 3, b"noise"),
    ]
)


@pytest.fixture
def trace(trace):
    return partial(trace, data=TRACE)


@pytest.mark.parametrize(
    ("arguments", "frames"),
    [
        ([], [*range(1, 11), 10, 11]),
        (["--type", "SETUP,malformed"], [7, 8, 9, 11]),
        (["--node", "[red]D"], [5, 6, 11]),
        (["--link", "1", "--type", "hello"], [3, 4]),
        (["--link", "Köln,Aachen", "--link", "link2"], [1, 2, 5, 6, 7, 8, 11]),
        (["--call", "c1"], [7, 8, 9, 10]),
        (["--since", "2ms", "--until", "0.004s"], [3, 4, 5]),
        (["--until", "-1ms"], []),
    ],
)
def test_filters(trace, arguments, frames):
    status, out, _ = trace("--json", *arguments)
    assert (status, [row["frame"] for row in json.loads(out)]) == (0, frames)


def test_json_lines_have_names_and_units(trace):
    row = json.loads(trace("--jsonl", "--call", "c1")[1].splitlines()[1])
    assert (row["time_s"], row["from"], row["to"]) == (0.007, "Aachen", "Köln")
    assert row["retransmission"]
    assert (row["message"]["destination"], row["message"]["rate_bps"]) == ("</script>", 10**7)
    assert row["message"]["stack"][0]["spent_s"] == 0.003


def test_the_ladder(trace):
    release = "RELEASE cause bandwidth, crankback to level 1, avoid link 1"
    assert trace("--call", "c1")[1].splitlines() == [
        "c1, Aachen → </script>, 10 Mbps, within 40 ms",
        "    time (s)  Aachen     Köln       </script>",
        "    0.006000  ├─────────>│          │  SETUP L1 Aachen [Köln] </script>  α 40 ms σ 3 ms",
        "    0.007000  ├─────────>│          │  SETUP (retransmission)",
        "    0.008000  │          ├─────────>│  SETUP L1 Aachen Köln [</script>]  α 40 ms σ 6 ms",
        f"    0.009000  │          │<─────────┤  {release}",
    ]


def test_text_from_the_wire_cannot_drive_the_terminal(trace):
    out = trace("--type", "connect")[1]
    assert "CONNECT c\\x1b[2J" in out and "\x1b" not in out


def test_a_file_cut_short_is_read_with_a_note(trace):
    status, out, err = trace(data=TRACE[:-5])
    assert (status, len(out.splitlines())) == (0, 11)
    assert "cut short after 10 frames" in err


@pytest.mark.parametrize(
    ("arguments", "data", "error"),
    [
        (["--type", "setpu"], TRACE, "did you mean 'setup'"),
        (["--node", "Achen"], TRACE, "did you mean 'Aachen'"),
        (["--link", "Aachen"], TRACE, "give 3, link3 or A,B"),
        (["--since", "3"], TRACE, "--since"),
        ([], b"", "empty"),
        ([], b"id,attempt\n", "not a pcap or pcapng file"),
        ([], TRACE[:-4] + bytes(4), "damaged after 10 frames"),
        ([], TRACE.replace(b"format 1", b"format 2"), "needs a newer qosnet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(trace, arguments, data, error):
    status, _, err = trace(*arguments, data=data)
    assert status == 2 and error in err


def test_standard_input():
    command = [sys.executable, "-m", "qosnet.emulation.cli.main", "trace", "-", "--jsonl"]
    assert len(subprocess.check_output(command, input=TRACE).splitlines()) == 12
