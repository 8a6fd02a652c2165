"""Control groups are read from files made here, laid out as the kernel does."""

import os

import pytest

from qosnet.node.kernel import machine

V1 = "5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc\n3:cpuset:/\n0::/\n"


def make(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def groups(root, own, files):
    made = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    made |= {"proc/self/cgroup": own, "proc/meminfo": "MemAvailable: 8000 kB\nSwapFree: 0 kB\n"}
    return make(root, made)


@pytest.mark.parametrize(
    ("own", "files", "free"),
    [
        (
            "0::/user/job\n",
            {
                "user/job/memory.max": "max\n",
                "user/memory.max": "5000\n",
                "user/memory.stat": "anon 1000\nfile 3000\n",
            },
            4000,
        ),
        # A container sees its own group at the top, though its path is the host's.
        (
            V1,
            {
                "memory/memory.limit_in_bytes": "5000\n",
                "memory/memory.stat": "rss 1\ntotal_cache 3000\ntotal_rss 2000\n",
            },
            3000,
        ),
        (
            V1,
            {
                "memory/docker/abc/memory.limit_in_bytes": "9223372036854771712\n",
                "memory/docker/abc/memory.stat": "total_rss 2000\n",
            },
            8000 * 1024,
        ),
    ],
)
def test_the_tightest_control_group_limits_the_free_memory(tmp_path, own, files, free):
    assert machine.free_memory(tmp_path) is None
    assert machine.free_memory(groups(tmp_path, own, files)) == free


def v1_quota(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("own", "files", "processors", "cores"),
    [
        ("0::/a/b\n", {"a/b/cpu.max": "max 100000\n", "a/cpu.max": "250000 100000\n"}, 2.5, 3),
        ("0::/\n", {"cpu.max": "max 100000\n"}, 16, 16),
        ("0::/\n", {"cpu.max": "6400000 100000\n"}, 16, 16),
        (V1, v1_quota("cpu", 50000), 0.5, 1),
        (V1, v1_quota("cpu,cpuacct/docker/abc", 200000), 2, 2),
        (V1, v1_quota("cpu", -1), 16, 16),
    ],
)
def test_a_quota_limits_the_cores(tmp_path, monkeypatch, own, files, processors, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    root = groups(tmp_path, own, files)
    assert (machine.processors(root), machine.cores(root)) == (processors, cores)
