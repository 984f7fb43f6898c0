import gzip

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite

DTYPES = ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]


def exposure(path, dtype="f4"):
    """As a pipeline leaves it: two chips, with their errors and a table."""
    units = [fits.PrimaryHDU(header=fits.Header({"OBJECT": "M31"}))]
    for seed, name in enumerate(["SCI", "ERR", "SCI"]):
        units.append(fits.ImageHDU(random((6, 7), dtype, seed), name=name))
        units[-1].header.update(DATAMAX=1e30, CRVAL1=10.68)
    units.append(fits.BinTableHDU(np.zeros(3, "i4,f8")))
    fits.HDUList(units).writeto(path, checksum=True)
    return path


def sound_images(path):
    with fits.open(path, do_not_scale_image_data=True) as units:
        assert all(unit.verify_checksum() == unit.verify_datasum() == 1 for unit in units)
    return [fits.getdata(path, n) for n in (1, 2, 3)]


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("dtype", DTYPES)
def test_only_the_science_images_change(tmp_path, dtype):
    source = exposure(tmp_path / "a.fits", dtype)
    assert rewrite(source).read_bytes() == source.read_bytes()
    (a, error, b), target = sound_images(source), rewrite(source, change=np.flip)
    for found, expected in zip(sound_images(target), [np.flip(a), error, np.flip(b)], strict=True):
        assert_array_equal(found, expected, strict=True)
    assert fits.getval(target, "DATAMAX", 1) == pytest.approx(a.max())


@pytest.mark.parametrize("dtype", ["u2", "i1", "f4"])
def test_another_dtype(tmp_path, dtype):
    source = exposure(tmp_path / "a.fits", "u1")
    target = rewrite(source, change=lambda samples: samples // 2, dtype=np.dtype(dtype))
    result = sound_images(target)[2]
    assert result.dtype.name == np.dtype(dtype).name
    assert_array_equal(result, fits.getdata(source, 3) // 2)
    assert fits.getval(target, "CRVAL1", 3) == 10.68


def test_scaled_integers_stay_so_and_no_sample_becomes_blank(tmp_path):
    unit = fits.PrimaryHDU(counts := np.array([[-32768, -32767, 0, 5]], "i2"))
    unit.header.update(BSCALE=0.25, BZERO=1500.0, BLANK=-32768)
    unit.writeto(source := tmp_path / "a.fits")
    assert_array_equal(load(source).layers[0].data, fits.getdata(source))
    target = rewrite(source, change=lambda samples: samples - 0.5)
    stored = fits.getdata(target, do_not_scale_image_data=True)
    assert_array_equal(stored, counts - [0, 0, 2, 2])
    assert fits.getheader(target) == fits.getheader(source)


def test_the_choice_of_an_extension(tmp_path):
    source = exposure(tmp_path / "a.fits")
    assert [layer.name for layer in load(source, dataset="ERR").layers] == ["ERR"]
    assert_array_equal(load(source, dataset="2").layers[0].data, fits.getdata(source, 2))
    units = [fits.ImageHDU(random((4, 4)), name=name) for name in ("CCD1", "CCD2")]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(source, overwrite=True)
    with pytest.raises(FileError, match=r"dataset from CCD1 \(4 x 4\), CCD2"):
        load(source)
    assert len(load(source, dataset="CCD*").layers) == 2


@pytest.mark.parametrize(
    ("kinds", "axes"), [({}, "IIYX"), ({"CTYPE3": "FREQ", "CTYPE4": "STOKES"}, "IZYX")]
)
def test_axes_come_from_the_coordinates(tmp_path, kinds, axes):
    fits.writeto(tmp_path / "a.fits", random((2, 3, 4, 5)), fits.Header(kinds))
    assert load(tmp_path / "a.fits").layers[0].axes == axes


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("was_primary", [False, True])
def test_compressed_images_are_written_without_further_loss(tmp_path, dtype, was_primary):
    data = random((20, 30), dtype)
    header = (fits.PrimaryHDU if was_primary else fits.ImageHDU)(data).header
    header["OBJECT"] = "M31"
    fits.CompImageHDU(data, header).writeto(source := tmp_path / "a.fits.fz")
    with fits.open(rewrite(source, change=np.flip)) as units:
        units.verify("exception")
        assert_allclose(units[1].data, np.flip(fits.getdata(source)), 0, 0)
        assert units[1].header["OBJECT"] == "M31"


def test_gzip(tmp_path):
    source = exposure(tmp_path / "a.fits.gz")
    assert gzip.decompress(rewrite(source).read_bytes()) == gzip.decompress(source.read_bytes())


@pytest.mark.filterwarnings("ignore:File may have been truncated")
def test_a_header_that_claims_too_much(tmp_path):
    fits.writeto(source := tmp_path / "a.fits", random((77, 5)))
    source.write_bytes(source.read_bytes().replace(b"        77", b"7700000000"))
    with pytest.raises(FileError, match="truncated"):
        load(source)


@pytest.mark.filterwarnings("ignore:::astropy")
@pytest.mark.parametrize("length", [3 * 2880 + 800, 4 * 2880 + 100, 8 * 2880 + 10])
def test_a_file_that_is_cut_after_its_first_image_is_refused(tmp_path, length):
    source = exposure(tmp_path / "a.fits")
    source.write_bytes(source.read_bytes()[:length])
    with pytest.raises(FileError, match="is truncated"):
        load(source)


@pytest.mark.parametrize(("wanted", "seeds"), [("sci", [0, 2]), ("SCI,2", [2]), ("3", [2])])
def test_extensions_that_share_a_name(tmp_path, wanted, seeds):
    fits.setval(source := exposure(tmp_path / "a.fits"), "EXTVER", value=2, ext=3)
    found = [layer.data for layer in load(source, dataset=wanted).layers]
    assert_array_equal(found, [random((6, 7), "f4", seed) for seed in seeds])


def test_a_file_of_tables_gets_the_way_in(tmp_path):
    fits.BinTableHDU(np.zeros(3, "i4,f8")).writeto(tmp_path / "a.fits")
    with pytest.raises(FileError, match="tables are not denoised: read it in Python"):
        load(tmp_path / "a.fits")
