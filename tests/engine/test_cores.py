import os

import pytest

from fastrecov.engine.cores import available_cores, available_memory


@pytest.fixture(autouse=True)
def _sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


def with_cgroups(root, groups, files):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{n}": t for n, t in files.items()}
    for name, text in texts.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 16),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        (
            "3:memory:/\n2:cpu,cpuacct:/x",
            {"cpu/cpu.cfs_quota_us": "400", "cpu/cpu.cfs_period_us": "100"},
            4,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 16),
        ("nonsense", {"cpu.max": "1 0"}, 16),
    ],
)
def test_cgroup_quotas(tmp_path, groups, files, cores):
    assert available_cores(with_cgroups(tmp_path, groups, files)) == cores


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/memory.max": "5000", "a/b/memory.max": "max"}),
        ("3:memory:/\n2:cpu:/", {"memory/memory.limit_in_bytes": "5000"}),
    ],
)
def test_cgroup_memory_limits(tmp_path, groups, files):
    assert available_memory(tmp_path) > 1e8
    assert available_memory(with_cgroups(tmp_path, groups, files)) == 5000


@pytest.mark.parametrize(
    ("value", "cores"), [("3", 3), ("4,2", 4), ("99", 16), ("0", 16), ("x", 16)]
)
def test_omp_num_threads(tmp_path, monkeypatch, value, cores):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert available_cores(tmp_path) == cores


def test_a_system_without_affinity_or_cgroups(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    assert available_cores(tmp_path) == 6
