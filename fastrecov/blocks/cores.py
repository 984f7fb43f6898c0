"""How many cores this process may use."""

import math
import numbers
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def resolve_workers(workers: object) -> int:
    """Check a public `workers` argument, and turn None into a count."""
    if workers is None:
        return available_cores()
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if int(workers) < 1:
        raise ValueError(f"workers must be at least 1, or None for every core, not {workers}")
    return int(workers)


def available_cores(root: Path = Path("/")) -> int:
    """The tightest of the CPU affinity, the cgroup quotas and OMP_NUM_THREADS."""
    affinity = getattr(os, "sched_getaffinity", None)  # macOS and Windows have none
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1, *_cgroup_quotas(root)]
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if outermost.isdecimal() and int(outermost) > 0:
        limits.append(int(outermost))
    return min(limits)


def _cgroup_quotas(root: Path) -> Iterator[int]:
    """Whole cores allowed by this process's cgroup and by each one above it."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            mount, files = "sys/fs/cgroup", ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount, files = "sys/fs/cgroup/cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            words = " ".join(_read(root / mount / folder / name) for name in files).split()
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                yield math.ceil(int(words[0]) / int(words[1]))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
