"""The scripts that come with Mininet, unchanged."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest
from kernel_rig import needs
from labs import user_in
from mininet_scripts import output_of, start, sysctls, without_privilege
from real_backends import needs_mininet, wait_for

pytestmark = [needs_mininet, needs("ping", "iperf", "ifconfig", "route", "sysctl")]

# What each must print, given `pingall` if it has a prompt.
SAYS = {
    "emptynet": r" 0% dropped \(2/2",
    "controllers": r" 0% dropped \(12/12",
    "controllers2": r" 0% dropped \(12/12",
    "multilink": r" 0% dropped \(2/2",
    "multitest": r"(?s) 0% dropped \(12/12.*h4-eth0: .*inet 10.0.0.4 ",
    "numberedports": r"(?s)s1-eth9 is actually on port 9 \.\.\. Validated.* 0% dropped \(20/20",
    "linuxrouter": r" 0% dropped \(12/12",
    "multipoll": r"h3: 64 bytes from 10.0.0.1",
    "popen": r"<h5>: 5 packets transmitted, 5 received",
    "simpleperf": r"Results: \['10M', '[\d.]+ Mbits/sec', '[\d.]+ Mbits/sec'\]",
}


def examples():
    return Path(find_spec("mininet").origin).parent / "examples"


@pytest.mark.alone
@pytest.mark.parametrize("privilege", [None, without_privilege], ids=["as is", "unprivileged"])
def test_ten_examples_run_and_leave_the_machine_as_it_was(tmp_path, privilege):
    before = sysctls()
    with user_in(tmp_path) as user:
        running = {
            name: start(user, "mn", "--out", name, examples() / f"{name}.py", preexec_fn=privilege)
            for name in SAYS
        }
        for name, process in running.items():
            output = output_of(process, "pingall\n")
            assert re.search(SAYS[name], output), output
            assert (tmp_path / name / "report.html").exists()
        wait_for(lambda: not user.processes())
    for host in ("h1", "h2", "h3"):  # multipoll's, which the next user could not write
        for stream in ("out", "err"):
            Path(f"/tmp/{host}.{stream}").unlink()
    assert sysctls() == before


def test_the_docs_list_every_example():
    page = (Path(__file__).parents[2] / "docs/reference/mininet.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| (`.*?) \| (yes|no)", page.partition("## Mininet's examples")[2], re.M)
    listed = {name: runs for cell, runs in rows for name in re.findall(r"`(\w+)`", cell)}
    assert listed.keys() == {path.stem for path in examples().glob("[a-z]*.py")}
    assert {listed[name] for name in SAYS} == {"yes"}


@pytest.mark.alone
def test_pingall_passes_with_more_pairs_than_the_machines_arp_table_has_entries(tmp_path):
    with user_in(tmp_path) as user:
        done = user.run("mn", "--topo", "tree,2,6", "--test", "pingall")
    assert " 0% dropped (1260/1260 received)" in done.stderr
