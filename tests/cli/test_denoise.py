"""One file at a time: the command gives what the library does, on the right axes."""

import re
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import soundfile
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import fastrecov
from fastrecov.cli.figures import spectra
from fastrecov.files import disk_array
from tests.cli.helpers import SEVERAL_TILES, SIGMA, fringes, listing, pictures


def expected(y, **arguments):
    return fastrecov.denoise(y, effort="fast", out=np.empty_like(y), **arguments)


def test_a_picture_is_denoised_and_the_closing_line_says_how(command):
    imagecodecs.imwrite("a.png", noisy := fringes((96, 96)) // 2)
    ended = command("denoise a.png -o b.png")
    assert (ended.status, ended.errors) == (0, [])
    pattern = (
        r"b.png: sigma (\S+), white; removed (\S+); implied gain \S+ dB; \S+ s, \S+ megapixels"
    )
    line = re.fullmatch(pattern + " a second\n", ended.out)
    assert np.float64(line.groups()) == pytest.approx([SIGMA / 2] * 2, rel=0.15)
    assert_array_equal(imagecodecs.imread("b.png"), fastrecov.denoise(noisy, out=noisy.copy()))
    assert listing(".") == ["a.png", "b.png"]


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("", {}),
        ("--sigma 4 --workers 1", {"sigma": 4}),
        ("--noise white --repair", {"noise": "white", "repair": True}),
        ("--sigma 4,0,9", {"sigma": [4, 0, 9]}),
        ("--axes -2,-1", {"axes": (1, 2)}),
        ("--channel-axis none", {"channel_axis": None}),
        ("--axes 2 --channel-axis -3", {"axes": 2, "channel_axis": 0}),
    ],
)
def test_options_mirror_the_library(command, flags, arguments):
    np.save("a.npy", noisy := fringes((3, 12, 40), "float32"))
    assert command(f"denoise a.npy -o b.npy --effort fast {flags}").status == 0
    assert_array_equal(np.load("b.npy"), expected(noisy, **arguments), strict=True)


@pytest.mark.parametrize(
    ("axes", "shape", "arguments"),
    [
        ("ZYX", (3, 24, 28), {"channel_axis": None}),
        ("TYX", (3, 24, 28), {"axes": (1, 2)}),
        (None, (3, 24, 28), {"axes": (1, 2)}),
        ("CYX", (5, 24, 28), {"channel_axis": 0}),
        ("ZCYX", (8, 2, 16, 16), {"axes": (0, 2, 3), "channel_axis": 1}),
    ],
)
def test_a_tiff_says_what_its_axes_are(command, axes, shape, arguments):
    noisy = fringes(shape, "uint16")
    metadata = axes and {"axes": axes}
    tifffile.imwrite("a.tif", noisy, imagej=bool(axes), metadata=metadata, photometric="minisblack")
    assert command("denoise a.tif -o b.tif --effort fast").status == 0
    assert_array_equal(tifffile.imread("b.tif"), expected(noisy, **arguments), strict=True)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(("name", "samples"), [("a.png", 2), ("a.png", 4), ("a.tif", 4)])
def test_alpha_is_copied_exactly_however_noisy(command, monkeypatch, name, samples, streamed):
    if streamed:
        monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
    write = tifffile.imwrite if name == "a.tif" else imagecodecs.imwrite
    write(name, noisy := fringes((40, 44, samples), "uint16"))
    assert command(f"denoise {name} -o b.tif --effort fast").status == 0
    assert_array_equal(tifffile.imread("b.tif")[..., -1], noisy[..., -1])
    assert_array_equal(
        tifffile.imread("b.tif")[..., :-1], expected(noisy[..., :-1], channel_axis=2)
    )


@pytest.mark.parametrize("name", ["raw.tif", "strips.tif", "tiles.tif", "a.npy", "a.zarr"])
@pytest.mark.usefixtures("small_tiles")
def test_streaming_gives_the_same_result_across_tiles(command, monkeypatch, name):
    monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
    noisy = fringes(SEVERAL_TILES, "uint16")
    tifffile.imwrite("raw.tif", noisy, byteorder=">")
    tifffile.imwrite("strips.tif", noisy, compression="lzw", rowsperstrip=7)
    tifffile.imwrite("tiles.tif", noisy, compression="zlib", tile=(32, 144))
    np.save("a.npy", np.asfortranarray(noisy))
    zarr.create_array("a.zarr", data=noisy, chunks=(70, 170))
    assert command(f"denoise {name} -o out --effort fast").status == 0
    read = {"tif": tifffile.imread, "npy": np.load, "zarr": zarr.load}[name.split(".")[1]]
    assert_array_equal(read(f"out/{name}"), expected(noisy))


def test_dtype_keeps_the_units_and_warns_of_clipping(command):
    np.save("a.npy", noisy := 2 * fringes(dtype="int16"))
    assert command("denoise a.npy -o b.tif --dtype float32 --effort fast").errors == []
    assert_array_equal(tifffile.imread("b.tif"), expected(noisy.astype("float32")), strict=True)
    (warning,) = command("denoise a.npy -o b.png --dtype uint8 --effort fast").errors
    assert "clipped" in warning
    assert imagecodecs.imread("b.png").max() == 255


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    ("scale", "corner", "harm"),
    [(1, -9, "clipped"), (1 / 255, 0, "rounded"), (1, np.nan, "became 0"), (1, 0, None)],
)
def test_harm_from_whole_numbers_is_reported(command, monkeypatch, scale, corner, harm, streamed):
    if streamed:
        monkeypatch.setattr(disk_array, "IN_MEMORY_BYTES", 0)
    noisy = scale * fringes(dtype="float32")
    noisy[-1, -1] = corner
    np.save("a.npy", noisy)
    errors = command("denoise a.npy -o b.png --dtype uint8 --sigma 0").errors
    assert [harm in error for error in errors] == [True] * bool(harm)


@pytest.mark.parametrize(
    ("dtype", "missing", "tagged"),
    [("int16", "-9999", True), ("float32", "-3.4028235e+38", True), ("float32", "-1e30", False)],
)
def test_a_value_that_marks_gaps_is_left_alone(command, dtype, missing, tagged):
    noisy, gaps = fringes(dtype=dtype), fringes(seed=1) > 180
    noisy[gaps] = float(missing)
    tifffile.imwrite("a.tif", noisy, extratags=[(42113, "s", 0, missing, True)] * tagged)
    option = "" if tagged else f"--missing {missing}"
    assert command(f"denoise a.tif -o b.tif --effort fast {option}").errors == []
    result = fastrecov.denoise(np.where(gaps, np.nan, noisy), effort="fast")
    assert_array_equal(tifffile.imread("b.tif")[gaps], noisy[gaps])
    assert_allclose(tifffile.imread("b.tif")[~gaps], result[~gaps], atol=0.51)
    assert float(command(f"sigma a.tif {option}").out) == pytest.approx(SIGMA, rel=0.25)


@pytest.mark.parametrize(("floor", "mark"), [(0, 0), (0, 120), (-120, 0)])
def test_no_measurement_lands_on_the_mark_of_a_gap(command, floor, mark):
    noisy = np.maximum(fringes(dtype="int16") - 80 * (floor == mark), 1) + floor
    noisy[noisy == mark] += 1
    noisy[:4] = mark
    np.save("a.npy", noisy := noisy.astype("int16" if floor else "uint8"))
    assert command(f"denoise a.npy -o b.npy --effort fast --missing {mark} --sigma 10").status == 0
    unguarded = expected(np.ma.masked_equal(noisy, mark), sigma=10).data.astype(int)
    assert (unguarded[4:] == mark).any()
    assert_array_equal(np.load("b.npy") == mark, noisy == mark)
    assert_array_equal(abs(np.load("b.npy") - unguarded)[4:], unguarded[4:] == mark)


def test_coloured_entries_of_a_grey_palette_are_annotations(command):
    palette = np.tile(257 * np.arange(256, dtype="uint16"), (3, 1))
    palette[1, 8::8] = 0
    noisy = fringes() | 1
    noisy[20, 5:30] = 248
    tifffile.imwrite("a.tif", noisy, colormap=palette)
    assert command("denoise a.tif -o b.tif --effort fast").status == 0
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.pages[0].colormap, palette)
        assert_array_equal(file.asarray() % 8 == 0, noisy == 248)
        assert np.std(file.asarray() - noisy.astype(float)) > SIGMA / 2


def test_low_counts_get_the_advice_to_keep_fractions(command):
    np.save("a.npy", np.random.default_rng(0).poisson(fringes((96, 96)) / 600).astype("uint16"))
    assert any("--dtype float32" in line for line in command("denoise a.npy -o b.npy").errors)
    assert "--dtype" not in "".join(command("denoise a.npy -o c.npy --dtype float32").errors)


def test_six_axes_are_answered_with_the_option_to_give(command):
    np.save("a.npy", fringes((5,) * 6))
    assert command("denoise a.npy -o b.npy").refused("a.npy", "--axes -2,-1")
    assert command("denoise a.npy -o b.npy --axes -2,-1 --effort fast").status == 0


def test_stereo_audio(command):
    soundfile.write("a.wav", noisy := fringes((3000, 2), "int16"), 8000)
    assert command("denoise a.wav -o b.flac --effort fast").status == 0
    assert_allclose(soundfile.read("b.flac", dtype="int16")[0], expected(noisy), atol=1)


def test_each_column_of_a_table_has_its_own_sigma_and_keeps_its_gaps(command):
    values = fringes((600, 2), "float64") * [0.01, 100]
    values[7, 0] = np.nan
    np.savetxt("a.csv", np.c_[np.arange(600), values], "%d,%.2f,%.2f", header="t,a,b", comments="")
    assert command("denoise a.csv -o b.csv --effort fast").status == 0
    result = np.loadtxt("b.csv", delimiter=",", skiprows=1)
    assert_allclose(result, np.c_[np.arange(600), expected(values, axes=0)], atol=1e-4, rtol=1e-6)
    assert command("denoise a.csv -o c.csv --column c").refused("give --column one of")
    levels = np.float64(command("sigma a.csv").out.split())
    assert_allclose(levels, [0.01 * SIGMA, 100 * SIGMA], rtol=0.25)


def test_an_output_is_replaced_only_when_asked(command):
    pictures("a.png", "b.png")
    Path("link.png").symlink_to("a.png")
    before = {name: Path(name).read_bytes() for name in listing(".")}
    assert command("denoise a.png -o b.png").refused("b.png", "--overwrite")
    for same in ("a.png", "./a.png", "link.png", "."):
        assert command("denoise a.png -o", same).refused("is the input", "--overwrite")
    assert {name: Path(name).read_bytes() for name in listing(".")} == before
    Path("a.png").chmod(0o600)
    assert command("denoise a.png -o a.png --overwrite --effort fast").status == 0
    assert Path("a.png").stat().st_mode & 0o777 == 0o600
    assert_array_equal(imagecodecs.imread("a.png"), expected(fringes()))


def test_a_store_can_replace_itself_but_not_a_folder(command):
    zarr.create_array("a.zarr", data=fringes())
    assert command("denoise a.zarr -o a.zarr --overwrite --effort fast").status == 0
    assert_array_equal(zarr.load("a.zarr"), expected(fringes()))
    pictures("out/a.zarr/precious.png")
    assert command("denoise a.zarr -o out --overwrite").refused("is a folder")


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("", "COMMAND"),
        ("denoise a.png", "--output"),
        ("denoise absent.png -o b.png", "absent.png: No such file"),
        ("denoise *.tif -o out", "matches no file"),
        ("denoise a.png -o b.webp", "suffix"),
        ("denoise a.png -o a.png/b.png", "a.png"),
        ("denoise a.png -o b.png --sigma -1", "sigma"),
        ("denoise a.png -o b.png --sigma nan", "sigma"),
        ("denoise a.png -o b.png --sigma much", "--sigma"),
        ("denoise a.png -o b.png --sigma 1,2", "sigma"),
        ("denoise a.png -o b.png --workers 0", "workers"),
        ("denoise a.png -o b.png --axes 5", "axes"),
        ("denoise a.png -o b.png --channel-axis last", "--channel-axis"),
        ("denoise a.png -o b.png --effort huge", "--effort"),
        ("denoise a.png -o b.npy --dtype complex64", "--dtype"),
        ("denoise a.png -o b.png --format tif", "--format"),
        ("denoise a.png -o b.png --report a.png --overwrite", "also an input"),
        ("denoise a.png -o b.png --figure b.png", "also an input or an output"),
        ("denoise a.png -o b.png --figure f.txt", "--figure"),
        ("denoise a.png -o b.png --noise 12", "--sigma"),
        ("denoise a.png -o b.png --noise a.png", "no noise model"),
        ("denoise a.png -o b.png --error e.png", "--error e.png"),
        ("denoise a.png -o b.tif --error b.tif", "also an input or an output"),
        ("denoise a.png -o b.png --figure a.png/f.png", "below a.png, a file"),
        ("noise a.png -o a.png --overwrite", ".json"),
        ("noise a.png --figure a.png --overwrite", "also an input"),
        ("noise a.png --repeat a.png", "--repeat is a copy"),
        ("noise a.png --repeat absent.png", "absent.png"),
    ],
)
def test_a_bad_request_gets_one_line_and_leaves_nothing(command, line, word):
    pictures("a.png")
    assert command(line).refused(word)
    assert listing(".") == ["a.png"]


@pytest.mark.parametrize(
    ("line", "package", "extra"),
    [
        ("denoise a.wav -o b.wav", "soundfile", "audio"),
        ("denoise a.png -o b.zarr", "zarr", "dask"),
        ("denoise a.png -o b.png --figure f.png", "matplotlib", "plot"),
        ("denoise a.png -o b.png --scheduler inproc://unused", "dask.array", "dask"),
    ],
)
def test_a_missing_extra_gets_its_cure(command, monkeypatch, line, package, extra):
    pictures("a.png")
    soundfile.write("a.wav", np.zeros(9), 8000)
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delattr("fastrecov.batch.cluster", raising=False)
    users = ("fastrecov.files.audio", "fastrecov.files.zarr_store", "fastrecov.batch.cluster")
    for module in [name for name in sys.modules if name.startswith(users)]:
        monkeypatch.delitem(sys.modules, module)
    assert command(line).refused(f"pip install 'fastrecov[{extra}]'")


@pytest.mark.parametrize(("shape", "dtype"), [((900,), "complex64"), ((6, 30, 40), "uint8")])
def test_the_figure_is_drawn(command, shape, dtype):
    np.save("a.npy", fringes(shape, dtype))
    assert command("denoise a.npy -o b.npy --effort fast --figure f.png").status == 0
    with Image.open("f.png") as drawn:
        assert np.asarray(drawn).std() > 5
    assert command("denoise a.npy -o c.npy --figure f.png").refused("f.png exists")


def test_gaps_do_not_raise_the_floor_of_the_figure_s_spectra():
    ramp = np.arange(2000.0) + np.random.default_rng(0).normal(size=2000)
    spectrum = spectra.decibels(spectra.power(spectra.bridged(ramp, np.arange(2000) % 97 != 50)))
    assert np.median(spectrum) == pytest.approx(0, abs=1.5)


def test_sigma_prints_a_number_or_a_line_for_each_file(command):
    pictures("a.png", "b.tif")
    Path("c.png").touch()
    level = fastrecov.estimate_sigma(fringes())
    assert float(command("sigma a.png").out) == pytest.approx(level, rel=1e-5)
    ended = command("sigma .")
    assert [line.split("\t")[1] for line in ended.out.splitlines()] == ["a.png", "b.tif"]
    assert ended.refused("c.png", "empty")


def test_a_second_demo_leaves_the_first_picture_alone(command):
    gains = re.findall(r"gain of (\S+) dB", command("demo --effort fast").out)
    assert len(gains) == 2
    assert min(map(float, gains)) > 10
    Path("fastrecov-demo.png").write_bytes(b"mine")
    assert command("demo --effort fast").status == 0
    assert command("demo -o fastrecov-demo.png").refused("--overwrite")
    assert Path("fastrecov-demo.png").read_bytes() == b"mine"
    assert imagecodecs.imread("fastrecov-demo-2.png").std() > 5
