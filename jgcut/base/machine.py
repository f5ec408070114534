"""How much of the machine is ours: a container or a scheduler may grant only a part.

Libraries that count cores read only the topmost control group, and none reads its memory.
"""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

GROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# In jgcut's own processes. At Python's 700, looking for garbage slows imports, tracing and plots.
OBJECTS_TO_COLLECT = 50_000
# For those too. threadpoolctl cannot reach Apple's Accelerate, which reads this as it loads.
ONE_THREAD = {"VECLIB_MAXIMUM_THREADS": "1"}


def allowed_cores() -> list[int]:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def core_count() -> int:
    """How many of them it can keep busy."""
    limits: list[float] = [len(allowed_cores())]
    limits += (_variable("SLURM_CPUS_PER_TASK") or _variable("SLURM_CPUS_ON_NODE"))[:1]
    for group in _groups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"  # The first, or the others.
        share = [number for name in files for number in _numbers(group / name)]
        if len(share) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    return max(int(min(limits)), 1)


def available_memory() -> float:
    limits = [psutil.virtual_memory().available]
    megabytes = _variable("SLURM_MEM_PER_NODE")
    megabytes = megabytes or [core_count() * each for each in _variable("SLURM_MEM_PER_CPU")]
    for group in _groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap)
    return min(limits + [2**20 * each for each in megabytes])


def _variable(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdigit() and int(value) else []


def _numbers(path: Path) -> list[int]:
    """Of a control group's file. No limit is written as a word, or as -1."""
    with contextlib.suppress(OSError):
        return [int(word) for word in path.read_text().split() if word.isdigit()]
    return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of all above it, in either version."""
    lines = MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.is_file() else []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            yield from (GROUPS / controllers / each for each in (own, *own.parents))
