"""What scripts do to a network under `qosnet mn`. Each asserts for itself what it then sees."""

import json
import os
import re
import signal
import subprocess
import sys

import pytest
from kernel_rig import needs
from labs import user_in
from mininet_scripts import IMPORTS, output_of, run_script, start, without_privilege
from real_backends import needs_mininet, wait_for

pytestmark = [needs_mininet, needs("ping", "ip", "tc", "ifconfig", "nsenter", "ethtool")]


@pytest.fixture
def user(tmp_path):
    with user_in(tmp_path) as user:
        yield user


def summary(user, folder="run"):
    return json.loads((user.folder / folder / "summary.json").read_text())


@pytest.mark.alone
def test_links_are_shaped_as_asked_and_calls_follow_them(user):
    run_script(
        user,
        """
assert sys.argv[1:] == ["--out", "theirs"]
net = Mininet(link=TCLink)
h1, h2 = net.addHost("h1"), net.addHost("h2")
s1, s2, s3 = map(net.addSwitch, ["s1", "s2", "s3"])
spare = net.addLink(s1, s2)
access = net.addLink(h1, s1, bw=10, delay="4ms")
for ends in [(s1, s2), (s1, s3), (s3, s2)]:
    net.addLink(*ends, delay="2ms")
net.addLink(s2, h2, delay="2ms", gro=True, txo=False)
net.delLink(spare)
net.start()
for host, states in [(h1, ["on", "on", "off"]), (h2, ["on", "off", "on"])]:
    said = host.cmd("ethtool -k", host.intf())
    assert re.findall(r"(?:x-checksumming|generic-receive-offload): (o\\w+)", said) == states
takes(16, h1, h2)
call = net.lab.call(h1, h2, rate="6Mbps", port=5001)
assert call.path == ["h1", "s1", "s2", "h2"]
assert not net.lab.call(h1, h2, rate="6Mbps").accepted
net.configLinkStatus("s1", "s2", "down")
takes(20, h1, h2)
assert net.lab.show("calls")[0]["path"] == ["h1", "s1", "s3", "s2", "h2"]
net.configLinkStatus("s1", "s2", "up")
access.intf1.config(bw=20, delay="14ms")
takes(26, h1, h2)
assert net.lab.call(h1, h2, rate="6Mbps").accepted
assert not net.lab.call(h2, h1, rate="12Mbps").accepted
assert "rate 10Mbit" in os.popen("tc class show dev s1-eth2").read()
sent = re.findall(r"Sent (\\d+) bytes", os.popen("tc -s qdisc show dev s1-eth2").read())
h2.cmd("ping -c1 -s 20000", h1.IP())
later = re.findall(r"Sent (\\d+) bytes", os.popen("tc -s qdisc show dev s1-eth2").read())
assert int(later[1]) - int(sent[1]) > 20000  # where a script looks for a TCLink's queue
net.lab.change(access, delay="1ms", oneway=True)
takes(13, h1, h2)
for wrong, cause in [({"rat": "1Mbps"}, "argument 'rat'"), ({}, "argument: 'rate'")]:
    try:
        sys.exit(net.lab.call(h1, h2, **wrong))
    except Exception as error:
        assert cause in str(error) and "Traceback" not in str(error), error
s1.stop()
assert not answers(h1, h2.IP())
s1.start([])
assert answers(h1, h2.IP())
net.stop()
""",
        *("--out", "theirs"),
    )
    assert summary(user)["passed"]


def test_the_switches_follow_what_a_script_does_to_its_hosts(user):
    done = run_script(
        user,
        """
net = Mininet(LinearTopo(3), autoSetMacs=True, autoStaticArp=True)
h1, h2, h3 = net.hosts
h3.cmd("ip link set h3-eth0 down")
net.start()
assert answers(h1, "10.0.0.2") and not answers(h1, "10.0.0.3")
h3.cmd("ifconfig h3-eth0 up")
assert answers(h1, "10.0.0.3")
h2.setIP("10.128.0.1")
h2.setIP("10.0.0.77")
h2.setMAC("02:00:00:00:00:77")
assert answers(h1, "10.0.0.77") and not answers(h1, "10.0.0.2")
h3.cmd("ip addr add 10.0.0.33/8 dev h3-eth0")
assert answers(h2, "10.0.0.33") and answers(h2, "10.0.0.3")
h1.popen("ip addr add 10.0.0.11/8 dev h1-eth0").wait()
assert any(answers(h3, "10.0.0.11") for _ in range(100))
port = net["s2"].connectionsTo(net["s1"])[0][0]
port.setMAC("02:00:00:00:00:88"), port.setIP("10.0.0.254/8")
assert answers(h1, "10.0.0.3")
net["s1"].cmd("ifconfig s1-eth1 hw ether 02:00:00:00:00:99")
net.delLinkBetween(net["s1"], net["s2"])
assert not answers(h1, "10.0.0.3") and answers(h2, "10.0.0.3")
net.delHost(h3)
assert not answers(h2, "10.0.0.3")
net["s2"].cmd("ifconfig s2-eth1 0")
""",
        preexec_fn=without_privilege,
    )
    assert "note: host 'h2' cannot have the address 10.128.0.1" in done.stderr
    assert "note: setIP and setMAC leave a running switch" in done.stderr
    assert re.findall(r"of (\w+)'s port to (\w+)", done.stderr) == [("s1", "h1"), ("s2", "h2")]
    assert summary(user)["status"] == "finished"  # though the script never stopped it


def test_routers_between_switches_and_between_hosts_forward_as_their_routes_say(user):
    run_script(
        user,
        """
net = Mininet()
a, b, r1, r2 = (net.addHost(name, ip=None) for name in ["a", "b", "r1", "r2"])
s1, s2 = net.addSwitch("s1"), net.addSwitch("s2")
ends = [(a, s1, "1.1"), (r1, s1, "1.9"), (r1, r2, "2.1"), (r2, s2, "3.9"), (b, s2, "3.1")]
for host, far, ip in ends:
    net.addLink(host, far).intf1.setIP(f"192.168.{ip}/24")
net.start()
r2.setIP("192.168.2.2/24")
for host, gateway in [(a, "1.9"), (b, "3.9"), (r1, "2.2"), (r2, "2.1")]:
    assert not host.cmd(f"ip route add default via 192.168.{gateway}")
    host.cmd("sysctl net.ipv4.ip_forward=0")
assert answers(r1, "192.168.2.2") and not answers(a, "192.168.3.1")
for router in (r1, r2):
    router.cmd("sysctl net.ipv4.ip_forward=1")
assert answers(a, "192.168.3.1")
net.stop()
""",
    )


def test_a_script_cannot_reach_the_machine_and_hears_once_what_it_does_not_get(user):
    done = run_script(
        user,
        """
import shutil, mininet.clean, mininet.util
for trap in (mininet.util.fixLimits, mininet.clean.cleanup):
    assert trap.__module__.startswith("qosnet")
assert shutil.which("mn").startswith(os.environ["QOSNET_MN"])
assert os.statvfs("/proc/sys/kernel").f_flag & os.statvfs("/sys").f_flag & os.ST_RDONLY
assert sorted(filter(str.isdigit, os.listdir("/proc"))) == ["1", "2"]
assert "eth0" not in os.listdir("/sys/class/net")
check = "import mininet.net as m; assert m.fixLimits.__module__.startswith('qosnet')"
subprocess.run(["sudo", "-E", sys.executable, "-c", check], check=True)
check = "import qosnet.topologies.readers.mininet.reader; " + check
subprocess.run(["sudo", "PYTHONPATH=.", sys.executable, "-c", check], check=True)
bare = subprocess.run([sys.executable, "-c", "import mininet"], env={}, capture_output=True)
assert b"stock Mininet may not start" in bare.stderr
assert os.readlink("/proc/self/ns/uts") != sys.argv[1]
net = Mininet(host=CPULimitedHost, controller=RemoteController)
net.addController("c0")
s1 = net.addSwitch("s1")
for name in ("h1", "h2"):
    net.addLink(net.addHost(name, cpu=0.1), s1, bw=1)
net.start()
for _ in range(2):
    s1.cmd("ovs-ofctl add-flow s1 actions=normal")
net["h1"].cmd("ping -c1 -W0.01 -b 10.255.255.255")
net["h1"].cmd("sleep 1000 &"), open("/proc/net/dev").close()
net.addLink("h1", "s1")
""",
        os.readlink("/proc/self/ns/uts"),
        status=3,
    )
    for words in (
        "CPU limits",
        "c0 is not used",
        "ovs-ofctl does nothing",
        "no broadcast",
        "heeds",
        "read their counters there",
    ):
        assert done.stderr.count(words) == 1, done.stderr
    assert "qosnet: my.py:37: cannot link h1 and s1: " in done.stderr
    assert not user.processes()


@pytest.mark.parametrize(
    ("text", "status", "words"),
    [
        ("Intf('eth1', node=Mininet().addSwitch('s1'))", 3, "my.py:12: s1 cannot take eth1"),
        ("n = Mininet(); TCLink(n.addHost('a'), n.addHost('b'), delay='soon')", 2, "a-eth0: delay"),
        ("Node('s').cmd('ovs-vsctl add-br x'); os.read(os.pipe()[0], 1)", 3, "switch by hand"),
        (
            "n = Mininet(LinearTopo(1)); n.start(); n['h1'].cmd('ip link del h1-eth0')",
            3,
            "use net.delLink()",
        ),
        ("topos = {'mine': LinearTopo}", 0, "qosnet mn --custom my.py --topo mine"),
        ("print 'old'\nsys.exit(7)", 7, "Python 2"),
    ],
)
def test_what_cannot_go_on_ends_with_one_line(user, text, status, words):
    assert words in run_script(user, text, status=status).stderr


def test_a_scripts_lab_is_open_to_other_terminals_and_outlasts_the_script(user):
    text = "net = Mininet(SingleSwitchTopo(2)); net.start(); print('up', flush=True); input()"
    (user.folder / "my.py").write_text(IMPORTS + text)
    with start(user, "mn", "--out=run", "my.py", preexec_fn=without_privilege) as process:
        while (line := process.stdout.readline()) != "up\n":
            assert line
        assert " 1 received" in user.run("exec", "h1", "--", "ping", "-c1", "h2").stdout
        process.send_signal(signal.SIGTERM)
        process.wait()
        output_of(process, status=128 + signal.SIGTERM)
    assert summary(user)["passed"]
    wait_for(lambda: not user.processes())


def test_a_killed_mn_leaves_no_temporary_folder(user):
    (temporary := user.folder / "tmp").mkdir()
    user.environment["TMPDIR"] = str(temporary)
    (user.folder / "my.py").write_text("print('up', flush=True); input()")
    with start(user, "mn", "my.py", start_new_session=True) as process:
        assert process.stdout.readline() == "up\n" and any(temporary.iterdir())
        os.killpg(process.pid, signal.SIGKILL)
    wait_for(lambda: not any(temporary.iterdir()) and not user.processes())


def test_a_signal_for_a_child_that_has_just_ended_is_no_error():
    """As when `timeout` signals the whole group."""
    program = (
        "import signal; from qosnet.emulation.mn import sandbox; import os\n"
        "child = os.fork() or os._exit(0); sandbox.pass_signals_to(child); os.wait()\n"
        "signal.raise_signal(signal.SIGTERM)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
