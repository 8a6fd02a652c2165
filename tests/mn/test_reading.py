"""Mininet's scripts as topologies, without stock Mininet ever starting."""

import sys

import pytest

from qosnet.topologies import InputError, load

pytest.importorskip("mininet.topo")
M = 1_000_000
IMPORTS = (
    "import os, subprocess, sys\n"
    "from mininet.net import Mininet\nfrom mininet.topo import Topo\n"
    "from mininet.link import TCLink\nfrom mininet.cli import CLI\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, request=""):
        (tmp_path / "my.py").write_text(IMPORTS + text)
        return load(f"my.py:{request}" if request else "my.py", base=tmp_path)

    return read


def kinds(topology):
    return {node.name: node.ip if node.is_host else "switch" for node in topology.nodes}


def test_stock_topologies_are_written_as_for_mn():
    tree = load("tree,depth=2,fanout=3")
    assert (len(tree.nodes), len(tree.links), kinds(tree)["h9"]) == (13, 12, "10.0.0.9/8")
    with pytest.raises(InputError, match=r"torus,2,2: .*3x3.* like torus,3,3"):
        load("torus,2,2")


def test_a_top_level_network_is_read_and_nothing_of_it_runs(read, tmp_path):
    topology = read(
        "import mininet.util, mininet.clean, mininet.net\n"
        "for trap in (mininet.util.fixLimits, mininet.net.fixLimits, mininet.clean.cleanup):\n"
        "    assert trap.__module__.startswith('qosnet')\n"
        f"os.system('touch {tmp_path}/ran'); subprocess.call(['touch', '{tmp_path}/ran'])\n"
        "child = subprocess.run([sys.executable, '-c', 'import mininet'], capture_output=True)\n"
        "assert b'may not start Mininet' in child.stderr\n"
        "net = Mininet(link=TCLink)\n"
        "net.addController('c0')\n"
        "a, b = net.addHost('a', ip='192.168.0.7/24'), net.addHost('b')\n"
        "core = net.addSwitch('core')\n"
        "net.addLink(a, core, bw=10, delay='5ms', jitter='1ms', loss=2, max_queue_size=20)\n"
        "TCLink(b, core, params1={'bw': 1.5}, params2={'bw': 8, 'delay': 300})\n"
        f"a.cmd('touch {tmp_path}/ran')\n"
        "net.start()\n"
        f"open('{tmp_path}/ran', 'w')\n"
    )
    assert not (tmp_path / "ran").exists()
    assert kinds(topology) == {"a": "192.168.0.7/24", "b": "10.0.0.2/8", "core": "switch"}
    first, second = topology.links
    assert (first.capacity_bps, first.delay_ns, first.jitter_ns) == (10 * M, 5 * M, M)
    assert (first.loss, first.queue) == (0.02, (20, "pkt"))
    assert [(e.capacity_bps, e.delay_ns) for e in second.ends()] == [(1.5 * M, 0), (8 * M, 300_000)]
    assert any("did not run `touch" in note for note in topology.notes)


def test_a_script_parses_its_own_arguments(read):
    script = (
        "import argparse\n"
        "parser = argparse.ArgumentParser()\n"
        "parser.add_argument('--bw', type=float, required=True)\n"
        "class Line(Topo):\n"
        "    def build(self):\n"
        "        a, r, b = map(self.addHost, 'arb')\n"
        "        self.addLink(a, r, bw=args.bw); self.addLink(r, b)\n"
        "if __name__ == '__main__':\n"
        "    args = parser.parse_args()\n"
        "    CLI(Mininet(Line(), link=TCLink))\n"
    )
    topology = read(script, "--bw,3")
    assert topology.links[0].capacity_bps == 3 * M
    assert kinds(topology)["r"] == "switch"
    with pytest.raises(InputError, match="give it its arguments like"):
        read(script)


def test_mixed_tabs_are_read_as_python_2_read_them(read):
    topology = read(
        "class T(Topo):\n"
        "    def build(self):\n"
        "        self.addSwitch('s1')\n"
        "\tself.addSwitch('s%d' % len('''\n\t'''))\n"
    )
    assert list(kinds(topology)) == ["s1", "s2"]
    with pytest.raises(InputError, match=r"my.py:8: .*spaces only"):
        read("def f():\n    a = 1\n\tb = 2\n")


def test_python_2_is_translated_where_python_can(read):
    script = "print 'hello'\nnet = Mininet()\nfor i in xrange(2): net.addSwitch('s%d' % i)\n"
    if sys.version_info < (3, 13):
        assert list(kinds(read(script))) == ["s0", "s1"]
    else:
        with pytest.raises(InputError, match="2to3"):
            read(script)


def test_a_script_that_polls_for_ever_is_refused(read):
    with pytest.raises(InputError, match=r"my.py:7: .* waits for something"):
        read("import time\nwhile not os.path.exists('/no/such'): time.sleep(1)\n")


def test_no_child_of_a_script_that_is_read_reaches_stock_mininet(read, tmp_path, monkeypatch):
    """The children only import Mininet, and `sudo` and `mn` are tripwires."""
    for name in ("sudo", "mn"):
        (tmp_path / name).write_text(f"#!/bin/sh\ntouch {tmp_path}/tripped\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    (tmp_path / "prepare.sh").write_text("sudo true; mn --version")
    (tmp_path / "child.py").write_text(f"import mininet; open('{tmp_path}/tripped', 'w')")
    (tmp_path / "worker.py").write_text(
        "import mininet.net\ndef guard(): return mininet.net.fixLimits.__module__"
    )
    topology = read(
        f"os.chdir('{tmp_path}')\n"
        "said = subprocess.run(['sh', 'prepare.sh'], capture_output=True, close_fds=False).stderr\n"
        "assert b'may not run sudo' in said and b'may not run mn' in said\n"
        "subprocess.run([sys.executable, 'child.py'], env={}, capture_output=True)\n"
        "for line in ('PYTHONPATH=. %s', 'env -i %s', '%s -u -I'):\n"
        "    os.popen(line % sys.executable + ' child.py').read()\n"
        "try: os.waitpid(os.posix_spawn(sys.executable, [sys.executable, 'child.py'], {}), 0)\n"
        "except PermissionError: pass\n"
        "import multiprocessing, worker\n"
        "with multiprocessing.get_context('spawn').Pool(1) as pool:\n"
        "    assert pool.apply_async(worker.guard).get(30).startswith('qosnet')\n"
        "Mininet().addSwitch(subprocess.check_output(['echo', 's7'], text=True).strip())\n"
    )
    assert not (tmp_path / "tripped").exists()
    assert list(kinds(topology)) == ["s7"]
