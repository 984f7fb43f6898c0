"""How many cores, and how much memory, this process may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from fastrecov.checks import Argument, ArgumentError, is_whole

MAX_WORKERS = 1024


def resolve_workers(workers: Any) -> int:
    """Check a public `workers` argument, and turn None into a count."""
    if workers is None:
        return available_cores()
    if not is_whole(workers):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if not 1 <= int(workers) <= MAX_WORKERS:
        raise ArgumentError(
            f"{{}} must be from 1 to the limit of {MAX_WORKERS}, not {workers}: "
            "leave it out to use every core",
            Argument("workers"),
        )
    return int(workers)


def available_cores(root: Path = Path("/")) -> int:
    """The tightest of the CPU affinity, the cgroup quotas and OMP_NUM_THREADS."""
    affinity = getattr(os, "sched_getaffinity", None)  # macOS and Windows have none
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    quotas = _cgroup_limits(root, "cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    limits += [math.ceil(quota[0] / quota[1]) for quota in quotas if len(quota) == 2]
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        limits.append(int(outermost))
    return min(limits)


def available_memory(root: Path = Path("/")) -> float:
    """In bytes: the tightest of the machine's memory, the cgroup limits and `ulimit -v`."""
    groups = _cgroup_limits(root, "memory", ["memory.max"], ["memory.limit_in_bytes"])
    limits = [math.inf, *(values[0] for values in groups)]
    with contextlib.suppress(ImportError):  # Windows refuses what it cannot back
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _cgroup_limits(
    root: Path, controller: str, version_2: list[str], version_1: list[str]
) -> Iterator[list[int]]:
    """The numbers in these files, for this process's cgroup and each above it that sets them."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            mount, files = "sys/fs/cgroup", version_2
        elif controller in controllers.split(","):
            mount, files = f"sys/fs/cgroup/{controller}", version_1
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            words = " ".join(_read(root / mount / folder / name) for name in files).split()
            if words and all(word.isdecimal() and int(word) for word in words):
                yield list(map(int, words))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
