"""`Denoiser.run`, a sigma for one call, the log, and how errors read."""

import copy
import logging
import pickle
import warnings

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import Denoiser, NoiseModel, NoiseModelWarning, denoise
from fastrecov.checks import Argument, ArgumentError
from fastrecov.files.document import FileError
from tests.denoising.samples import noisy, rms, waves

CLEAN = waves((96, 80))
NOISY = noisy(CLEAN, 2.0)
FAST = {"effort": "fast"}
TOO_WEAK = NoiseModel(0.001)


def test_a_result_holds_what_denoise_returns_and_what_it_found():
    y = NOISY.copy()
    y[[10, 40, 70], [15, 60, 30]] = 500
    result = Denoiser(return_error=True, **FAST).run(y)
    assert_array_equal([result.estimate, result.error], denoise(y, return_error=True, **FAST))
    assert result.noise.variance(0) == pytest.approx(4, rel=0.2)
    assert result.removed == pytest.approx(rms(y - result.estimate), rel=0.01)
    assert (result.axes, result.shifts) == (("filtered", "filtered"), None)
    assert (result.outliers, result.warnings) == (3, [])
    assert "array" not in repr(result)


def test_a_result_has_the_callers_out_and_no_error_unless_asked():
    out = np.empty(NOISY.shape, np.int16)
    result = Denoiser(2, **FAST).run(NOISY, out)
    assert result.estimate is out
    assert (result.error, result.noise) == (None, NoiseModel(2))


def test_the_noise_of_a_batch_can_be_passed_on():
    levels = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])  # of each item and channel
    y = CLEAN[:, None, :, None] + noisy(np.zeros((96, 2, 80, 3))) * levels[:, None]
    layout = {"axes": (0, 2), "channel_axis": 3, **FAST}
    result = Denoiser(noise="white", **layout).run(y)
    assert result.axes == ("filtered", "independent", "filtered", "channels")
    assert_allclose(result.noise.sigma, levels[None, :, None], rtol=0.1)
    assert_allclose(denoise(y, noise=result.noise, **layout), result.estimate, atol=1e-3)


def test_items_with_unlike_models_each_have_theirs():
    rate = 40 + 8 * waves((128, 128))
    gains = np.array([9, 1, 3])
    y = gains[:, None, None] * np.random.default_rng(0).poisson(rate, (3, 128, 128))
    result = Denoiser(axes=(1, 2), **FAST).run(y)
    variances = [
        model.variance(40 * gain) for model, gain in zip(result.noises, gains, strict=True)
    ]
    assert_allclose(variances, 40 * gains**2, rtol=0.2)
    assert result.noise == result.noises[2]


@pytest.mark.parametrize("shape", [(0,), (1,), (0, 5), (3, 1)])
def test_a_result_for_next_to_no_samples(shape):
    result = Denoiser().run(np.ones(shape))
    assert (result.estimate.shape, result.removed, result.outliers) == (shape, 0, 0)
    assert result.noise == NoiseModel(0)
    assert len(result.axes) == len(shape)


def test_run_returns_the_warnings_that_a_call_issues():
    denoiser = Denoiser(noise=TOO_WEAK, **FAST)
    with pytest.warns(NoiseModelWarning) as issued:
        denoiser(NOISY)
    assert issued[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        misfit, unit = denoiser.run(NOISY), denoiser.run(NOISY, sigma=2 * u.K)
    assert [(w.code, w.message) for w in misfit.warnings] == [("misfit", str(issued[0].message))]
    assert [w.code for w in unit.warnings] == ["unit"]
    assert misfit.noise is TOO_WEAK
    assert pickle.loads(pickle.dumps(misfit)).warnings == misfit.warnings


def test_run_computes_a_dask_array():
    result = Denoiser(**FAST).run(da.from_array(NOISY, 50))
    assert type(result.estimate) is np.ndarray
    assert_array_equal(result.estimate, denoise(NOISY, **FAST))
    assert result.noise == Denoiser(**FAST).run(NOISY).noise


@pytest.mark.parametrize("own", [{}, {"sigma": 5 * u.K}, {"noise": NoiseModel(1, gain=1)}])
def test_a_sigma_holds_for_one_call(own):
    denoiser = Denoiser(**own, **FAST)
    before = pickle.dumps(denoiser)
    for sigma in (0, 1.5):
        assert_array_equal(denoiser(NOISY, sigma=sigma), denoise(NOISY, sigma, **FAST))
    assert denoiser.run(NOISY * u.K, sigma=1500 * u.mK).noise == NoiseModel(1.5)
    assert pickle.dumps(denoiser) == before


@pytest.mark.parametrize("sigma", [-1, np.nan, "3", [1, 2], NoiseModel(1)])
def test_a_bad_sigma_for_one_call_is_refused(sigma):
    with pytest.raises((TypeError, ValueError), match="sigma"):
        Denoiser()(NOISY, sigma=sigma)


def test_the_log_has_a_line_for_a_call_and_one_for_each_warning(caplog, capsys):
    with caplog.at_level(logging.INFO, "fastrecov"):
        denoise(NOISY, 2, **FAST)
        result = Denoiser(noise=TOO_WEAK, **FAST).run(NOISY)
    first, _, warning = caplog.records
    assert (first.name, first.levelname) == ("fastrecov", "INFO")
    assert "(96, 80)" in first.message
    assert "sigma 2" in first.message
    assert (warning.levelname, warning.code, warning.message) == ("WARNING", *result.warnings[0])
    assert [type(h) for h in logging.getLogger("fastrecov").handlers] == [logging.NullHandler]


@pytest.mark.parametrize(
    "error",
    [
        ArgumentError("{} clashes with {}", Argument("axes", {0}), Argument("channel_axis")),
        FileError("its header holds {}: pass ", Argument("dataset", "{a}")),
    ],
)
def test_an_error_reads_the_same_every_way(error):
    error.add_note("a note")
    for each in (error, copy.copy(error), pickle.loads(pickle.dumps(error))):
        assert each.args == (str(error),)
        assert repr(each) == f"{type(error).__name__}({str(error)!r})"
        assert "--" in each.spelled(lambda argument: f"--{argument.name}")
        assert each.__notes__ == ["a note"]


def test_an_error_of_a_call_has_no_placeholder():
    with pytest.raises(ValueError, match="axes names axis 7") as raised:
        denoise(NOISY, axes=7)
    assert "{}" not in repr(raised.value) + raised.value.args[0]
