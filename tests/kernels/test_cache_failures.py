"""The compile cache, when its files are damaged or there is nowhere to put them."""

import importlib.util

import numba
import pytest

SOURCE = """
from fastrecov.kernels.compiler.jit import kernel

@kernel
def double(x):
    return 2 * x
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a module of one kernel afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "small.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module.double

    return load


def compiles(kernel):
    assert kernel(21) == 42
    return not kernel.stats.cache_hits


@pytest.mark.parametrize("kept", [0, 10, 1000])
def test_a_truncated_file_is_compiled_again_and_replaced(load, tmp_path, kept):
    assert [compiles(load()), compiles(load())] == [True, False]
    (path,) = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:kept])
    assert [compiles(load()), compiles(load())] == [True, False]


def test_with_no_writable_folder_it_compiles_in_memory(load, tmp_path, monkeypatch):
    # A file in place of each folder stops even the superuser, which permissions would not.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert [compiles(load()), compiles(load())] == [True, True]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_warm_cache_is_read_though_nothing_can_be_written(load, monkeypatch):
    assert compiles(load())

    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    kernel = load()
    assert not compiles(kernel)
    assert kernel.stats.cache_path is None
