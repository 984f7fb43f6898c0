"""Defects, particles and peaks stay as the data shows them, and pure noise gets none."""

import numpy as np
import pytest

import fastrecov
from asv_benchmarks.benchmarks.specimens import CRYSTALS, DEFECTS, Crystal
from fastrecov.denoising.pipeline import features
from tests.denoising.samples import noisy, rms, use_small_tiles, waves

SMALL = Crystal((144, 144), 8.4, 1.5, angle=70)


def kept(specimen, **options):
    return specimen.kept(fastrecov.denoise(specimen.noisy, 1, **options))


@pytest.mark.parametrize("name", CRYSTALS)
def test_vacancies_stay_empty_and_the_noise_still_goes(name):
    specimen = CRYSTALS[name].with_defects("missing", 6)
    estimate = fastrecov.denoise(specimen.noisy, 1)
    shares = specimen.kept(estimate)
    assert np.mean(shares < 0.5) <= 0.1
    assert 0.85 < shares.mean() < 1.15
    assert rms(estimate - specimen.clean) < 0.15


@pytest.mark.parametrize("effort", ["fast", "standard", "best"])
@pytest.mark.parametrize("kind", DEFECTS)
def test_every_kind_of_defect_is_kept_at_every_effort(kind, effort):
    assert 0.75 < kept(SMALL.with_defects(kind, 8), effort=effort).mean() < 1.15


@pytest.mark.parametrize("name", ["hexagonal, dark", "pulses (1-D)", "cubic (3-D)"])
@pytest.mark.parametrize("kind", DEFECTS[1:])
def test_and_in_any_dimension_and_polarity(kind, name):
    assert 0.7 < kept(CRYSTALS[name].with_defects(kind, 8), effort="fast").mean() < 1.15


def test_the_filters_alone_would_fill_vacancies(monkeypatch):
    monkeypatch.setattr(features, "phases", lambda *_: [])
    assert kept(SMALL.with_defects("missing", 6)).mean() < 0.5


def test_a_lone_vacancy_is_kept():
    shares = [kept(SMALL.with_defects("missing", 7, 0, seed), effort="fast") for seed in range(10)]
    assert np.sum(np.array(shares) < 0.5) <= 1


@pytest.mark.parametrize("name", ["square", "hexagonal, dark", "fine"])
def test_a_particle_has_no_ghosts(name):
    assert kept(CRYSTALS[name].particle(6)).mean() > 0.86


@pytest.mark.parametrize("name", ["hexagonal, dark", "pulses (1-D)"])
def test_scattered_peaks_keep_their_height(name):
    assert 0.8 < kept(CRYSTALS[name].scattered(7)).mean() < 1.1


def test_vacancies_are_kept_with_the_noise_unknown_and_in_tiles(monkeypatch):
    specimen = CRYSTALS["hexagonal, dark"].with_defects("missing", 7)
    use_small_tiles(monkeypatch, core=128, halo=32)
    assert specimen.kept(fastrecov.denoise(3 * specimen.noisy + 50) / 3 - 50 / 3).min() > 0.5


def test_vacancies_are_kept_in_complex_data_and_beside_gaps():
    specimen, phase = SMALL.with_defects("missing", 10), np.exp(0.7j)
    y = noisy(phase * specimen.clean)
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    estimate = fastrecov.denoise(y, 1, repair=True)
    assert 0.8 < specimen.kept((estimate / phase).real).mean() < 1.15


def test_the_onset_of_a_flash_in_a_movie_is_kept():
    t, rows, columns = np.indices((60, 32, 32))
    lag = t - np.kron([[12, 31], [44, 23]], np.ones((16, 16)))
    cells = np.hypot(rows % 16 - 8, columns % 16 - 8) < 3.5
    estimate = fastrecov.denoise(noisy(3 * cells * (lag >= 0) * np.exp(-abs(lag) / 5)), 1) / 3
    assert estimate[cells & (lag == 0)].mean() > 0.65
    assert estimate[cells & (lag == -1)].mean() < 0.2


@pytest.mark.parametrize("sigma", [1, 0.95])
@pytest.mark.parametrize("shape", [(4096,), (96, 96), (24, 24, 24)])
def test_chance_seldom_adds_a_feature(shape, sigma, monkeypatch):
    """One false feature adds about 20 σ² in all."""
    draws = np.stack([noisy(waves(shape, 1), seed=seed) for seed in range(12)])
    options = {"axes": tuple(range(1, draws.ndim)), "effort": "fast"}
    guarded = fastrecov.denoise(draws, sigma, **options)
    monkeypatch.setattr(features, "phases", lambda *_: [])
    assert np.sum((guarded - fastrecov.denoise(draws, sigma, **options)) ** 2) < 10 * len(draws)


@pytest.mark.parametrize("shape", [(6000,), (128, 128)])
def test_flat_shapes_keep_their_edges(shape):
    rng = np.random.default_rng(2)
    seeds = rng.uniform(0, shape, (14, len(shape)))
    places = np.moveaxis(np.indices(shape), 0, -1)[..., None, :]
    clean = rng.normal(0, 5, len(seeds))[((places - seeds) ** 2).sum(axis=-1).argmin(axis=-1)]
    assert rms(fastrecov.denoise(noisy(clean), 1) - clean) < 0.2


@pytest.mark.parametrize("frames", [2, 3])
def test_vacancies_are_kept_in_a_thin_volume(frames):
    specimen = SMALL.with_defects("missing", 7)
    y = noisy(np.stack([specimen.clean] * frames))
    assert 0.8 < specimen.kept(fastrecov.denoise(y, 1, channel_axis=None)[0]).mean() < 1.15


def test_vacancies_where_two_tasks_meet_are_kept_alike_by_any_workers():
    specimen = Crystal((300, 540), 9.7, 1.7).with_defects("missing", 8, share=0.1)
    one, two = (fastrecov.denoise(specimen.noisy, 1, effort="fast", workers=n) for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert 0.5 < specimen.kept(one).min() < specimen.kept(one).max() < 1.5
