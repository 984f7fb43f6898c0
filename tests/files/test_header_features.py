"""What in a header changes the layout or the meaning is obeyed, or refused by name."""

import struct

import mrcfile
import nibabel
import nmrglue
import numpy as np
import pytest
import segyio
import soundfile
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from fastrecov.files.conversion import metres
from fastrecov.files.document import FileError
from tests.files import test_segy
from tests.files.helpers import load, random, rewrite, rewritten
from tests.files.specimens import IMAGE, STACK, make
from tests.files.test_nmr import experiment


def patch(path, changes):
    with path.open("rb+") as file:
        for place, content in changes.items():
            file.seek(place)
            file.write(content)
    return path


def with_trace_field(path, field, values):
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for number, value in values.items():
            file.header[number] = {field: value}
    return path


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({3504: b"\xff\xff"}, "variable number of extended text headers"),
        ({3500: b"\2\1", 3506: b"\0\1"}, "further headers for each trace"),
        ({3500: b"\2\0", 3528: b"\0\0\0\1"}, "trailer"),
        ({3500: b"\2\0", 3520: (4000).to_bytes(8)}, "gap before the first trace"),
        ({3500: b"\2\0", 3268: (70_000).to_bytes(4)}, "extended count"),
        ({3500: b"\2\0", 3296: b"\2\1\4\3"}, "swapped in pairs"),
    ],
)
def test_segy_layouts_that_segyio_would_misread(tmp_path, changes, cause):
    with pytest.raises(FileError, match=cause):
        load(patch(test_segy.make(tmp_path / "a.sgy"), changes))


def test_segy_before_revision_2_may_have_anything_in_those_bytes(tmp_path):
    source = patch(test_segy.make(tmp_path / "a.sgy"), {3500: b"\1\0", 3506: b"\7" * 90})
    assert rewrite(source).read_bytes() == source.read_bytes()


def test_segy_traces_of_two_lengths_that_add_up_to_whole_ones(tmp_path):
    head = test_segy.make(source := tmp_path / "a.sgy").read_bytes()[:3600]
    lengths = [10, 5, 15, 10]
    traces = (bytes(114) + n.to_bytes(2) + bytes(124) + b"\x41\x10\0\0" * n for n in lengths)
    source.write_bytes(head + b"".join(traces))
    with pytest.raises(FileError, match="unequal length"):
        load(source)


def test_segy_weights_of_whole_numbers_have_to_be_alike(tmp_path):
    source, field = test_segy.make(tmp_path / "a.sgy", 3), segyio.TraceField.TraceWeightingFactor
    assert not load(with_trace_field(source, field, dict.fromkeys(range(12), 4))).warnings
    with pytest.raises(FileError, match="weighting factor"):
        load(with_trace_field(source, field, {5: 3}))


@pytest.mark.parametrize("dtype", [None, np.dtype("f8")])
def test_segy_auxiliary_and_dead_traces_stay_out_of_the_section(tmp_path, dtype):
    field = segyio.TraceField.TraceIdentificationCode
    source = with_trace_field(test_segy.make(tmp_path / "a.sgy"), field, {0: 4, 1: 1, 7: 2})
    assert load(source).layers[0].data.mask.all(axis=-1).ravel().nonzero()[0].tolist() == [0, 7]
    target, [warning] = rewritten(source, change=lambda x: x.data + 1, dtype=dtype)
    is_kept = (test_segy.traces(target)[0] == test_segy.CUBE).all(axis=-1)
    assert is_kept.ravel().nonzero()[0].tolist() == [0, 7]
    assert warning.endswith("time break")


@pytest.mark.parametrize(
    ("header", "stored", "warns"),
    [
        ({"nversion": 0, "dmin": 1, "dmax": 240}, IMAGE, False),
        ({"nversion": 20140, "dmin": 1, "dmax": 240}, IMAGE, False),
        ({"nversion": 0, "dmin": 0, "dmax": 0}, IMAGE, True),
        ({"nversion": 0, "dmin": 0, "dmax": 0}, (IMAGE - 128).view("i1"), False),
    ],
)
def test_mrc_bytes_have_the_sign_that_the_header_or_the_image_shows(
    tmp_path, header, stored, warns
):
    with mrcfile.new(source := tmp_path / "a.mrc", stored.view("i1")) as file:
        for name, value in header.items():
            file.header[name] = value
    assert len(load(source).warnings) == warns
    for path in source, rewrite(source):
        assert_array_equal(load(path).layers[0].data, stored, strict=True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({92: struct.pack("<i", -8)}, "extended header of -8"),
        ({12: struct.pack("<i", 7)}, "mode 7"),
        ({12: bytes(4), 152: b"IMOD\x11\0\0\0"}, "4-bit"),
    ],
)
def test_mrc_refusals(tmp_path, changes, cause):
    with pytest.raises(FileError, match=cause):
        load(patch(make(tmp_path, "a.mrc"), changes))


@pytest.mark.parametrize("name", ["a.mrc", "a.nii", "a.npy", "a.ft2", "a.fits"])
def test_bytes_after_the_samples_are_named_and_copied(tmp_path, name):
    with (source := make(tmp_path, name)).open("ab") as file:
        file.write(b"more samples")
    target, warnings = rewritten(source, change=np.flip)
    assert any("bytes after the samples" in warning for warning in warnings)
    assert target.read_bytes().endswith(b"more samples")


@pytest.mark.parametrize(
    ("intent", "cause"), [(1002, "labels"), (1003, "labels"), (1008, "pointset"), (3006, "intent")]
)
def test_nifti_intents_that_are_no_field_of_measurements(tmp_path, intent, cause):
    with pytest.raises(FileError, match=cause):
        load(patch(make(tmp_path, "a.nii"), {68: struct.pack("<h", intent)}))


@pytest.mark.parametrize(
    ("shape", "intent", "axes"),
    [((2, 2, 1, 16, 3), "mrs_v0_7", "IIIXI"), ((1, 1, 1, 16), "", "IIIX")],
)
def test_nifti_spectra_run_along_the_fourth_axis(tmp_path, shape, intent, axes):
    image = nibabel.Nifti2Image(random(shape, "c8"), np.eye(4))
    image.header["intent_name"] = intent
    image.to_filename(source := tmp_path / "a.nii")
    assert load(source).layers[0].axes == axes
    assert rewrite(source).read_bytes() == source.read_bytes()


def test_an_nmrpipe_cube_is_all_its_planes(tmp_path):
    cube, axes = random((3, 4, 5), "f4"), nmrglue.fileiobase.create_blank_udic(4)
    for number, size in enumerate((7, *cube.shape)):
        axes[number].update(size=size, complex=False, encoding="real")
    header = nmrglue.pipe.create_dic(axes) | {"FDCUBEFLAG": 1.0}
    nmrglue.pipe.write_single(str(source := tmp_path / "a.ft4"), header, cube)
    assert rewrite(source, change=np.flip).read_bytes()[2048:] == np.flip(cube).tobytes()


@pytest.mark.parametrize("end", ["##$D= (0..63)\n1 2", "##$PULPROG= <zg", "##$TD= 2"])
def test_bruker_parameters_that_were_cut_short(tmp_path, end):
    experiment(source := tmp_path / "1")
    (source / "acqus").write_text((source / "acqus").read_text().replace("##END=\n", end))
    with pytest.raises(FileError, match="truncated"):
        load(source)


def test_bruker_parameters_in_any_encoding_and_with_blank_lines(tmp_path):
    experiment(source := tmp_path / "1")
    (source / "acqus").write_bytes(b"$$ J\xf6rg \x81\r\n\r\n" + (source / "acqus").read_bytes())
    assert load(source).layers[0].data.shape == (100,)


@pytest.mark.parametrize("kind", ["TCG", "UT1", "LOCAL", "TT(TAI)", "UT(WWV)", "TDB--LOG"])
def test_fits_knows_time_by_any_scale(tmp_path, kind):
    found = []
    for number, one in enumerate((kind, "TIME", "FREQ-LOG")):
        fits.writeto(source := tmp_path / f"{number}.fits", STACK, fits.Header({"CTYPE3": one}))
        found.append(load(source).layers[0].axes)
    assert found == ["TYX", "TYX", "ZYX"]


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("a.fits", "NAXIS2", -24),
        ("a.fits", "NAXIS", 10**9),
        ("a.fits", "GCOUNT", -1),
        ("a.fits", "PCOUNT", 8),
        ("a.fits", "BITPIX", 12),
        ("a.fz", "ZGCOUNT", -1),
        ("a.fz", "ZTILE1", 0),
        ("a.fz", "TFIELDS", 10**9),
    ],
)
def test_fits_counts_are_bounded_before_astropy_sees_them(tmp_path, monkeypatch, name, key, value):
    place = (source := make(tmp_path, name)).read_bytes().index(f"{key:8}=".encode())
    monkeypatch.delattr(fits, "open")
    with pytest.raises(FileError, match=f"{key} = {value}"):
        load(patch(source, {place + 10: b"%20d" % value}))


def test_fits_takes_no_weights_for_its_image_and_names_the_images_that_it_leaves(tmp_path):
    weights, chip = fits.ImageHDU(IMAGE, name="WHT"), fits.ImageHDU(IMAGE, name="CCD2")
    for units in [weights], [fits.ImageHDU(name="SCI"), chip]:
        fits.HDUList([fits.PrimaryHDU(), *units]).writeto(
            source := tmp_path / "a.fits", overwrite=True
        )
        with pytest.raises(FileError, match="dataset"):
            load(source)
    fits.HDUList([fits.PrimaryHDU(IMAGE), weights, chip]).writeto(source, overwrite=True)
    assert load(source).warnings[0].endswith(": extension CCD2")


@pytest.mark.parametrize(
    ("stored", "mark", "dtype"),
    [("f8", "-1e300", "f4"), ("f4", "-9999.9", "f8"), ("i2", "-9", "f4")],
)
def test_gdal_gaps_equal_their_tag_in_another_type(tmp_path, stored, mark, dtype):
    (samples := IMAGE.astype(stored))[0] = float(mark)
    tifffile.imwrite(source := tmp_path / "a.tif", samples, extratags=[(42113, "s", 0, mark, True)])
    target = rewrite(source, change=lambda x: x.clip(np.finfo("f4").min), dtype=np.dtype(dtype))
    [layer] = load(target).layers
    assert (layer.data.astype(float) == layer.missing).sum() == IMAGE.shape[1]
    with pytest.raises(FileError, match="uint8 cannot hold"):
        rewrite(source, dtype=np.dtype("u1"))


@pytest.mark.parametrize("place", [0, 1])
def test_a_thumbnail_is_left_out_of_a_conversion(tmp_path, place):
    pages = [(IMAGE, 0)]
    pages.insert(place, (random((5, 7, 3)), 1))
    with tifffile.TiffWriter(source := tmp_path / "a.tif") as file:
        for pixels, kind in pages:
            file.write(pixels, subfiletype=kind, metadata=None)
    target, [warning] = rewritten(source, "b.npy")
    assert_array_equal(np.load(target), IMAGE)
    assert "thumbnail" in warning


def test_a_camera_s_mosaic_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE, photometric="cfa")
    with pytest.raises(FileError, match="CFA"):
        load(tmp_path / "a.tif")


def test_ome_that_claims_billions_of_planes_is_read_as_its_pages(tmp_path):
    xml = tifffile.tiffcomment(source := make(tmp_path, "a.ome.tif"))
    tifffile.tiffcomment(source, xml.replace('SizeT="1"', 'SizeT="2000000000"'))
    assert_array_equal(load(source).layers[0].data, STACK)


def text_tag(code, text):
    return {"extratags": [(code, "s", 0, text, True)], "resolution": (300, 300)}


@pytest.mark.parametrize(
    ("arguments", "step"),
    [
        ({"resolution": (5e6, 5e6), "resolutionunit": "centimeter"}, 20),
        ({"imagej": True, "resolution": (0.5, 0.5), "metadata": {"unit": "Angstrom"}}, 2),
        ({"imagej": True, "resolution": (100, 100), "metadata": {"unit": "microns"}}, 100),
        (text_tag(34682, "[Scan]\r\nPixelWidth=3e-10\r\nPixelHeight=3e-10\r\n"), 3),
        (text_tag(34118, "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 1.5 nm\r\n"), 15),
        ({"resolution": (72, 72)}, 0),
    ],
)
def test_the_pixel_size_of_a_tiff_goes_with_it(tmp_path, arguments, step):
    tifffile.imwrite(source := tmp_path / "a.tif", IMAGE, **arguments)
    with mrcfile.open(rewrite(source, "b.mrc")) as file:
        assert_allclose(file.voxel_size.item()[:2], step, 1e-6)


def test_a_length_is_known_by_any_spelling():
    spellings = {
        1e-10: ["Angstrom", "angstroms", "\u00c5", "\u212b", "A\u030a", "Ångström"],
        1e-6: ["microns", "\u00b5m", "\u03bcm", "Micrometres", "[um]"],
        None: ["1/nm", "Mm", "ms", "s", "", "a"],
    }
    assert {size: set(map(metres, units)) for size, units in spellings.items()} == {
        size: {size} for size in spellings
    }


def test_flac_keeps_id3_tags_at_both_ends_and_its_own(tmp_path):
    before, after = b"ID3\4\0\0\0\0\1\2" + bytes(130), b"TAG".ljust(128)
    source = make(tmp_path, "a.flac")
    source.write_bytes(before + source.read_bytes() + after)
    content = (target := rewrite(source)).read_bytes()
    assert (content[: len(before)], content[-128:]) == (before, after)
    assert soundfile.SoundFile(target).title == soundfile.SoundFile(source).title != ""


@pytest.mark.parametrize("subtype", ["IMA_ADPCM", "GSM610"])
def test_lossy_sound_is_not_encoded_again(tmp_path, subtype):
    soundfile.write(source := tmp_path / "a.wav", IMAGE.ravel() / 256, 8000, subtype)
    target, [warning] = rewritten(source)
    assert_array_equal(soundfile.read(target)[0], soundfile.read(source)[0])
    assert subtype in warning


def test_a_jpeg_keeps_a_maker_s_segments(tmp_path):
    segment = b"\xff\xe1\0\x0cFLIR\0\1\2\3\4\5"
    Image.fromarray(IMAGE).save(source := tmp_path / "a.jpg", extra=segment)
    assert segment in rewrite(source).read_bytes()


def test_a_gif_keeps_frames_that_have_become_alike(tmp_path):
    first, *others = map(Image.fromarray, STACK.astype("u1"))
    first.save(source := tmp_path / "a.gif", save_all=True, append_images=others)
    assert Image.open(rewrite(source, change=np.zeros_like)).n_frames == 3


@pytest.mark.parametrize("format", ["%.3f", "%.6e", "%.18e"])
def test_a_smooth_monotonic_column_is_an_axis_wherever_it_is(tmp_path, format):
    angle, noise = np.linspace(5, 80, 300), random((300,), "f8")
    spacing, ramp = 0.77 / np.sin(np.radians(angle / 2)), angle**2 + 0.1 * noise
    np.savetxt(source := tmp_path / "a.csv", np.c_[angle, noise, spacing, ramp], format, ",")
    assert (np.diff(ramp) > 0).all()
    assert_allclose(load(source).layers[0].data, np.c_[noise, ramp], atol=1e-3)
