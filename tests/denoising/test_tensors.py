"""Arrays that speak DLPack or the array API, and objects whose labels or gaps are easily lost."""

import array_api_strict as xp
import netCDF4
import numpy as np
import pint
import pytest
import xarray as xr
from astropy import units
from astropy.nddata import NDData, NDDataArray
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import Denoiser, denoise, estimate_noise, estimate_sigma, recover, soft_threshold
from tests.denoising.samples import Sliced, noisy, waves

NOISY = noisy(waves((48, 40))).astype(np.float32)
GAPS = np.indices(NOISY.shape).max(axis=0) < 6
FAST = {"effort": "fast"}


class Bare:
    """It speaks DLPack and nothing else."""

    def __init__(self, array, device=1):
        self.array, self._device = array, device

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._device, 0


class Copying(Bare):
    def __dlpack__(self, **options):
        return self.array.copy().__dlpack__(**options)


class OldProtocol(Bare):
    """Before version 1.0, DLPack could not say that an array may be written."""

    def __dlpack__(self, stream=None):
        return self.array.__dlpack__()


class OldWithView(OldProtocol):
    def __array__(self, dtype=None, copy=None):
        return self.array


class OldWithNamespace(OldProtocol):
    def __array_namespace__(self):
        return np

    def __setitem__(self, box, values):
        self.array[box] = values


class Immutable(OldWithNamespace):
    def __setitem__(self, box, values):
        raise TypeError("immutable")


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64, np.complex64])
def test_an_array_of_the_standard_gives_what_its_samples_do(dtype):
    samples = (10 * NOISY).astype(dtype)
    y, expected = xp.asarray(samples), denoise(samples, return_error=True, **FAST)
    assert type(denoise(y, **FAST)) is np.ndarray
    results = denoise(y, return_error=True, keep_type=True, **FAST)
    for own, plain in zip(results, expected, strict=True):
        assert (type(own), own.device) == (type(y), y.device)
        assert_array_equal(np.from_dlpack(own), plain, strict=True)


@pytest.mark.filterwarnings("ignore::fastrecov.NoiseModelWarning")
@pytest.mark.parametrize("kind", [xp.asarray, Bare, OldProtocol])
def test_each_function_reads_a_tensor(kind):
    y = kind(NOISY[::-1, ::2])
    assert_array_equal(denoise(y, kind(np.array(1.5))), denoise(NOISY[::-1, ::2], 1.5))
    assert estimate_sigma(y) == estimate_sigma(NOISY[::-1, ::2])
    assert estimate_noise(y) == estimate_noise(NOISY[::-1, ::2])
    assert_array_equal(soft_threshold(y, 1), soft_threshold(NOISY[::-1, ::2], 1))


@pytest.mark.parametrize("function", [denoise, recover])
@pytest.mark.parametrize("kind", [xp.asarray, Bare, OldWithView, OldWithNamespace])
def test_a_tensor_is_written_in_place(function, kind):
    y = kind(NOISY[0].copy())
    assert function(y, 1, out=y) is y
    assert_array_equal(np.from_dlpack(y), function(NOISY[0], 1))


def test_a_tensor_of_integers_is_rounded_and_saturated():
    out = xp.zeros(NOISY.shape, dtype=xp.uint8)
    assert Denoiser(100, **FAST).run(100 * NOISY, out).estimate is out
    expected = np.clip(np.rint(denoise(100 * NOISY, 100, **FAST)), 0, 255)
    assert_array_equal(np.from_dlpack(out), expected)


@pytest.mark.parametrize("kind", [Copying, OldProtocol, Immutable])
def test_an_out_that_would_not_get_the_result_is_refused(kind):
    with pytest.raises(ValueError, match=r"out is a \w+ that is read-only"):
        denoise(NOISY, out=kind(np.zeros_like(NOISY)))


@pytest.mark.parametrize("name", ["y", "out"])
def test_a_tensor_on_a_gpu_or_with_a_gradient_is_refused(name):
    tracked = Bare(NOISY.copy())
    tracked.requires_grad = True
    for tensor, cure in [(Bare(NOISY.copy(), device=2), "cpu"), (tracked, "detach")]:
        with pytest.raises(TypeError, match=rf"{name}\.{cure}\(\)"):
            denoise(**{"y": NOISY, name: tensor})


def test_an_out_that_is_broadcast_is_refused():
    rows = np.lib.stride_tricks.as_strided(NOISY[0].copy(), NOISY.shape, (0, NOISY.itemsize))
    with pytest.raises(ValueError, match="out is broadcast"):
        denoise(NOISY, out=Bare(rows))


def test_a_tensor_that_numpy_cannot_read_is_refused():
    with pytest.raises(TypeError, match="y is a Bare of samples that NumPy cannot read"):
        denoise(Bare(NOISY.astype(">f4")))


def test_an_array_whose_slices_are_masked_has_gaps():
    result = denoise(Sliced(np.ma.MaskedArray(np.where(GAPS, -999, NOISY), GAPS)), **FAST)
    assert_array_equal(result, denoise(np.where(GAPS, np.nan, NOISY), **FAST))


def test_a_packed_netcdf_variable_keeps_its_gaps_and_its_steps(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, length in zip("yx", NOISY.shape, strict=True):
            file.createDimension(name, length)
        variable = file.createVariable("v", "i2", ("y", "x"), fill_value=-9999)
        variable.scale_factor = 0.01
        variable[:] = np.ma.MaskedArray(NOISY, GAPS)
        expected = denoise(variable[:].filled(np.nan), **FAST)
        assert_array_equal(denoise(variable, axes=("y", "x"), **FAST), expected)
        denoise(variable, out=variable, **FAST)
        assert_array_equal(variable[:].mask, GAPS)
        assert_allclose(variable[:].filled(np.nan), expected, atol=0.0051)


def test_sigma_goes_by_coordinate():
    y = xr.DataArray(NOISY[:2], {"band": [500, 600]}, ("band", "x"))
    sigma = xr.DataArray([9.0, 2.0, 1.0], {"band": [700.0, 600.0, 500.0]})
    assert_array_equal(denoise(y, sigma, axes="x"), denoise(NOISY[:2], [1, 2], axes=1))
    with pytest.raises(ValueError, match="sigma's coordinates along 'band'"):
        denoise(y, sigma[:2], axes="x")
    with pytest.raises(ValueError, match="out has y's coordinates along 'band' in another order"):
        denoise(y, axes="x", out=y[::-1].copy())


def test_the_units_attribute_of_sigma_counts():
    sigma, expected = xr.DataArray(0.002, attrs={"units": "V"}), denoise(NOISY, 2, **FAST)
    assert_allclose(denoise(NOISY * units.mV, sigma, **FAST), expected, atol=1e-4)
    with pytest.raises(ValueError, match="sigma is in 'V', which does not convert to y's 'mV'"):
        denoise(xr.DataArray(NOISY, attrs={"units": "mV"}), sigma)


def test_the_bits_of_a_mask_and_the_flags_are_kept():
    bits = np.where(GAPS, 512, 0).astype(np.uint16)
    masked = denoise(NDData(NOISY, mask=bits), keep_type=True, **FAST)
    flagged = denoise(NDDataArray(NOISY, flags=bits), keep_type=True, **FAST)
    for kept in (masked.mask, flagged.flags):
        assert_array_equal(kept, bits, strict=True)
        assert not np.shares_memory(kept, bits)


@pytest.mark.parametrize("style", ["~L", "H", "~P"])
def test_pints_way_of_printing_does_not_matter(style):
    registry = pint.UnitRegistry()
    registry.formatter.default_format = style
    result = denoise(NOISY * registry("mm/s"), 0.002 * registry("m/s"), **FAST)
    assert_allclose(result, denoise(NOISY, 2, **FAST), atol=1e-4)
