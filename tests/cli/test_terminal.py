import io
import subprocess
import sys
from pathlib import Path

from numba import njit

from fastrecov.cli import terminal
from fastrecov.kernels.compiler import jit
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


WARM_UP_THEN_COUNT = """
import sys, numpy as np, fastrecov
from fastrecov.cli import main
from tests.cli.helpers import counts, fringes

def count():
    modules = [m for name, m in sys.modules.items() if name.startswith("fastrecov.kernels.")]
    return sum(len(getattr(k, "signatures", ())) for m in modules for k in vars(m).values())

def require_warm(*packages):
    for name, module in list(sys.modules.items()):
        if name.startswith(tuple(f"fastrecov.{package}." for package in packages)):
            cold = [k for k, v in vars(module).items() if getattr(v, "signatures", None) == []]
            assert not cold, f"warmup does not reach {cold}, which {name} calls"

assert main(["warmup"]) == 0
require_warm("denoising", "noise")
first = count()
for shape, dtype in [((700,), "f8"), ((90, 70, 3), "u1"), ((60, 50), "c16"), ((20, 22, 24), ">u2")]:
    fastrecov.denoise(fringes(shape, dtype))
fastrecov.denoise(np.where(fringes() > 180, np.nan, fringes()), effort="best")
fastrecov.denoise(counts() + np.roll(counts(), 1), repair=True, return_error=True)
fastrecov.denoise(fringes((40, 256)), axes=1)
fastrecov.denoise(np.exp(np.arange(3000) * (0.4j - 1e-3)) + fringes((3000,)) / 1e3)
fastrecov.estimate_noise(counts(), counts(seed=1))
assert count() == first
assert main(["warmup", "--all"]) == 0
before = count()
fastrecov.fit_filter(fringes((300,)), 100, lam=1e3)
fastrecov.fit_filter(fringes((40,)), 8, lam=1.0, fit="sqrt")
fastrecov.recover(fringes((20, 24), "c8"), mode="overlap")
fastrecov.recover(fringes((40,)), 8, mode="causal")
for latency in 0, 100, 3000:
    fastrecov.StreamDenoiser(latency=latency).push(fringes((9000, 3)))
require_warm("streaming", "recovery", "solvers")
print(before, count())
"""


def test_warmup_leaves_nothing_to_compile():
    line, root = [sys.executable, "-c", WARM_UP_THEN_COUNT], Path(__file__).parents[2]
    before, after = map(int, subprocess.check_output(line, cwd=root).split()[-2:])
    assert after == before > 0


def test_warmup_fails_if_nothing_could_be_kept(command, monkeypatch):
    monkeypatch.setattr(jit, "attach_cache", lambda dispatcher: None)
    assert command("warmup").refused("NUMBA_CACHE_DIR")
