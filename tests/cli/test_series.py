"""`--series`, `combine`, and what the command says of axes, artefacts and rounding."""

import json
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fastrecov
from fastrecov import combine
from fastrecov.cli.figures import saving
from tests.cli.helpers import listing, pictures
from tests.drift.scenes import blobs, counted, rms, walk

PATH = walk(12)
RATES = 6 * blobs(PATH, (40, 48), count=50)
FRAMES = counted(RATES)
FAST = "--effort fast --workers 1"


def numbered(folder, frames=FRAMES):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, frame in enumerate(frames):
        tifffile.imwrite(
            f"{folder}/f{number}.tif", frame, description=f"frame {number}", metadata=None
        )


def lines(path="r.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


@pytest.fixture
def figures(monkeypatch):
    kept = []
    monkeypatch.setattr(saving, "save", lambda figure, *_: kept.append(figure))
    return kept


def test_a_series_is_the_movie_that_its_files_make_in_natural_order(command):
    numbered("in")
    tifffile.imwrite("movie.tif", FRAMES, imagej=True, metadata={"axes": "TYX"})
    assert command(f"denoise movie.tif -o whole.tif --dtype float32 {FAST}").status == 0
    assert command(f"denoise in --series -o stack.tif --dtype float32 {FAST}").status == 0
    assert_array_equal(tifffile.imread("stack.tif"), tifffile.imread("whole.tif"))

    assert command(f"denoise in --series -o out --error e.npy --dtype float32 {FAST}").status == 0
    assert listing("out") == listing("in")
    assert np.load("e.npy").shape == FRAMES.shape
    for number, frame in enumerate(tifffile.imread("whole.tif")):
        with tifffile.TiffFile(f"out/f{number}.tif") as file:
            assert file.pages.first.description == f"frame {number}"
            assert_array_equal(file.asarray(), frame)


def test_each_folder_is_a_series_and_a_second_run_does_what_is_left(command):
    numbered("in/a", FRAMES[:3])
    numbered("in/b", FRAMES[3:7])
    assert command("denoise in --series -o out --sigma 0 --error maps").status == 0
    assert listing("maps") == ["a.tif", "b.tif"]
    Path("out/b/f2.tif").unlink()
    Path("out/b/f1.tif").write_bytes(b"mine")
    outcomes = fastrecov.denoise_files("in", "out", series=True, sigma=0)
    assert [(one["input"], one["status"]) for one in outcomes] == [
        ("in/a", "skipped"),
        ("in/b", "done"),
    ]
    assert_array_equal(tifffile.imread("out/b/f2.tif"), FRAMES[5])
    assert Path("out/b/f1.tif").read_bytes() == b"mine"


@pytest.mark.parametrize("start", ["denoise in --series", "combine in"])
def test_frames_that_are_not_alike_are_refused_by_name(command, start):
    numbered("in", FRAMES[:3])
    tifffile.imwrite("in/f1.tif", FRAMES[1, 1:])
    assert command(f"{start} -o out.tif").refused("f1.tif has the shape (39, 48)", "f0.tif")
    Path("in/f1.tif").write_bytes(b"")
    assert command(f"{start} -o out.tif").refused("f1.tif is empty")
    pictures("in/f5.png")
    assert command(f"{start} -o out.tif").refused(".png and .tif", "pattern")
    assert command(f"{start} -o in/f0.tif --overwrite").status == 1
    assert listing(".") == ["in/f0.tif", "in/f1.tif", "in/f2.tif", "in/f5.png"]


def test_combine_writes_the_image_its_error_and_its_shifts(command, figures):
    described = {"imagej": True, "resolution": (4, 4), "metadata": {"axes": "TYX", "unit": "nm"}}
    tifffile.imwrite("movie.tif", FRAMES, **described)
    ended = command(
        f"combine movie.tif -o one.tif --error e.tif --report r.jsonl --figure f.png {FAST}"
    )
    assert "axis 0 combined, axes 1,2 filtered; frames shifted by up to" in ended.out
    estimate, error = combine(FRAMES, effort="fast", return_error=True)
    with tifffile.TiffFile("one.tif") as file:
        assert_array_equal(file.asarray(), estimate, strict=True)
        assert (file.pages.first.resolution, file.imagej_metadata["unit"]) == ((4, 4), "nm")
    assert_array_equal(tifffile.imread("e.tif"), error)
    (line,) = lines()
    assert line["axes"] == ["combined", "filtered", "filtered"]
    assert rms(line["shifts"] - PATH) < 0.2
    assert len(figures) == 1


def test_combine_takes_frames_as_files_and_movies_as_a_batch(command):
    numbered("frames", FRAMES[:4])
    Path("movies").mkdir()
    np.save("movies/a.npy", FRAMES[:4])
    np.save("last.npy", np.moveaxis(FRAMES[:4], 0, -1))
    mrcfile.write("movies/b.mrc", FRAMES[:4], voxel_size=1.5)
    for line in (
        "frames -o one.npy",
        "movies -o out",
        "frames --series -o out",
        "last.npy --axis -1 -o two.npy",
    ):
        ended = command(f"combine {line} {FAST}")
        assert (ended.status, [line for line in ended.errors if "--axes" in line]) == (0, [])
    wanted = combine(FRAMES[:4], effort="fast")
    assert listing("out") == ["a.npy", "b.mrc", "frames.tif"]
    with mrcfile.open("out/b.mrc") as file:
        assert file.voxel_size.x == pytest.approx(1.5)
        found = [
            np.load("one.npy"),
            np.load("out/a.npy"),
            tifffile.imread("out/frames.tif"),
            file.data,
        ]
    assert_array_equal(found, [wanted] * 4)
    assert rms(np.load("two.npy") - wanted) < 1e-3
    assert "2 skipped" in command("combine movies -o out").out


def test_combine_refuses_one_frame_keeps_its_input_and_warns(command):
    pictures("a.png")
    assert command("combine a.png -o b.tif").refused("single frame")
    np.save("noise.npy", noise := np.random.default_rng(0).normal(size=(4, 30, 30)))
    assert command("combine noise.npy -o noise.npy --overwrite").refused("another name")
    assert_array_equal(np.load("noise.npy"), noise)
    ended = command(f"combine noise.npy -o b.npy {FAST}")
    assert ended.status == 0
    assert "could not be aligned" in ended.errors[0]


def test_the_line_and_the_report_say_how_axes_were_used_and_what_was_found(command):
    noisy = np.random.default_rng(0).normal(100, 5, (2, 40, 48, 3))
    noisy[0, 7, 9, 1], noisy[1, 20, 20:23] = 900, np.nan
    np.save("a.npy", noisy)
    old = ['{"input": "v1", "error": null}', '{"input": "v2", "version": 2}']
    Path("r.jsonl").write_text("\n".join(old) + "\n")
    ended = command(f"denoise a.npy -o b.npy --axes 1,2 --channel-axis 3 --report r.jsonl {FAST}")
    assert (
        "; 1 outlier; axis 0 independent, axes 1,2 filtered, axis 3 joint as channels;" in ended.out
    )
    *earlier, line = lines()
    assert earlier == list(map(json.loads, old))
    assert (line["version"], line["shifts"]) == (3, None)
    assert line["axes"] == ["independent", "filtered", "filtered", "channels"]
    assert line["artefacts"] == {
        "missing": 9,
        "dead": 0,
        "singles": 1,
        "groups": 0,
        "lines": 0,
        "steps": 0,
    }


@pytest.mark.parametrize(("sigma", "texture"), [(1.3, 0), (4, 0), (0.9, 0.9), (12, 12)])
def test_rounding_is_judged_by_what_it_costs(command, sigma, texture):
    rng = np.random.default_rng(0)
    clean = rng.normal(100 + 9 * np.cos(0.3 * np.indices((128, 128)).sum(axis=0)), texture)
    Image.fromarray(rng.normal(clean, sigma).round().astype("u1")).save("a.png")
    ended = command(f"denoise a.png -o whole.npy --sigma {sigma} --workers 1")
    assert command(f"denoise a.png -o fine.npy --sigma {sigma} --dtype float32").errors == []
    loss = 20 * np.log10(rms(np.load("whole.npy") - clean) / rms(np.load("fine.npy") - clean))
    assert (loss > 1) == (not texture) == any("--dtype float32" in line for line in ended.errors)


def test_the_figure_marks_artefacts(command, figures):
    noisy = np.random.default_rng(0).normal(100, 5, (40, 48))
    noisy[7, 9], noisy[20, 21] = 900, np.nan
    np.save("a.npy", noisy)
    command(f"denoise a.npy -o b.npy --figure f.png {FAST}")
    drawn = {
        line.get_label(): line.get_xydata().tolist() for a in figures[0].axes for line in a.lines
    }
    assert (drawn["outlier"], drawn["missing"]) == ([[9, 7]], [[21, 20]])


def test_the_figure_has_a_trace_along_the_joint_axis(command, figures):
    activity = 1 + np.sin(np.arange(40) / 3)[:, None, None] * (
        blobs([[0, 0]], (24, 28), count=9) > 2
    )
    noisy = np.random.default_rng(0).normal(clean := 10 * activity, 3).astype("f4")
    tifffile.imwrite("a.tif", noisy, imagej=True, metadata={"axes": "TYX"})
    assert "independent" not in command(f"denoise a.tif -o b.tif --figure f.png {FAST}").out
    single, mean = (panel for panel in figures[0].axes if panel.get_xlabel() == "axis 0")
    place = np.s_[:, *json.loads(single.get_title().split(": ")[1].replace(":, ", ""))]
    assert np.ptp(clean[place]) > 0
    for line, movie in zip(single.lines, (noisy, tifffile.imread("b.tif")), strict=True):
        assert_array_equal(line.get_ydata(), movie[place])
    assert_allclose(mean.lines[0].get_ydata(), noisy.mean(axis=(1, 2)), rtol=1e-5)
