from dataclasses import dataclass

import pytest

from fastrecov.cli import main
from fastrecov.denoising.pipeline import geometry
from tests.cli.helpers import SEVERAL_TILES


@dataclass
class Ended:
    status: int
    out: str
    errors: list[str]

    def refused(self, *words):
        """Whether it failed with one line that has all these words."""
        return (
            self.status != 0 and len(self.errors) == 1 and all(w in self.errors[0] for w in words)
        )


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as exit:
            status = exit.code
        out, errors = capsys.readouterr()
        return Ended(status, out, [e for e in errors.splitlines() if "compiling kernels" not in e])

    return run


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(geometry, "_TILE_BYTES", 12 << 20)
    geometry.tile_geometry.cache_clear()
    core, _ = geometry.tile_geometry(SEVERAL_TILES, 1, False, "fast")
    assert all(side < length for side, length in zip(core, SEVERAL_TILES, strict=True))
    yield
    geometry.tile_geometry.cache_clear()
