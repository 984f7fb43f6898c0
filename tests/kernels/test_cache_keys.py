"""What a compiled file is good for: any path and any CPU of its level, and nothing else."""

import contextlib
import gc
import importlib.util
import re
import shutil

import numba
import numpy as np
import pytest
from numba.core.types.functions import BaseFunction

from fastrecov.kernels.compiler import cache, dispatcher, linking, target
from fastrecov.kernels.compiler.target import Target, choose
from fastrecov.kernels.solvers import gaps, gram

V2 = "+sse2,+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
V3 = V2 + ",+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
V4 = V3 + ",+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"


@pytest.mark.parametrize(
    ("cpu", "features", "level"),
    [
        ("haswell", V3 + ",-avx512f", "x86-64-v3"),
        ("znver3", V3 + ",+sha,+vaes", "x86-64-v3"),
        ("knl", V3 + ",+avx512f,+avx512cd", "x86-64-v3"),
        ("znver4", V4 + ",+avx512bf16", "x86-64-v4"),
        ("skylake", V4.replace("+fma", "-fma"), "x86-64-v2"),  # as a hypervisor may hide it
        ("x86-64-v3", V4, "x86-64-v3"),
        ("x86-64-v4", V3, "x86-64-v3"),
        ("x86-64-v4", "", "x86-64-v4"),
        ("generic", "", "generic"),
    ],
)
def test_the_level_follows_from_the_features(cpu, features, level):
    assert choose(cpu, features) == choose(level, "")
    assert choose(cpu, features).cpu == level
    assert choose(cpu, features).has_avx512 == (level == "x86-64-v4")


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a new process would compile a small kernel that is installed in a folder."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "PACKAGED", tmp_path / "packaged")

    def compiles(folder="here", factor=2):
        (source := tmp_path / folder / "small.py").parent.mkdir(exist_ok=True)
        source.write_text(
            "from fastrecov.kernels.compiler.jit import kernel\n"
            f"@kernel\ndef scale(x):\n    return {factor} * x\n"
        )
        spec = importlib.util.spec_from_file_location("small", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        assert module.scale(21) == factor * 21
        return not module.scale.stats.cache_hits

    return compiles


def test_a_moved_install_compiles_nothing_and_two_versions_share_a_folder(compiles):
    assert [compiles(), compiles("moved"), compiles("edited", 3)] == [True, False, True]
    assert [compiles(), compiles("edited", 3)] == [False, False]


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba, "__version__", "0.1"),
        (numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK),
        (numba.config, "LOOP_VECTORIZE", 0),
        (numba.config, "SLP_VECTORIZE", 1),
        (numba.config, "OPT", 1),
        (numba.config, "DEBUGINFO_DEFAULT", 1),
        (target, "current", lambda: Target("other", "")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_setting_that_changes_the_code_changes_the_file(owner, name, value, monkeypatch):
    before = gaps.norm_bound._cache.file_name(())
    monkeypatch.setattr(owner, name, value)
    assert gaps.norm_bound._cache.file_name(()) != before


def test_the_stamp_follows_imports_to_callees_and_options():
    def names(path):
        imported = cache._imported(path.read_bytes())
        return {path.name}.union(*map(names, imported))

    reached = names(cache.KERNELS / "solvers" / "chain.py")
    assert {"newton.py", "l1.py", "jit.py", "linking.py", "target.py"} <= reached
    assert "cache.py" not in reached
    whole = cache._imported(b"from fastrecov.kernels.solvers import (\n    l1,\n    gram,\n)")
    assert [path.name for path in whole] == ["l1.py", "gram.py"]


@pytest.mark.parametrize("harm", [None, "a flipped bit", "another's contents"])
def test_a_packaged_kernel_is_used_beside_a_cache_folder_unless_harmed(compiles, tmp_path, harm):
    assert compiles()
    shutil.move(tmp_path / "cache" / "fastrecov", tmp_path / "packaged")
    (path,) = (tmp_path / "packaged").iterdir()
    if harm == "a flipped bit":
        stored = path.read_bytes()
        path.write_bytes(stored[:999] + bytes([stored[999] ^ 1]) + stored[1000:])
    elif harm:
        assert compiles("edited", 3)
        shutil.move(next((tmp_path / "cache").rglob("*.nbc")), path)
    assert [compiles(), compiles()] == [harm is not None, False]
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == (harm is not None)


def test_the_shortcuts_change_no_code_and_leave_no_trace(monkeypatch):
    def code():
        kernel = gram.products
        fresh = dispatcher.Kernel(kernel.py_func, {}, kernel.targetoptions, linking.PrivateCallees)
        fresh.compile(signature := tuple(map(numba.typeof, (np.zeros((1, 2, 1)), *[0] * 5))))
        return re.findall(r"^\t([a-z]\w*)", fresh.inspect_asm(signature), re.MULTILINE)

    resolve, short = BaseFunction.get_call_type, code()
    assert gc.isenabled()
    assert BaseFunction.get_call_type is resolve
    monkeypatch.setattr(dispatcher, "shortcuts", contextlib.nullcontext)
    assert code() == short
