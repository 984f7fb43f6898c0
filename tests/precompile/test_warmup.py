"""`warmup` reaches every kernel, and so a wheel carries every one."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fastrecov.cli import main
from fastrecov.kernels.compiler import jit, signatures

ADD_A_CALL = "add a call that reaches it to fastrecov/precompile/calls.py"


@pytest.fixture(scope="module")
def stages():
    """What `tests.precompile.other_calls` saw, in a process of its own."""
    line = [sys.executable, "-m", "tests.precompile.other_calls"]
    return json.loads(subprocess.check_output(line, cwd=Path(__file__).parents[2]).splitlines()[-1])


@pytest.mark.parametrize("stage", ["denoise", "all"])
def test_other_data_needs_no_other_kernel(stages, stage):
    assert stages[stage]["warmed"]
    assert stages[stage]["missed"] == [], ADD_A_CALL


@pytest.mark.parametrize("stage", ["denoise", "all"])
def test_every_kernel_that_python_imports_is_reached(stages, stage):
    assert stages[stage]["unreached"] == [], ADD_A_CALL


def test_the_forecast_of_signatures_is_current(stages):
    listed = {line for lines in signatures.listed().values() for line in lines}
    assert listed == set(stages["all"]["warmed"]), "run `make signatures`"


def test_each_listed_signature_reads_back():
    for lines in signatures.listed().values():
        assert [signatures.describe(*signatures.parse(line)) for line in lines] == lines


def test_the_command_fails_if_nothing_could_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(jit, "attach_cache", lambda dispatcher: None)
    assert main(["warmup"]) != 0
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
