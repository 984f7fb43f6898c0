"""Objects with labels, units or masks: each gives what its bare samples would."""

import pickle
import subprocess
import sys

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.nddata import CCDData, NDData
from astropy.table import MaskedColumn, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fastrecov import Denoiser, denoise, estimate_noise, estimate_sigma, recover
from tests.denoising.samples import noisy, waves

NOISY = noisy(waves((60, 40)))
HIDDEN = np.random.default_rng(1).random(NOISY.shape) < 0.05
SPOILT = np.where(HIDDEN, 1e6, NOISY)
SQUARE = xr.DataArray(NOISY[:40], dims=("y", "x"), attrs={"units": "K"})
PINT = pint.UnitRegistry()
functions = pytest.mark.parametrize("function", [denoise, recover])


@functions
def test_the_columns_of_a_table_are_separate_signals(function):
    table = pd.DataFrame({"small": NOISY[:, 0], "large": 1e3 * NOISY[:, 1]}, np.arange(60) / 10)
    table.attrs["run"] = 7
    result = function(table, keep_type=True)
    for name in table:
        assert_array_equal(result[name], function(table[name].to_numpy()))
    assert result.index.equals(table.index)
    assert result.attrs == {"run": 7}
    assert type(function(table)) is np.ndarray
    assert function(table["large"], keep_type=True).equals(result["large"].rename("large"))
    assert estimate_sigma(table).shape == (2,)


def test_a_table_may_still_be_channels_or_an_image():
    table = pd.DataFrame(NOISY)
    assert_array_equal(denoise(table, channel_axis="columns"), denoise(NOISY, channel_axis=1))
    assert_array_equal(denoise(table, axes=(0, 1)), denoise(NOISY))


def test_the_missing_values_of_pandas_are_gaps():
    gappy = np.where(HIDDEN, np.nan, NOISY)
    assert_array_equal(denoise(pd.DataFrame(gappy).convert_dtypes()), denoise(gappy, axes=0))


@pytest.mark.parametrize(
    ("y", "sigma"),
    [
        (NOISY * u.Jy, 2000 * u.mJy),
        (NOISY * u.deg_C, 2 * u.K),
        (CCDData(NOISY, unit="Jy"), 2000 * u.mJy),
        (NOISY * PINT.volt, 2000 * PINT.millivolt),
        (PINT.Quantity(NOISY, "degC"), PINT.Quantity(3.6, "degF")),
        (xr.DataArray(NOISY * PINT.volt), xr.DataArray(np.array(2e3) * PINT.millivolt)),
        (xr.DataArray(NOISY, attrs={"units": "km"}), 2000 * u.m),
        (NOISY * u.km, 2000 * PINT.meter),
    ],
)
def test_sigma_is_converted_to_the_unit_of_y(y, sigma):
    assert_allclose(pickle.loads(pickle.dumps(Denoiser(sigma)))(y), denoise(NOISY, 2), atol=1e-4)
    assert_allclose(recover(y, 5, sigma=sigma), recover(NOISY, 5, sigma=2), atol=1e-4)


def test_a_unit_that_y_lacks_is_named():
    with pytest.warns(UserWarning, match="y has no unit"):
        assert_array_equal(denoise(NOISY, 2 * u.m), denoise(NOISY, 2))


class OtherMasked(np.ndarray):
    mask = HIDDEN


@pytest.mark.parametrize(
    "y",
    [
        Masked(SPOILT, HIDDEN),
        Masked(SPOILT * u.Jy, HIDDEN),
        NDData(SPOILT, mask=HIDDEN),
        CCDData(SPOILT, mask=HIDDEN, unit="adu"),
        MaskedColumn(SPOILT, mask=HIDDEN),
        PINT.Quantity(np.ma.MaskedArray(SPOILT, HIDDEN), "V"),
        SPOILT.view(OtherMasked),
    ],
    ids=lambda y: type(y).__name__,
)
def test_any_librarys_mask_is_obeyed(y):
    result, wanted = denoise(y), denoise(np.ma.MaskedArray(SPOILT, HIDDEN))
    assert_array_equal(result.data, wanted.data)
    assert_array_equal(result.mask, HIDDEN)
    assert_array_equal(denoise(y, keep_type=True).mask, HIDDEN)
    assert estimate_sigma(y) < 1.3
    with pytest.raises(ValueError, match="masked samples"):
        recover(y)


@pytest.mark.parametrize(
    ("y", "unit", "values"),
    [
        (NOISY * u.Jy, "unit", "value"),
        (Masked(NOISY * u.Jy, False), "unit", "value"),
        (CCDData(NOISY, unit="adu", meta={"EXPTIME": 3}), "meta", "data"),
        (MaskedColumn(NOISY, name="flux", unit="Jy"), "name", "data"),
        (NOISY * PINT.volt, "units", "magnitude"),
    ],
    ids=["Quantity", "MaskedQuantity", "CCDData", "MaskedColumn", "pint"],
)
def test_keep_type_gives_the_same_kind(y, unit, values):
    result = Denoiser(keep_type=True)(y)
    assert (type(result), getattr(result, unit)) == (type(y), getattr(y, unit))
    assert_array_equal(np.asarray(getattr(result, values)), denoise(NOISY))


@functions
def test_xarray_keeps_its_labels_and_its_laziness(function):
    y = xr.DataArray(NOISY, {"time": np.arange(60) / 2}, ("time", "probe"), "v", {"units": "V"})
    wanted = y.copy(data=function(NOISY, sigma=1, axes=0))
    assert function(y, sigma=1, axes="time", keep_type=True).identical(wanted)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed")):
        lazy = function(y.chunk(30), sigma=1, axes=["time"], keep_type=True)
    assert isinstance(lazy.data, da.Array)
    assert lazy.compute().identical(wanted)
    eager = function(y.chunk(30), sigma=1, axes="time")
    assert type(eager) is np.ndarray
    assert_array_equal(eager, wanted)


def test_a_variable_in_a_file_is_not_loaded(tmp_path):
    xr.DataArray(NOISY).to_netcdf(tmp_path / "a.nc", engine="scipy")
    with xr.open_dataarray(tmp_path / "a.nc", engine="scipy") as y:
        assert_array_equal(denoise(y, keep_type=True), denoise(NOISY))
        assert not y.variable._in_memory


def test_hyperspy_navigates_a_batch():
    signals = pytest.importorskip("hyperspy.api").signals
    y = signals.Signal1D(NOISY.reshape(3, 20, 40), metadata={"General": {"title": "map"}})
    y.axes_manager[-1].scale = 0.25
    result = denoise(y, keep_type=True)
    assert (type(result), result.metadata.General.title) == (type(y), "map")
    assert result.axes_manager[-1].scale == 0.25
    assert estimate_sigma(y).shape == (3, 20)
    assert_array_equal(denoise(y, axes=2), denoise(y.data, axes=2))
    lazy = denoise(y.as_lazy(), keep_type=True)
    assert isinstance(lazy.data, da.Array)
    assert_array_equal(lazy.data, result.data)


def test_the_navigation_axes_of_hyperspy_are_used_jointly():
    signals = pytest.importorskip("hyperspy.api").signals
    clean = np.broadcast_to(noisy(np.zeros(64), 3, seed=1), (12, 12, 64))  # no filter could help
    y = signals.Signal1D(noisy(clean))
    assert np.std(denoise(y, 1) - clean) < 0.3 < 0.8 < np.std(denoise(y, 1, axes=2) - clean)


def test_a_palette_image_has_its_colours_denoised():
    colours = noisy(128 + 20 * np.stack([waves((60, 40))] * 3, axis=-1), 8).astype(np.uint8)
    indexed = Image.fromarray(colours).quantize()
    wanted = denoise(np.asarray(indexed.convert("RGB")), 8)
    assert_array_equal(denoise(indexed, 8), wanted)
    assert_array_equal(denoise(indexed, 8, keep_type=True), np.rint(wanted))


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (NOISY * u.Jy, {"sigma": 1 * u.s}, "sigma is in 's', which does not convert to y's 'Jy'"),
        (NOISY * u.Jy, {"sigma": [1 * u.Jy]}, "sigma is a list of quantities"),
        (NOISY * u.Jy, {"out": NOISY * u.mJy}, "out is in mJy"),
        (xr.DataArray(NOISY, dims=("y", "x")), {"axes": "t"}, r"'t', but y's are \('y', 'x'\)"),
        (NOISY * PINT.m, {"out": NOISY * PINT.m}, "pass out.magnitude"),
        (SQUARE, {"out": SQUARE.T.copy()}, r"out has axes \('x', 'y'\)"),
        (SQUARE, {"out": SQUARE.copy().assign_attrs(units="m")}, "out is in m, and y in K"),
        ([NOISY * u.Jy, NOISY * u.mJy], {}, "y has rows in Jy and mJy"),
        (Table({"flux": NOISY[0]}), {}, r"one of its columns \(flux\)"),
        ("frame.tif", {}, "a str is not an array of them: read the file"),
        ({"v": NOISY}, {}, "a dict is not an array"),
        (NOISY, {"channel_axis": "band"}, "channel_axis='band' needs a number"),
        (xr.Dataset({"v": ("t", NOISY[0])}), {}, r"one of its variables \(v\)"),
        (pd.DataFrame({"v": [1.0], "site": ["a"]}), {}, r"not numbers, \['site'\]"),
    ],
)
def test_refusals(y, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        denoise(y, **options)


@pytest.mark.parametrize(
    "repeat",
    [
        xr.Dataset({"v": ("t", NOISY[0])}),
        pd.DataFrame({"site": ["a"]}),
        3.0,
        [[1], [1, 2]],
        SQUARE.T,
    ],
)
def test_a_refusal_names_the_argument_at_fault(repeat):
    with pytest.raises((TypeError, ValueError), match=r"^repeat "):
        estimate_noise(SQUARE, repeat)


def test_the_rows_of_a_list_keep_their_masks_and_their_unit():
    masked = np.ma.MaskedArray(SPOILT, HIDDEN)
    result, wanted = denoise(list(masked), 1), denoise(masked, 1)
    assert_array_equal(result.mask, HIDDEN)
    assert_array_equal(result.data, wanted.data)
    assert_allclose(denoise(list(NOISY * u.Jy), 1000 * u.mJy), denoise(NOISY, 1), atol=1e-4)


def test_an_xarray_variable_has_named_axes_too():
    result = denoise(SQUARE.variable, 1, axes="x", keep_type=True)
    assert result.identical(SQUARE.variable.copy(data=denoise(SQUARE.data, 1, axes=1)))


def test_a_sigma_for_each_column_is_matched_by_name():
    table = pd.DataFrame({"a": NOISY[0], "b": 100 * NOISY[1]})
    denoiser = pickle.loads(pickle.dumps(Denoiser(pd.Series({"b": 100, "a": 1}))))
    assert_array_equal(denoiser(table), denoise(table, [1, 100]))
    assert_array_equal(denoise(table, pd.Series([1, 100])), denoiser(table))
    with pytest.raises(ValueError, match="sigma has entries"):
        denoiser(table.rename(columns={"a": "c"}))


def test_a_sigma_with_named_axes_is_matched_by_name():
    y = xr.DataArray(NOISY[:4].reshape(2, 2, 40), dims=("run", "band", "t"))
    sigma = xr.DataArray([[1.0, 2], [3, 4]], dims=("run", "band"))
    assert_array_equal(denoise(y, sigma.T, axes="t"), denoise(y, sigma.data, axes="t"))
    options = {"axes": "t", "channel_axis": "band"}
    assert_array_equal(denoise(y, sigma[:, 0], **options), denoise(y, [[1], [3]], **options))
    with pytest.raises(ValueError, match="not filtered"):
        denoise(y, sigma, axes=("band", "t"))


def test_an_error_map_is_a_difference_and_is_not_rounded():
    def error_of(y):
        return denoise(y, 1, return_error=True, keep_type=True)[1]

    assert_allclose(error_of(PINT.Quantity(NOISY, "degC")).to("K").magnitude, error_of(NOISY))
    assert error_of(NOISY * u.ABmag).unit == u.mag
    grey = (NOISY + 99).astype(np.uint8)
    assert_array_equal(error_of(Image.fromarray(grey)), error_of(grey))


def test_none_of_these_libraries_is_imported():
    code = (
        "import sys, numpy, fastrecov\n"
        "class Tensor:\n"
        "    def __dlpack__(self, **options): return numpy.ones(2).__dlpack__(**options)\n"
        "for y in ([1, 2], Tensor()): fastrecov.denoise(y, 0, keep_type=True)\n"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fastrecov.engine.labelled.kinds" in modules
    assert not {"xarray", "pandas", "astropy", "pint", "hyperspy", "PIL", "dask"} & set(modules)
    assert not {"torch", "jax", "array_api_strict", "array_api_compat", "netCDF4"} & set(modules)
