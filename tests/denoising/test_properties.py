"""What holds for any shape, dtype, strides, axes and effort."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import denoise, estimate_sigma
from fastrecov.checks import result_dtype
from tests.denoising.samples import Sliced, noisy

pytestmark = pytest.mark.filterwarnings("ignore::fastrecov.noise.findings.NoiseModelWarning")

DTYPES = ["u1", "i2", ">i4", "f2", "f4", ">f8", "c8", "c16"]


@st.composite
def problems(draw, dtypes=DTYPES):
    """An array with odd strides, and the options that say what its axes are."""
    filtered, channels, batch = draw(st.integers(1, 3)), draw(st.booleans()), draw(st.booleans())
    longest = (700, 50, 14)[filtered - 1]
    lengths = [draw(st.integers(1, longest)) for _ in range(filtered)]
    lengths += [draw(st.integers(1, 5))] * channels + [draw(st.integers(1, 3))] * batch
    places = draw(st.permutations(range(len(lengths))))
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    clean = np.full(lengths, 100, complex if dtype.kind == "c" else float)
    clean += 30 * np.cos(draw(st.floats(0, 3)) * np.indices(lengths).sum(axis=0))
    y = np.moveaxis(
        noisy(clean, 8, draw(st.integers(0, 99))).astype(dtype), range(len(places)), places
    )
    options = {
        "axes": places[:filtered],
        "channel_axis": places[filtered] if channels else None,
        "effort": draw(st.sampled_from(["fast", "standard", "best"])),
    }
    return y[:: draw(st.sampled_from([1, -1, 2]))], options


sigmas = st.sampled_from([None, 8.0])


@given(problems(), st.sampled_from([None, 0, 1e-30, 1e-3, 8, 1e30]))
def test_finite_in_gives_finite_out_and_the_input_is_untouched(problem, sigma):
    y, options = problem
    before, result = y.copy(), denoise(y, sigma, **options)
    assert (result.shape, result.dtype) == (y.shape, result_dtype(y.dtype))
    assert np.isfinite(result).all()
    assert_array_equal(y, before)


@given(problems(), sigmas, st.sampled_from([2, 7]))
def test_workers_strides_and_storage_do_not_change_the_bits(problem, sigma, workers):
    y, options = problem
    wanted = denoise(np.ascontiguousarray(y), sigma, workers=1, **options)
    assert_array_equal(denoise(y, sigma, workers=workers, **options), wanted)
    out = Sliced(np.empty_like(wanted))
    assert_array_equal(denoise(Sliced(y), sigma, out=out, **options).array, wanted)


@given(problems(["f8", "c16"]), sigmas, st.integers(-20, 20), st.floats(-1e6, 1e6))
def test_scale_and_offset_carry_through(problem, sigma, exponent, offset):
    y, options = problem
    scale = 10.0**exponent
    moved = denoise(scale * (y + offset), sigma and scale * sigma, **options)
    assert_allclose(moved / scale - offset, denoise(y, sigma, **options), atol=0.1)


@given(problems(["f4", "c16"]), sigmas, st.floats(0, 1))
def test_missing_samples_stay_missing_and_the_rest_finite(problem, sigma, share):
    y, options = problem
    missing = np.random.default_rng(0).random(y.shape) < share
    y[missing] = np.nan
    assert_array_equal(~np.isfinite(denoise(y, sigma, **options)), missing)


@given(problems())
def test_the_estimated_sigma_is_the_one_that_denoise_uses(problem):
    y, options = problem
    found = estimate_sigma(
        y, axes=options["axes"], channel_axis=options["channel_axis"], per_channel=True
    )
    assert_array_equal(denoise(y, found, **options), denoise(y, noise="white", **options))
