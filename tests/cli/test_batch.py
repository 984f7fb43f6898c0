import json
import socket
import threading
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import zarr
from distributed import LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import fastrecov
from fastrecov.cli import terminal
from fastrecov.engine.run import Engine
from fastrecov.files import formats
from tests.cli.helpers import SEVERAL_TILES, SIGMA, fringes, listing, pictures

ODD_NAMES = ["A.TIF", "B.JPG", "café au [1].png", "deep/er/x.png", "x.png", "x.tif"]


def records(name="report.jsonl"):
    lines = map(json.loads, Path(name).read_text().splitlines())
    return {Path(record["input"]).name: record for record in lines}


def local_cluster(workers):
    places = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **places)


def test_a_folder_keeps_its_tree_and_names(command):
    pictures(*(f"in [2]/{name}" for name in [*ODD_NAMES, ".hidden.png"]))
    Path("in [2]/deep/loop").symlink_to("..")
    ended = command("denoise --effort fast -o out", "in [2]")
    assert (ended.status, ended.errors) == (0, [])
    assert ended.out.startswith("6 of 6 files denoised: sigma")
    assert listing("out") == ODD_NAMES
    for name in ("deep/er/x.png", "x.png"):
        noisy = imagecodecs.imread(f"in [2]/{name}")
        result = fastrecov.denoise(noisy, effort="fast", out=noisy.copy())
        assert_array_equal(imagecodecs.imread(f"out/{name}"), result)


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("a/x.png b/x.png", ["a/x.png", "b/x.png"]),
        ("a/x.png b/[y].png a/x.png", ["[y].png", "x.png"]),
        ("a b", ["a/c/x.tif", "a/x.png", "b/[y].png", "b/x.png"]),
        ("*/x.png", ["a/x.png", "b/x.png"]),
        ("a/**/*.tif", ["c/x.tif"]),
        ("a/x.png", ["x.png"]),
        ("b --format .NPY", ["[y].npy", "x.npy"]),
        ("a/x.png a/c/x.tif --format npy", ["x.png.npy", "x.tif.npy"]),
        ("a/x.png a/c/x.tif x.png.bmp --format npy", ["x.png.bmp.npy", "x.png.npy", "x.tif.npy"]),
    ],
)
def test_where_outputs_go(command, inputs, outputs):
    pictures("a/x.png", "a/c/x.tif", "b/x.png", "b/[y].png", "x.png.bmp")
    assert command(f"denoise {inputs} -o out --sigma 0").status == 0
    assert listing("out") == outputs


def test_outputs_never_land_on_each_other_or_on_other_inputs(command):
    pictures("x.png", "x.tif")
    assert command("denoise x.png x.tif -o y.png").refused("must be a folder")
    pictures("a/x.png", "a/a/x.png")
    before = Path("a/a/x.png").read_bytes()
    assert command("denoise a/x.png a/a/x.png -o a/a --overwrite --sigma 9").refused(
        "another input"
    )
    assert Path("a/a/x.png").read_bytes() == before


def test_an_output_folder_inside_the_input_is_not_read(command):
    pictures("x.png")
    for _ in range(2):
        assert command("denoise . -o out --sigma 0").status == 0
    assert listing("out") == ["x.png"]


def test_a_bad_file_is_reported_and_a_second_run_does_only_what_is_left(command):
    pictures("in/a.png", "in/c.png")
    Path("in/b.png").write_bytes(Path("in/a.png").read_bytes()[:500])
    np.save("in/d.npy", np.random.default_rng(0).poisson(0.3, (64, 64)))  # spoilt by rounding
    line = "denoise in -o out --effort fast --report report.jsonl"
    ended = command(line)
    assert ended.status == 1
    assert "3 of 4 files denoised, 1 failed" in ended.out
    assert sorted(error.split(": ")[1] for error in ended.errors) == ["in/b.png", "in/d.npy"]
    assert listing("out") == ["a.png", "c.png", "d.npy"]
    report = records()
    assert report["a.png"]["sigma"] == pytest.approx(SIGMA, rel=0.2)
    assert report["a.png"]["seconds"] > 0
    assert "truncated" in report["b.png"]["error"]
    assert [name for name, record in report.items() if record["warnings"]] == ["d.npy"]

    pictures("in/b.png")
    Path("out/a.png").write_bytes(b"left alone")
    assert command(line).status == 0
    assert [name for name, record in records().items() if record["status"] == "done"] == ["b.png"]
    assert Path("out/a.png").read_bytes() == b"left alone"


def test_the_figure_of_a_first_run_does_not_stop_a_second(command):
    pictures("in/a.png", "figure.png")
    before = Path("figure.png").read_bytes()
    assert command("denoise in -o out --sigma 0 --figure figure.png").status == 0
    assert (listing("out"), Path("figure.png").read_bytes()) == (["a.png"], before)


def test_a_report_is_not_appended_to_another_file(command):
    pictures("a.png")
    Path("thesis.tex").write_text("precious")
    assert command("denoise a.png -o b.png --report thesis.tex").refused("--overwrite")
    assert Path("thesis.tex").read_text() == "precious"


def test_two_files_are_denoised_while_a_third_is_read(command, monkeypatch):
    pictures(*(f"in/{n}.png" for n in range(4)))
    meeting, read, denoise = threading.Barrier(3, timeout=20), formats.read, Engine.run
    reads, denoisings = iter([False, False, True]), iter([True, True])

    def meet(function, turns):
        def wrapped(*arguments, **named):
            if next(turns, False):
                meeting.wait()
            return function(*arguments, **named)

        return wrapped

    monkeypatch.setattr(formats, "read", meet(read, reads))
    monkeypatch.setattr(Engine, "run", meet(denoise, denoisings))
    assert command("denoise in -o out --workers 2 --sigma 0").status == 0


@pytest.mark.usefixtures("small_tiles")
def test_a_cluster_gives_the_same_files(command, monkeypatch):
    monkeypatch.setattr("fastrecov.cli.figures.saving.save", lambda *_: None)
    monkeypatch.setattr("fastrecov.cli.figures.result.draw", lambda part, _: drawn.append(part))
    drawn = []
    pictures("in/a.png", "in/b.tif")
    Path("in/c.png").touch()
    zarr.create_array(
        "in/d.zarr", data=fringes(SEVERAL_TILES, "uint16"), chunks=(70, 170), attributes={"a": 1}
    )
    command("denoise in -o here --missing 70 --effort fast --report here.jsonl")
    with local_cluster(2) as cluster:
        line = f"denoise in --missing 70 --effort fast --scheduler {cluster.scheduler_address}"
        assert command(f"{line} -o there --report report.jsonl").refused("in/c.png: is empty")
        assert command(f"{line} -o copied --sigma 0").refused("in/c.png")
        store = line.replace("denoise in ", "denoise in/d.zarr ")
        assert command(f"{store} -o a.zarr --error e.zarr").status == 0
        assert command(f"{store} -o b.zarr --figure f.png").status == 0
        zarr.create_array("g.zarr", data=np.array([[np.nan, 300], [5, 6]]), chunks=(1, 2))
        harms = command(f"{line.replace(' in ', ' g.zarr ')} -o h.zarr --dtype uint8 --sigma 0")
        assert "from 5 to 300 were clipped" in harms.errors[0]
        assert "became 0" in harms.errors[1]
        tasks = " ".join(cluster.scheduler.task_prefixes)
    assert_allclose(drawn[0].error, zarr.load("e.zarr"), rtol=1e-4)
    assert np.nanmedian(drawn[0].error) > 0
    assert "on_worker" in tasks
    assert "write_chunk" in tasks
    assert listing("there") == listing("here")
    assert Path("there/a.png").read_bytes() == Path("here/a.png").read_bytes()
    assert_allclose(zarr.load("there/d.zarr"), zarr.load("here/d.zarr"), atol=1)
    assert_array_equal(zarr.load("copied/d.zarr"), zarr.load("in/d.zarr"))
    assert zarr.open_array("there/d.zarr").attrs["a"] == 1
    assert records()["d.zarr"]["sigma"] == pytest.approx(records("here.jsonl")["d.zarr"]["sigma"])


def test_a_scheduler_that_does_not_answer(command, monkeypatch):
    pictures("a.png")
    monkeypatch.setattr("fastrecov.batch.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert command(f"denoise a.png -o b.png --scheduler {address}").refused(address)


def test_a_cluster_without_workers_says_so_and_goes_on_when_one_joins(command, monkeypatch):
    pictures("a.png")
    monkeypatch.setattr("fastrecov.batch.cluster._QUIET_SECONDS", 0.05)
    with local_cluster(0) as cluster:
        warn = terminal.warn
        monkeypatch.setattr(terminal, "warn", lambda text: (warn(text), cluster.scale(1)))
        ended = command(f"denoise a.png -o b.png --sigma 0 --scheduler {cluster.scheduler_address}")
    assert ended.status == 0
    assert ["no workers" in line for line in ended.errors] == [True]


def test_a_batch_counts_the_files_that_it_leaves_out(command):
    pictures("in/a.png")
    np.savetxt("in/spectrum.txt", np.c_[np.arange(30), fringes((30,))], header="x y")
    Path("in/notes.txt").write_text("Grid 3 was iced.\nTry 200 kV.\n")
    for name in ("a.oib", "b.OIB", "raw.dat", "linker.map", "README"):
        Path("in", name).write_bytes(bytes(range(256)))
    ended = command("denoise in -o out --sigma 0 --quiet")
    assert (ended.status, listing("out")) == (0, ["a.png", "spectrum.txt"])
    assert ended.errors == [
        "fastrecov: warning: left out 6 files of no supported kind: "
        "2 .oib, 1 without a suffix, 1 .map, 1 .txt, 1 .dat"
    ]


@pytest.mark.parametrize("option", ["--column", "--dataset"])
def test_an_option_that_applies_to_no_input_is_named(command, option):
    pictures("a.png")
    (warning,) = command(f"denoise a.png -o b.png --sigma 0 {option} x").errors
    assert f"{option} has no effect" in warning
    Path("c.csv").write_text("x\n3\n9\n4\n")
    zarr.create_group("d.zarr").create_array("x", data=fringes())
    assert command(f"denoise a.png c.csv d.zarr -o out --sigma 0 {option} x").errors == []
