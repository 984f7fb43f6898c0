"""Damaged files, a full disk and a killed process. Some of these need a process of their own."""

import contextlib
import os
import signal
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tifffile
import zarr

from tests.cli.helpers import fringes, listing, pictures

resource = pytest.importorskip("resource")

BINARY = ["png", "jpg", "bmp", "gif", "tif", "npy", "wav", "flac"]


def sample(name):
    noisy = fringes()
    if name.endswith(("wav", "flac")):
        soundfile.write(name, noisy.ravel().astype("int16"), 8000)
    elif name.endswith("npy"):
        np.save(name, noisy)
    elif name.endswith("csv"):
        np.savetxt(name, noisy.ravel(), "%d")
    elif name.endswith("zarr"):
        zarr.create_array(name, data=noisy)
    else:
        pictures(name)
    return Path(name)


def start(line, setup="", **arguments):
    program = f"import sys\n{setup}\nfrom fastrecov.cli import main\nsys.exit(main())"
    arguments = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | arguments
    return subprocess.Popen([sys.executable, "-c", program, *line.split()], **arguments)


@pytest.mark.parametrize("suffix", BINARY)
def test_damage_gets_one_line_with_the_file_and_the_cause(command, suffix):
    path = sample(f"a.{suffix}")
    whole, other = path.read_bytes(), sample("other.gif" if suffix == "png" else "other.png")
    for content, cause in [
        (b"", "is empty"),
        (whole[:20], "truncated"),
        (whole[: len(whole) * 3 // 4], "truncated"),
        (b"<html>Not found</html>", "is not in"),
        (other.read_bytes(), f"rename it to end in {other.suffix}"),
    ]:
        path.write_bytes(content)
        assert command(f"denoise {path} -o out").refused(path.name, cause)
    assert not Path("out").exists()


def test_a_damaged_chunk_of_a_store(command):
    chunk = sample("a.zarr") / "c/0/0"
    chunk.write_bytes(chunk.read_bytes()[:99])
    assert command("denoise a.zarr -o b.zarr").refused("a.zarr", "damaged")
    assert not Path("b.zarr").exists()


def patch(path, position, content):
    whole = path.read_bytes()
    path.write_bytes(whole[:position] + content + whole[position + len(content) :])


def claim(folder, side):
    """A small file of each format whose header claims a square of this side."""
    folder.mkdir()
    png, jpeg, bmp, gif = (sample(f"{folder}/a.{suffix}") for suffix in BINARY[:4])
    patch(png, 16, struct.pack(">II", side, side))
    patch(png, 29, zlib.crc32(png.read_bytes()[12:29]).to_bytes(4))
    short = min(side, 65_000)
    patch(jpeg, jpeg.read_bytes().index(b"\xff\xc0") + 5, struct.pack(">HH", short, short))
    patch(bmp, 18, struct.pack("<II", side, side))
    patch(gif, 6, struct.pack("<HH", short, short))
    packed = {"compression": "zlib"}
    for name, layout in [("raw", {}), ("strip", packed), ("tiled", {"tile": (16, 16), **packed})]:
        tifffile.imwrite(folder / f"{name}.tif", fringes(), metadata=None, **layout)
        with tifffile.TiffFile(folder / f"{name}.tif", mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip")[: 2 + (name == "strip")]:
                file.pages[0].tags[tag].overwrite(side)
    with (folder / "a.npy").open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
        np.lib.format.write_array_header_1_0(file, header)
    zarr.create_array(folder / "a.zarr", shape=(side, side), chunks=(64, 64), dtype="f4")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on memory that is enforced")
def test_absurd_sizes_are_refused_under_a_cap_on_memory_and_time(command):
    for side in (30_000, 1_000_000, 2_000_000_000):
        claim(Path(str(side)), side)
    caps = "import resource as r; r.setrlimit(r.RLIMIT_DATA, (2**29, 2**29))"
    caps += "; r.setrlimit(r.RLIMIT_CPU, (30, 30))"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = start("denoise . -o out --workers 1", caps, env=environment)
    errors = process.communicate(timeout=120)[1].splitlines()
    assert process.returncode == 1
    assert len(errors) == 27
    assert [error for error in errors if "claims" not in error] == []


def test_the_plain_formats_need_no_extra(command):
    names = [sample(f"a.{suffix}").name for suffix in [*BINARY[:6], "csv"]]
    extras = ["soundfile", "zarr", "dask", "distributed", "matplotlib"]
    process = start("denoise . -o out --sigma 0", f"sys.modules.update(dict.fromkeys({extras}))")
    assert process.communicate(timeout=120)[1] == ""
    assert listing("out") == sorted(names)


@contextlib.contextmanager
def files_of_at_most(size):
    """Writes past this size fail as on a full disk. Python ignores the signal that they raise."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", [*BINARY, "csv", "zarr"])
def test_a_full_disk_leaves_no_partial_file(command, suffix):
    line = f"denoise {sample(f'a.{suffix}')} -o out --sigma 0"
    with files_of_at_most(1000):
        ended = command(line)
    assert ended.refused("File too large")
    assert listing("out") == []
    assert command(line).status == 0


STALL_WHILE_WRITING_B = """
import os, time
def fsync(descriptor):
    if os.path.exists("out/a.png"):
        print(flush=True)
        time.sleep(60)
os.fsync = fsync
"""


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_ended_while_writing_resumes(command, ending):
    pictures("in/a.png", "in/b.png")
    line = "denoise in -o out --sigma 0 --workers 1"
    setup = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with start(line, setup + STALL_WHILE_WRITING_B) as process:
        process.stdout.readline()
        process.send_signal(ending)
        errors = process.communicate(timeout=20)[1]
    assert not Path("out/b.png").exists()
    if ending != signal.SIGKILL:
        assert (process.returncode, errors) == (128 + ending, "fastrecov: interrupted\n")
        assert listing("out") == ["a.png"]
    assert "1 of 2 files denoised, 1 skipped" in command(line).out
    assert listing("out") == ["a.png", "b.png"]
