"""`fastrecov noise`, and what `denoise` does with a model and says of the noise."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

import fastrecov
from fastrecov.cli.figures import noise_model, spectra
from tests.cli.helpers import SIGMA, counts, fringes, listing, pictures


def test_a_model_is_printed_saved_and_used_again(command):
    np.save("a.npy", counts())
    np.save("b.npy", second := counts(seed=1))
    model = fastrecov.estimate_noise(counts())
    assert f"<NoiseModel: {command('noise a.npy -o m.json').out.strip()}>" == repr(model)
    assert fastrecov.NoiseModel.load("m.json") == model
    assert command("noise b.npy -o m.json").refused("m.json exists", "--overwrite")
    assert command("denoise b.npy -o c.npy --noise m.json --effort fast").errors == []
    assert_array_equal(np.load("c.npy"), fastrecov.denoise(second, noise=model, effort="fast"))
    assert command("denoise b.npy -o d.npy --noise m.json --sigma 3").refused("--sigma", "--noise")


def test_the_candidates_are_listed_with_the_chosen_one_first_in_score(command):
    np.save("a.npy", counts())
    model, *lines = command("noise a.npy --candidates").out.splitlines()
    assert "counts" in model
    laws = [re.fullmatch(r"  ([* ]) +([-+][\d.]+)  signal: (.*)", line) for line in lines]
    scores = [(float(law[2]), law[1], law[3]) for law in laws if law]
    assert {"counts", "speckle"} <= {name for _, _, name in scores}
    assert max(scores)[1] == "*"


def test_a_second_take_is_used(command):
    tifffile.imwrite("a.tif", counts())
    np.save("b.npy", counts(seed=1))
    assert command("noise a.tif --repeat b.npy -o m.json --figure f.png").errors == []
    assert fastrecov.NoiseModel.load("m.json") == fastrecov.estimate_noise(counts(), counts(seed=1))
    assert np.asarray(Image.open("f.png")).std() > 5
    np.save("c.npy", counts((64, 64)))
    assert command("noise a.tif --repeat c.npy").refused("--repeat", "(64, 64)")
    Path("d.png").touch()
    assert command("noise a.tif --repeat d.png").refused("--repeat d.png is empty")


def test_several_files_get_a_line_each_but_no_model_file(command):
    pictures("in/a.png", "in/b.png")
    lines = command("noise in").out.splitlines()
    assert [line.split("\t")[1] for line in lines] == ["in/a.png", "in/b.png"]
    assert command("noise in -o m.json").refused("-o is for one input")
    assert listing(".") == ["in/a.png", "in/b.png"]


def test_the_figure_s_points_and_curves_are_the_true_noise():
    takes = [counts((256, 256), seed).astype(float) for seed in (0, 1)]
    levels, variances = noise_model.measured_variance(*noise_model.signal_and_noise(takes))
    assert_allclose(variances, 4 * levels, rtol=0.15)
    assert_allclose(noise_model.modelled_variance(fastrecov.NoiseModel(gain=4), levels), 4 * levels)
    lag = 1.25 + np.cos(2 * np.pi * np.fft.fftfreq(16))
    model = fastrecov.NoiseModel(1, spectrum=lag[None])
    expected = 1 + 0.8 * np.cos(2 * np.pi * spectra.frequencies(16))
    assert_allclose(noise_model.modelled_spectrum(model, -1), expected)
    assert_allclose(noise_model.modelled_spectrum(model, -2), 1)


def test_the_closing_line_and_the_report_say_what_was_found_and_removed(command):
    np.save("a.npy", noisy := counts())
    line = command("denoise a.npy -o b.npy --effort fast --report r.jsonl").out
    record = json.loads(Path("r.jsonl").read_text())
    assert float(re.search(r"gain (\S+)", record["noise"])[1].strip(",")) == pytest.approx(4, 0.15)
    assert record["sigma"] == pytest.approx(np.sqrt(4 * noisy.mean()), rel=0.1)
    assert record["removed"] == pytest.approx(np.std(noisy - np.load("b.npy")), rel=0.02)
    _, error = fastrecov.denoise(noisy, effort="fast", return_error=True)
    gain = 10 * np.log10(record["sigma"] ** 2 / np.mean(error**2))
    assert record["implied_gain"] == pytest.approx(gain, abs=0.5)  # it is from a sample
    for part in (record["noise"], f"{record['removed']:.4g}", f"{record['implied_gain']:.1f} dB"):
        assert part in line


def test_a_doubt_is_spelled_with_options_and_kept_in_the_report(command):
    np.save("a.npy", gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 0.7))
    (warning,) = command("denoise a.npy -o b.npy --noise white --effort fast --report r").errors
    assert "--noise auto" in warning
    assert warning.endswith(json.loads(Path("r").read_text())["warnings"][0])
    assert "--noise auto" in command("sigma a.npy").errors[0]


def test_repair_fills_gaps_and_hot_pixels(command):
    noisy = fringes((96, 96), "int16")
    noisy[20, 20], noisy[50:52, 50:52] = 9000, -1
    np.save("a.npy", noisy)
    for flag, name in (("", "kept"), ("--repair", "mended")):
        ended = command(f"denoise a.npy -o {name}.npy --missing -1 --effort fast {flag}")
        assert "1 outlier;" in ended.out
    bad, clean = abs(noisy - 120) > 120, 120 + 50 * np.cos(0.6 * np.indices(noisy.shape).sum(0))
    assert_array_equal(np.load("kept.npy")[bad], noisy[bad])
    assert_allclose(np.load("mended.npy")[bad], clean[bad], atol=3 * SIGMA)


def test_repair_fills_a_table_s_gaps_but_not_its_text(command):
    cells = [f"{value:.1f}".replace(".", ",") for value in fringes((400,), "float64")]
    rows = [f"{n};{cell}" for n, cell in enumerate(cells)]
    rows[100], rows[150], rows[200], rows[250] = "100;", "150; NA", "200", "250;broken"
    Path("a.csv").write_text("\n".join(["t;v", *rows]))
    assert command("denoise a.csv -o b.csv --repair --effort fast").status == 0
    result = [row.split(";")[1] for row in Path("b.csv").read_text().splitlines()[1:]]
    assert result[250] == "broken"
    for n in (100, 150, 200):
        value = float(result[n].replace(",", "."))
        assert value == pytest.approx(120 + 50 * np.cos(0.6 * n), abs=3 * SIGMA)


def test_each_column_of_a_table_has_its_own_model(command):
    np.savetxt("a.csv", fringes((2000, 2), "float64") * [0.3, 70], "%.1f", ",")
    ended = command("noise a.csv -o m.json")
    levels = re.findall(r"signal \d: sigma (\S+), white", ended.out)
    assert_allclose(np.float64(levels), [0.3 * SIGMA, 70 * SIGMA], rtol=0.15)
    assert "--column" in ended.errors[0]


def test_a_model_s_file_is_an_input(command):
    pictures("a.png")
    (model := fastrecov.NoiseModel(SIGMA)).save("m.json")
    line = "denoise a.png -o b.png --noise m.json --report m.json --overwrite"
    assert command(line).refused("also an input")
    (outcome,) = fastrecov.denoise_files("a.png", "b.png", noise=Path("m.json"), effort="fast")
    assert (outcome["sigma"], fastrecov.NoiseModel.load("m.json")) == (pytest.approx(SIGMA), model)


def test_the_implied_gain_counts_the_rounding(command):
    np.save("a.npy", fringes((96, 96)) // 5)
    command("denoise a.npy -o b.npy --sigma 2 --effort fast --report r")
    command("denoise a.npy -o c.npy --sigma 2 --effort fast --report r --dtype float32")
    gains = [json.loads(line)["implied_gain"] for line in Path("r").read_text().splitlines()]
    rounded, exact = 2**2 / 10 ** (np.array(gains) / 10)
    assert rounded - exact == pytest.approx(1 / 12, rel=0.01)


def test_only_gaps_that_repair_cannot_fill_are_said_to_become_zero(command):
    frames = fringes((2, 48, 56), "float32")
    for name, gap in ("a", np.s_[1, :3, :3]), ("b", 1):
        frames[gap] = np.nan
        np.save(name, frames)
    ended = command("denoise a.npy b.npy -o out --axes 1,2 --repair --dtype uint8 --effort fast")
    (warning,) = ended.errors
    assert re.search(r"b\.npy: .* became 0", warning)
    assert np.load("out/a.npy").all()
