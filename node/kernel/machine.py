"""What this machine lets a process have, and the state of other processes.

`root` stands for the top of the file system, so that tests can give files of their own.
"""

import os
import resource
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path

_ROOT = Path("/")
_UNLIMITED = (OSError, ValueError, KeyError)  # the file is absent, or reads "max"
# A group's limit, and the key in its memory.stat of what cannot be reclaimed: cgroup v2, then v1.
_MEMORY_FILES = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))
_OWN_LIMITS = ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"))


def free_memory(root: Path = _ROOT) -> int | None:
    """The least that the machine and this process's control groups have left, if Linux tells."""
    amounts = []
    with suppress(OSError, KeyError):
        memory = _figures(root / "proc/meminfo")
        amounts.append((memory["MemAvailable:"] + memory.get("SwapFree:", 0)) * 1024)
    for group in _control_groups(root, "memory"):
        for limit, used in _MEMORY_FILES:
            with suppress(*_UNLIMITED):
                most = int((group / limit).read_text())
                amounts.append(max(0, most - _figures(group / "memory.stat")[used]))
    return min(amounts, default=None)


def room_to_grow() -> int | None:
    """`free_memory` for this one process, which `ulimit -v` and `ulimit -d` bind too."""
    amounts = [free_memory()]
    for kind, used in _OWN_LIMITS:
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            with suppress(OSError, KeyError):
                amounts.append(max(0, limit - _figures(Path("/proc/self/status"))[used] * 1024))
    return min((amount for amount in amounts if amount is not None), default=None)


def processors(root: Path = _ROOT) -> float:
    """How many cores' worth of time this process may use. A quota can make it a fraction."""
    has_affinity = hasattr(os, "sched_getaffinity")
    amounts: list[float] = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _control_groups(root, "cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(*_UNLIMITED):
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    amounts.append(quota / period)
    return min(amounts)


def cores(root: Path = _ROOT) -> int:
    """How many processes are worth running at once."""
    return ceil(processors(root))


def is_stopped(pid: int) -> bool:
    """Whether a signal such as SIGSTOP holds that process."""
    if os.path.exists("/proc/self/stat"):
        return _stat(pid)[:1] == [b"T"]
    with suppress(OSError):
        return b"T" in subprocess.run(["ps", "-o", "stat=", str(pid)], capture_output=True).stdout
    return False


def parent_of(pid: int) -> int | None:
    fields = _stat(pid)
    return int(fields[1]) if fields else None


def _stat(pid: int) -> list[bytes]:
    """The fields after the name, which may hold anything."""
    with suppress(OSError), open(f"/proc/{pid}/stat", "rb") as file:
        return file.read().rpartition(b")")[2].split()
    return []


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's and all above it. In a container, only the top one may exist."""
    try:
        lines = os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for mount in {controllers, controller} if controllers else {""}:
                yield from (root / "sys/fs/cgroup" / mount / each for each in (own, *own.parents))


def _figures(path: Path) -> dict[str, int]:
    lines = map(str.split, path.read_text(errors="replace").splitlines())
    return {words[0]: int(words[1]) for words in lines if words[1:] and words[1].isdigit()}
