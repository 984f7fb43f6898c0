import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageSequence, PngImagePlugin

from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite, rewritten

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ORIENTATION = 274


def rotated():
    exif = Image.Exif()
    exif[ORIENTATION] = 6
    return exif


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize(("samples", "alpha"), [((), 0), ((2,), 1), ((3,), 0), ((4,), 1)])
def test_png_keeps_its_depth(tmp_path, dtype, samples, alpha):
    data = random((20, 30, *samples), dtype)
    imagecodecs.imwrite(source := tmp_path / "a.png", data)
    assert load(source).layers[0].alpha == alpha
    result = imagecodecs.imread(rewrite(source, change=np.flipud))
    assert_array_equal(result, data[::-1], strict=True)


@pytest.mark.parametrize("suffix", ["png", "bmp", "gif"])
def test_a_palette_becomes_rgb(tmp_path, suffix):
    image = Image.fromarray(random((20, 30, 3))).quantize(50)
    image.save(source := tmp_path / f"a.{suffix}")
    assert_array_equal(load(source).layers[0].data, image.convert("RGB"))
    with Image.open(rewrite(source)) as result:
        assert_array_equal(result.convert("RGB"), image.convert("RGB"))


@pytest.mark.parametrize("suffix", ["png", "bmp", "tif"])
def test_one_bit_is_refused_by_name(tmp_path, suffix):
    Image.fromarray(random((9, 9)) > 99).save(source := tmp_path / f"a.{suffix}")
    with pytest.raises(FileError, match="1-bit"):
        load(source)


def test_png_keeps_its_text(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("Sample", "Å lattice", zip=True)
    Image.fromarray(random((9, 9))).save(tmp_path / "a.png", pnginfo=text)
    with Image.open(rewrite(tmp_path / "a.png")) as result:
        assert result.text == {"Sample": "Å lattice"}


@pytest.mark.parametrize("to", ["png", "jpg", "tif"])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_orientation_profile_and_resolution_are_kept(tmp_path, suffix, to):
    source = tmp_path / f"a.{suffix}"
    Image.fromarray(random((20, 30, 3))).save(
        source, exif=rotated(), icc_profile=ICC, dpi=(300, 150)
    )
    target = rewrite(source, f"b.{to}")
    assert imagecodecs.imread(target).shape == (20, 30, 3)
    with Image.open(target) as result:
        assert result.getexif()[ORIENTATION] == 6
        assert result.info["icc_profile"] == ICC
        assert np.round(np.float64(result.info["dpi"])).tolist() == [300, 150]


@pytest.mark.parametrize("suffix", ["bmp", "gif"])
@pytest.mark.parametrize("samples", [(), (3,), (4,)])
def test_bmp_and_gif_keep_profile_and_transparency(tmp_path, suffix, samples):
    image = Image.fromarray(random((20, 30, *samples)) // 128 * 255)
    image.save(tmp_path / "a.png", icc_profile=ICC)
    target = rewrite(rewrite(tmp_path / "a.png", f"b.{suffix}"))
    assert load(target).icc == ICC
    with Image.open(target) as result:
        assert_array_equal(
            result.convert("RGBA").convert("RGBa"), image.convert("RGBA").convert("RGBa")
        )


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_keeps_its_mode_and_comment(tmp_path, mode):
    image = Image.fromarray(random((32, 32, 3))).convert(mode)
    image.save(tmp_path / "a.jpg", comment="run 7")
    with Image.open(tmp_path / "a.jpg") as before, Image.open(rewrite(tmp_path / "a.jpg")) as after:
        assert (after.mode, after.info["comment"]) == (mode, b"run 7")
        assert np.abs(np.asarray(after, float) - np.asarray(before)).mean() < 4


def test_jpeg_gains_no_resolution(tmp_path):
    Image.fromarray(random((9, 9))).save(tmp_path / "a.jpg", exif=rotated())
    with Image.open(rewrite(tmp_path / "a.jpg")) as result:
        assert result.info["jfif_unit"] == 0


def test_an_animated_gif_is_a_batch_that_keeps_its_timing(tmp_path):
    data = random((3, 20, 30))
    first, *others = map(Image.fromarray, data)
    first.save(
        tmp_path / "a.gif", save_all=True, append_images=others, duration=[20, 50, 90], loop=4
    )
    assert load(tmp_path / "a.gif").layers[0].axes == "TYX"
    with Image.open(rewrite(tmp_path / "a.gif")) as result:
        assert result.info["loop"] == 4
        frames = [(f.info["duration"], f.convert("L")) for f in ImageSequence.Iterator(result)]
    assert [duration for duration, _ in frames] == [20, 50, 90]
    assert_array_equal([np.asarray(frame) for _, frame in frames], data)


def test_an_animated_png_is_not_cut_to_one_frame(tmp_path):
    first, second = map(Image.fromarray, random((2, 9, 9)))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    with pytest.raises(FileError, match="animated"):
        load(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("shape", "dtype", "name", "cause"),
    [
        ((9, 9), "float32", "b.png", "dtype='uint16'"),
        ((9, 9), "uint16", "b.jpg", "dtype='uint8'"),
        ((5, 9, 9), "uint8", "b.png", "shape"),
        ((9, 9, 4), "uint8", "b.jpg", "shape"),
        ((9,), "uint8", "b.gif", "shape"),
        ((9,), "uint8", "b.tif", "no image"),
        ((9,), "int16", "b.wav", "sample rate"),
        ((5, 9, 9), "uint8", "b.csv", "table"),
    ],
)
def test_a_conversion_that_would_lose_data_is_refused(tmp_path, shape, dtype, name, cause):
    np.save(tmp_path / "a.npy", random(shape, dtype))
    with pytest.raises(FileError, match=cause):
        rewrite(tmp_path / "a.npy", name)
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    "shape", [(9, 8), (9, 8, 2), (9, 8, 3), (9, 8, 4), (3, 9, 8), (2, 3, 9, 8)]
)
def test_any_array_can_become_a_tiff(tmp_path, shape):
    np.save(tmp_path / "a.npy", data := random(shape, "float32"))
    assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.npy", "b.tif")), data, strict=True)


@pytest.mark.parametrize("samples", [2, 4])
def test_alpha_survives_a_trip_through_tiff(tmp_path, samples):
    imagecodecs.imwrite(tmp_path / "a.png", data := random((9, 8, samples), "uint16"))
    back = rewrite(rewrite(tmp_path / "a.png", "b.tif"), "c.png")
    assert_array_equal(imagecodecs.imread(back), data)


def test_long_compressed_text_in_a_png_is_kept(tmp_path):
    text = b"XML:com.adobe.xmp\0\0" + zlib.compress(b"<rdf:li/>" * 200_000)
    info = PngImagePlugin.PngInfo()
    info.add(b"zTXt", text)
    Image.fromarray(random((9, 9))).save(tmp_path / "a.png", pnginfo=info)
    assert text in rewrite(tmp_path / "a.png").read_bytes()
    assert "text" in rewritten(tmp_path / "a.png", "b.tif")[1][0]
