"""`max_memory`: the peak stays under it, too small a one is refused, and the bits hold."""

import re
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from fastrecov import Denoiser, denoise, denoise_files
from fastrecov.checks import byte_count
from fastrecov.denoising.settings import check_settings
from tests.denoising.samples import Sliced, noisy, rms, waves


def least_for(y, **options):
    """In bytes, as the refusal states it."""
    with pytest.raises(ValueError, match="too little") as refusal:
        check_settings(**options, max_memory=1).method(y)
    return byte_count(re.search(r"max_memory='(\w+)'", str(refusal.value))[1], "least")


def dearest(shape, gaps):
    """Waves to fit, coloured noise and gaps, in double precision."""
    y = waves(shape[-3:]) + 2 * ndimage.gaussian_filter(noisy(np.zeros(shape)), 0.7)
    if gaps:  # in few tiles, since they are slow
        y.flat[y.size // 2 :: y.size // 8] = np.nan
    return y


@pytest.mark.parametrize(
    ("shape", "options", "times_least"),
    [
        ((400, 500), {"effort": "fast"}, 2),
        ((200, 200), {"effort": "standard"}, 1),
        ((130, 200, 3), {"effort": "fast"}, 1.1),
        ((60_000,), {"effort": "fast"}, 1),
        ((30, 40, 40), {"effort": "fast", "axes": (0, 1, 2)}, 1),
        ((16, 32, 32), {"effort": "fast", "axes": (1, 2), "sigma": 1}, 1.2),
        ((18, 80, 80), {"effort": "fast", "sigma": 0.4}, 1),
    ],
    ids=["image", "standard", "colour", "signal", "volume", "batch", "movie"],
)
def test_the_peak_is_within_the_budget(shape, options, times_least):
    y, out = Sliced(dearest(shape, gaps="sigma" not in options)), Sliced(np.empty(shape))
    budget = int(times_least * least_for(y, **options))
    denoiser = Denoiser(**options, workers=4, return_error=True, max_memory=budget)
    denoiser.run(y.array)  # or the modules that it imports would count
    denoiser.close()
    tracemalloc.start()
    try:
        result = denoiser.run(y, out)
        peak = tracemalloc.get_traced_memory()[1] - result.error.nbytes
    finally:
        tracemalloc.stop()
        denoiser.close()
    assert peak < budget
    assert len(out.writes) > 1


def test_workers_and_chunks_do_not_change_the_bits_and_little_quality_is_lost():
    rows, columns = np.indices((300, 420))
    clean = 4.0 * (np.sin(rows / 9) * np.sin(columns**1.5 / 200) > 0.2)
    y, options = noisy(clean), {"sigma": 1, "effort": "fast", "max_memory": "22MB"}
    method = check_settings(**options).method(y)
    assert max(method.tiling.core) < 300
    assert method.most_workers == 1
    tight = denoise(y, workers=1, **options)
    assert_array_equal(denoise(y, workers=5, return_error=True, **options)[0], tight)
    assert_array_equal(denoise(da.from_array(y, 77), **options).compute(), tight)
    assert 20 * np.log10(rms(tight - clean) / rms(denoise(y, 1, effort="fast") - clean)) < 0.2


def test_the_noise_is_measured_in_every_window_of_a_smaller_sample():
    y, options = noisy(np.zeros((400, 400))), {"noise": "white", "effort": "fast"}
    first, *others = check_settings(**options, max_memory="30MB").method(y).sample_boxes
    assert others
    y[first[1:]] *= 2
    result = Denoiser(**options, max_memory="30MB").run(y)
    assert result.noise.sigma == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("shape", [(100, 100), (9000, 9000), (50, 64, 64), (900, 512, 512)])
def test_a_generous_budget_changes_nothing(shape):
    y = np.broadcast_to(np.float32(0), shape)
    free, bound = (check_settings(max_memory=budget).method(y) for budget in (None, "8GB"))
    assert (bound.tiling, bound.sample_boxes) == (free.tiling, free.sample_boxes)


@given(
    st.lists(st.sampled_from([1, 3, 7, 40, 300, 2048]), min_size=1, max_size=4),
    st.sampled_from(["fast", "standard", "best"]),
    st.sampled_from([np.uint8, np.complex128]),
    st.booleans(),
)
def test_the_stated_least_is_accepted_and_a_megabyte_less_is_not(shape, effort, dtype, is_batch):
    y = np.broadcast_to(dtype(0), (*shape, 50))
    options = {"effort": effort, "axes": -1 if is_batch and y.size < 1e8 else None}
    least = least_for(y, **options)
    assert check_settings(**options, max_memory=least).method(y).most_workers >= 1
    with pytest.raises(ValueError, match="too little"):
        check_settings(**options, max_memory=least - 10**6).method(y)


@pytest.mark.parametrize("effort", ["fast", "standard", "best"])
def test_a_hundred_megabytes_do_for_a_frame_of_2048(effort):
    assert least_for(np.broadcast_to(np.uint16(0), (2048, 2048)), effort=effort) <= 100e6


def test_a_refusal_comes_before_anything_is_read(tmp_path):
    y = Sliced(np.zeros((300, 300)))
    with pytest.raises(ValueError, match="max_memory of 2 MB is too little for y"):
        denoise(y, max_memory="2MB")
    assert not y.reads
    np.save(tmp_path / "a.npy", y.array)
    (outcome,) = denoise_files(tmp_path / "a.npy", tmp_path / "b.npy", max_memory="2MB")
    assert "the least that will do" in outcome["error"]
    assert not (tmp_path / "b.npy").exists()


@pytest.mark.parametrize(
    ("size", "count"),
    [("256MB", 256e6), (" 1.5 GiB", 1.5 * 2**30), ("2g", 2e9), ("1e8", 1e8), (np.int64(7), 7)],
)
def test_a_size_may_have_a_unit(size, count):
    assert byte_count(size, "max_memory") == count


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, True, "", "MB", "lots", "5 kg", [1]])
def test_what_is_no_size_is_refused(size):
    with pytest.raises((TypeError, ValueError), match="max_memory"):
        Denoiser(max_memory=size)
