import io
import shlex
import subprocess
import sys
from pathlib import Path

from numba import njit

from fastrecov.checks import Argument
from fastrecov.cli import terminal
from tests.cli.helpers import pictures


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_help_imports_nothing_heavy():
    line = [sys.executable, "-X", "importtime", "-m", "fastrecov", "denoise", "--help"]
    ended = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "--overwrite" in ended.stdout
    imported = {line.split("|")[-1].strip() for line in ended.stderr.splitlines()}
    assert "argparse" in imported
    assert imported.isdisjoint({"numpy", "numba", "PIL", "tifffile", "tqdm"})


def test_the_bar_is_for_terminals_alone(command, monkeypatch):
    pictures("a.png", "b.png")
    assert command("denoise a.png b.png -o piped --sigma 0").errors == []
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    assert command("denoise a.png b.png -o quiet --sigma 0 --quiet").out == screen.getvalue() == ""
    command("denoise a.png b.png -o shown --sigma 0")
    assert "to go" in screen.getvalue()


def test_compiling_is_announced_once_and_only_if_it_happens(capsys):
    double = njit(lambda x: 2 * x)
    for lines in (1, 0):
        with terminal.compile_notice():
            assert (double(1), double(1.5)) == (2, 3)
        assert capsys.readouterr().err.count("compiling") == lines


def test_a_name_in_a_hint_can_be_pasted_into_a_shell():
    for name in ("HAADF", "EELS Spectrum Image", "it's (2)", "a*"):
        assert shlex.split(terminal.as_option(Argument("dataset", name))) == ["--dataset", name]
    assert terminal.as_option(Argument("axes", (-2, -1))) == "--axes -2,-1"


def test_a_figure_takes_a_name_with_dollars(command):
    pictures(name := r"cost $_^\bad$ each.png")
    assert command("denoise -o out.png --sigma 0 --figure check.png", name).status == 0
    assert Path("check.png").stat().st_size


def test_a_memory_budget_is_checked_and_spelled_as_an_option(command):
    pictures("a.png")
    assert command("denoise a.png -o b.png --max-memory lots").refused("--max-memory 256MB")
    assert command("denoise a.png -o b.png --max-memory 1GB --sigma 0").status == 0
