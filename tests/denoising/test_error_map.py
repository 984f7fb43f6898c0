"""`return_error`: how large its errors are, and where."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fastrecov
from asv_benchmarks.benchmarks import cases
from asv_benchmarks.benchmarks.specimens import Crystal
from tests.denoising.samples import noisy, rms, use_small_tiles, waves


def textured_lattice():
    """The texture is too faint to be kept, so it is nearly all of the error."""
    texture = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(448, 448)), 1)
    return waves(texture.shape, 1) + 0.17 * texture / texture.std()


CLEAN = {
    "photograph": lambda: data.camera()[100:260, 180:340] / 25,
    "colour": lambda: data.astronaut()[40:168, 160:288] / 25,
    "hologram": lambda: cases.hologram(192) / 50,
    "textured lattice": textured_lattice,
    "volume": lambda: cases.seismic((40, 32, 36)) / 25,
    "note": lambda: cases.note(16384) / 25,
    "decays": lambda: cases.decay(8192) / 25,
}


@pytest.mark.parametrize("effort", ["fast", "standard"])
@pytest.mark.parametrize("name", CLEAN)
def test_nine_samples_in_ten_are_within_two_errors(name, effort):
    clean = CLEAN[name]()
    estimate, error = fastrecov.denoise(noisy(clean), effort=effort, return_error=True)
    np.testing.assert_array_equal(estimate, fastrecov.denoise(noisy(clean), effort=effort))
    assert np.mean(abs(estimate - clean) < 2 * error) > 0.9
    most = 3 if name == "decays" else 1.8  # pure waves look like waves over a faint texture
    assert 0.75 < rms(error) / rms(estimate - clean) < most


def test_pure_waves_get_small_errors():
    clean = np.broadcast_to(waves((96, 96), 1), (9, 96, 96))
    estimate, error = fastrecov.denoise(noisy(clean), 1, axes=(1, 2), return_error=True)
    assert 0.7 < np.median([rms(each) for each in error]) / rms(estimate - clean) < 3


def test_the_map_shows_where_the_error_is():
    clean = CLEAN["photograph"]()
    estimate, error = fastrecov.denoise(noisy(clean), 1, return_error=True)
    fifths = np.array_split((estimate - clean).ravel()[np.argsort(error, axis=None)], 5)
    assert rms(fifths[-1]) > 2 * rms(fifths[0])


def test_a_vacancy_is_less_sure_than_the_lattice_around_it():
    specimen = Crystal((160, 160), 10.2, 1.8).with_defects("missing", 8)
    estimate, error = fastrecov.denoise(specimen.noisy, 1, return_error=True)
    at = np.zeros(error.shape, bool)
    for box, values in specimen.features:
        at[box] |= values < values.min() / 2
    assert rms(error[at]) > 2 * np.median(error)
    assert 0.6 < rms(error[at]) / rms((estimate - specimen.clean)[at]) < 2


@pytest.mark.parametrize("name", ["photograph", "colour", "volume", "note"])
def test_a_repaired_gap_has_a_large_error(name):
    clean = CLEAN[name]()
    y, gap = noisy(clean), tuple(slice(n // 3, n // 3 + max(n // 5, 1)) for n in clean.shape)
    y[gap] = np.nan
    estimate, error = fastrecov.denoise(y, 1, repair=True, return_error=True)
    assert error[gap].min() > 2 * np.median(error)
    assert np.mean(abs(estimate - clean)[gap] < 2 * error[gap]) > 0.85


def test_each_item_of_a_stack_gets_the_errors_that_it_would_alone():
    y = noisy(waves((5, 40, 44), 1) * np.arange(5)[:, None, None])
    y[3, 10:14] = np.nan
    options = {"sigma": 1, "repair": True, "return_error": True, "channel_axis": None}
    alone = [fastrecov.denoise(item, **options)[1] for item in y]
    np.testing.assert_array_equal(fastrecov.denoise(y, axes=(1, 2), **options)[1], alone)


def test_tiles_and_dask_give_one_map_without_seams(monkeypatch):
    y = noisy(data.camera()[60:316, 120:376] / 25)
    whole = fastrecov.denoise(y, 1, effort="fast", return_error=True)[1]
    use_small_tiles(monkeypatch, core=128, halo=32)
    tiled = fastrecov.denoise(y, 1, effort="fast", return_error=True)[1]
    lazy = fastrecov.denoise(da.from_array(y, 100), 1, effort="fast", return_error=True)[1]
    np.testing.assert_array_equal(lazy.compute(), tiled)
    assert not np.array_equal(tiled, whole)
    assert np.median(abs(np.log(tiled / whole))[120:136]) < 0.2


def counts(clean):
    return np.random.default_rng(0).poisson(3 * clean + 1) / 3 - 1 / 3


def blurred(clean):
    noise = ndimage.gaussian_filter(noisy(0 * clean), 0.7)
    return clean + 0.7 * noise / noise.std()


def uneven(clean):
    return clean + noisy(0 * clean) * np.linspace(0.5, 1.5, clean.shape[1])


@pytest.mark.parametrize("observe", [counts, blurred, uneven])
def test_the_map_holds_under_a_model_of_the_noise(observe):
    clean = data.camera()[50:306, 120:376] / 25
    estimate, error = fastrecov.denoise(observe(clean), return_error=True)
    assert np.mean(abs(estimate - clean) < 2 * error) > 0.9
    assert rms(error) < 1.4 * rms(estimate - clean)
