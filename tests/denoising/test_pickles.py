"""What a `Denoiser` stores, and has stored."""

import pickle
import pickletools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from fastrecov import Denoiser, denoise
from tests.denoising.samples import noisy, waves

SETTINGS = {"sigma": [1.0, 2.0], "channel_axis": 0, "axes": 1, "effort": "fast", "workers": 1}
NOISY = noisy(waves((2, 100)))
FROM_0_1_0 = (
    b"\x80\x04\x95.\x01\x00\x00\x00\x00\x00\x00\x8c\x17fastrecov.denoising.api\x94\x8c\x08Denoiser"
    b"\x94\x93\x94)\x81\x94\x8c\x1afastrecov.denoising.runner\x94\x8c\x08Settings\x94\x93\x94)\x81"
    b"\x94}\x94(\x8c\x05sigma\x94\x8c\x16numpy._core.multiarray\x94\x8c\x0c_reconstruct\x94\x93\x94"
    b"\x8c\x05numpy\x94\x8c\x07ndarray\x94\x93\x94K\x00\x85\x94C\x01b\x94\x87\x94R\x94(K\x01K\x02"
    b"\x85\x94h\r\x8c\x05dtype\x94\x93\x94\x8c\x02f8\x94\x89\x88\x87\x94R\x94(K\x03\x8c\x01<\x94NNN"
    b"J\xff\xff\xff\xffJ\xff\xff\xff\xffK\x00t\x94b\x89C\x10\x00\x00\x00\x00\x00\x00\xf0?\x00\x00"
    b"\x00\x00\x00\x00\x00@\x94t\x94b\x8c\x0cchannel_axis\x94K\x00\x8c\x04axes\x94K\x01\x85\x94\x8c"
    b"\x06effort\x94\x8c\x04fast\x94ubK\x01\x86\x94b."
)
FROM_0_2_0 = (
    b"\x80\x04\x95\x03\x01\x00\x00\x00\x00\x00\x00\x8c\x17fastrecov.denoising.api\x94\x8c\x08"
    b"Denoiser\x94\x93\x94)\x81\x94}\x94(\x8c\x07version\x94K\x02\x8c\x08settings\x94}\x94(\x8c\x05"
    b"sigma\x94]\x94(G?\xf0\x00\x00\x00\x00\x00\x00G@\x00\x00\x00\x00\x00\x00\x00e\x8c\x0c"
    b"channel_axis\x94\x8c\x04auto\x94\x8c\x04axes\x94\x8c\x01x\x94\x85\x94\x8c\x06effort\x94\x8c"
    b"\x04fast\x94\x8c\x05noise\x94h\x0b\x8c\x06repair\x94\x89\x8c\x0creturn_error\x94\x88\x8c\n"
    b"sigma_unit\x94N\x8c\x0csigma_labels\x94h\x0c\x8c\x04band\x94\x85\x94\x86\x94u\x8c\x07workers"
    b"\x94K\x01\x8c\tkeep_type\x94\x88ub."
)


def test_a_pickle_from_0_2_0_loads():
    y = xr.DataArray(NOISY.T, {"band": ["a", "b"]}, ("x", "band"))
    estimate, error = pickle.loads(FROM_0_2_0)(y)
    expected = denoise(NOISY.T, [1.0, 2.0], axes=0, effort="fast", return_error=True)
    assert_array_equal([estimate, error], expected)
    assert estimate.dims == y.dims


def test_a_pickle_keeps_the_budget_and_the_coordinates_of_sigma():
    sigma = xr.DataArray([2.0, 1.0], {"day": np.array(["2020-01-02", "2020-01-01"], "M8[s]")})
    y = xr.DataArray(NOISY, {"day": sigma.day[::-1]}, ("day", "x"))
    stored = pickle.dumps(Denoiser(sigma, axes="x"), protocol=2)
    assert sum(code.name == "GLOBAL" for code, _, _ in pickletools.genops(stored)) == 1
    assert_array_equal(pickle.loads(stored)(y), denoise(NOISY, [1.0, 2.0], axes=1))
    assert pickle.loads(pickle.dumps(Denoiser(max_memory="1GB")))._settings.max_memory == 10**9


def test_a_pickle_from_0_1_0_loads():
    assert_array_equal(pickle.loads(FROM_0_1_0)(NOISY), denoise(NOISY, **SETTINGS))


def test_a_pickle_names_no_class_but_the_denoiser():
    stored = pickle.dumps(
        Denoiser(**SETTINGS | {"workers": np.int8(1), "effort": np.str_("fast")}), protocol=2
    )
    named = [value for code, value, _ in pickletools.genops(stored) if code.name == "GLOBAL"]
    assert named == ["fastrecov.denoising.api Denoiser"]
    assert_array_equal(pickle.loads(stored)(NOISY), denoise(NOISY, **SETTINGS))


def test_a_later_version_is_refused():
    denoiser = Denoiser()
    with pytest.raises(ValueError, match="later fastrecov"):
        denoiser.__setstate__(denoiser.__getstate__() | {"version": 1000})
