"""`qosnet mn` without a script, and the prompt."""

import os
import pty
import re
from importlib.metadata import version

import pytest
from kernel_rig import needs
from labs import user_in
from real_backends import needs_mininet

pytestmark = [needs_mininet, needs("ping", "nsenter")]

CUSTOM = """
import argparse
argparse.ArgumentParser(__file__).parse_args()
from mininet.topo import LinearTopo
topos = {"chain": lambda k: LinearTopo(k)}
"""


@pytest.fixture
def user(tmp_path):
    with user_in(tmp_path) as user:
        yield user


def test_mn_takes_its_options_and_the_prompt_has_the_labs_commands(user):
    (user.folder / "mine.py").write_text(CUSTOM)
    (user.folder / "outer").write_text("source inner\npy h1.IP()\n")
    (user.folder / "inner").write_text("py h2.MAC()\n")
    user.environment["DISPLAY"] = "localhost:10.0"
    options = [
        "--custom",
        "mine.py",
        "--topo",
        "chain,2",
        "--link",
        "tc,bw=10",
        "--mac",
        "--wait",
        "-i",
        "192.168.5.0/24",
    ]
    lines = [
        "h1 ping -c1 h2",
        "source nowhere",
        "source outer",
        "x h9 xeyes",
        "x h1 xeyes",
        "call h1 h2 --rate 6Mbps",
        "call h1 h2 --rate 6Mbps",
        "call h1 'h2",
        "fail s1 s2",
        "h1 ping -c1 -W0.1 h2",
        "link s1 s2 up",
        "pingall",
        "sh qosnet mn --topo single,3 --test pingall",
    ]
    said = user.run("mn", *options, input="\n".join(lines)).stderr
    expected = [
        "64 bytes from 192.168.5.2",
        "source: nowhere: No such file",
        "00:00:00:00:00:02.*192.168.5.1",
        "x: KeyError: 'h9'",
        "h1 cannot reach the display localhost:10.0; run `qosnet shell h1`",
        "accepted: h1 → s1 → s2 → h2",
        "rejected: ",
        "call: No closing quotation",
        " 0 received",
        " 0% dropped .2/2",
        " 0% dropped .6/6",
    ]
    assert re.search(".*".join(expected), said, re.S), said


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--topo", "tre,2"], "--topo: unknown 'tre'.*tree"),
        (["--topo", "sndlib/abilene"], "qosnet up sndlib/abilene --backend mininet"),
        (["--link", "default,bw=1"], "as in tc,bw=1"),
        (["--link", "tc,10"], "name each figure"),
        (["--topo", "tree", "my.py"], "--topo does not go with a script"),
        (["--ipbase", "10.0.0.0/30", "--topo", "single,9"], "no subnet for 9 hosts"),
        (["my.py"], "my.py: no such file"),
    ],
)
def test_bad_options_are_named(user, words, message):
    assert re.search(message, user.run("mn", *words, status=2).stderr)


def test_version_is_mininets(user):
    assert user.run("mn", "--version").stdout == f"{version('mininet')}\n"


def test_the_prompt_opens_on_a_lab_and_ctrl_c_ends_only_the_nodes_program(user):
    def hear(text):
        heard = b""
        while text.encode() not in heard:
            heard += os.read(ours, 4096)

    def say(line, answer):
        hear("mininet> ")
        os.write(ours, f"{line}\n".encode())
        hear(answer)

    user.run("up", "linear,2", "--backend=mininet")
    user.environment["HOME"] = str(user.folder)
    lines = "net\nlink s1 s2 down\nshow links\nlink s1 s2 up\npy h2.setIP('10.0.0.9')\npingall\n"
    lines += "py net.lab.change(net.links[0], capacity='7Mbps')\nshow links\n"
    refused = {
        "net.addHost('h9')": "are fixed",
        "net.stop()": "`qosnet down` ends it",
        "s1.intf('s1-eth2').setMAC('02:00:00:00:00:08')": "s1 keeps its MAC",
        "h1.intf().config(dely='1ms')": "did you mean 'delay'",
    }
    lines += "".join(f"py {each}\n" for each in refused)
    # Either end takes a link down, and a deleted one can be restored.
    for change in ("net.links[0].intf2.ifconfig('down')", "net.delLinkBetween(s1, s2)"):
        lines += f"py {change}\nh1 ping -c1 -W0.1 h2\npy net.lab.restore()\n"
    done = user.run("prompt", input=lines)
    assert all(words in done.stderr for words in refused.values())
    assert len(re.findall(r" 0 received|is unreachable", done.stderr)) == 2
    assert "h1 h1-eth0:s1-eth1" in done.stderr and " 0% dropped (2/2" in done.stderr
    assert " down " in done.stdout and " 7 Mbps" in done.stdout

    ours, theirs = pty.openpty()
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs}
    with user.start("prompt", **terminal, preexec_fn=lambda: os.login_tty(0)) as process:
        os.close(theirs)
        say("h1 ping h2", "64 bytes from 10.0.0.9")
        os.write(ours, b"\x03")
        say("exit", "exit")
    os.close(ours)
    assert process.returncode == 0
    user.run("down")
