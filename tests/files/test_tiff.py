import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from fastrecov.files.document import FileError
from fastrecov.files.tiff import encoding, replacing
from tests.files.helpers import load, random, retag, rewrite, rewritten

GREY = {"photometric": "minisblack"}
RGB = {"photometric": "rgb"}
KINDS = {
    "plain": ((40, 50), "uint16", {}),
    "one row": ((50,), "uint16", {}),
    "last axis of one": ((40, 50, 1), "uint16", {}),
    "big-endian": ((40, 50), "uint16", {"byteorder": ">"}),
    "lzw": ((40, 50, 3), "uint8", {"compression": "lzw", "predictor": True, "rowsperstrip": 7}),
    "packbits": ((40, 50), "uint8", {"compression": "packbits"}),
    "zstd": ((40, 50), "int32", {"compression": "zstd"}),
    "lzma": ((40, 50), "int8", {"compression": "lzma"}),
    "big-endian predictor": (
        (40, 50), "uint16", {"byteorder": ">", "compression": "zlib", "predictor": True}
    ),
    "float predictor": ((40, 50), "float32", {"compression": "zlib", "predictor": True}),
    "big-endian float predictor": (
        (40, 50), "float32", {"byteorder": ">", "compression": "lzw", "predictor": True}
    ),
    "half": ((40, 50), "float16", {}),
    "complex": ((40, 50), "complex64", {}),
    "tiled": ((40, 50), "float64", {"tile": (16, 32)}),
    "tiled colour": ((2, 40, 50, 3), "uint16", {"tile": (16, 16), "compression": "zlib", **RGB}),
    "planar": ((3, 40, 50), "uint8", {"planarconfig": "separate", "compression": "lzw", **RGB}),
    "alpha": ((40, 50, 4), "uint8", RGB),
    "five bands": ((40, 50, 5), "uint16", {"planarconfig": "contig", **GREY}),
    "volumetric": ((20, 40, 50), "uint8", {"volumetric": True, "tile": (16, 16, 16)}),
    "bigtiff": ((40, 50), "uint16", {"bigtiff": True}),
    "pages": ((3, 40, 50), "uint16", {"metadata": None, **GREY}),
    "shaped": ((2, 3, 40, 50), "uint16", {"metadata": {"axes": "TZYX", "dose": 3}, **GREY}),
    "imagej": (
        (2, 5, 3, 40, 50),
        "float32",
        {
            "imagej": True,
            "metadata": {"axes": "TZCYX", "spacing": 2.5, "unit": "um", "Info": "Å", "fps": 9},
        },
    ),
    "imagej, one directory": ((5, 40, 50), "uint8", {"imagej": True, "truncate": True}),
    "ome": (
        (2, 5, 40, 50),
        "int16",
        {"ome": True, "metadata": {"axes": "CZYX", "PhysicalSizeX": 0.25, "Name": "µ"}},
    ),
}  # fmt: skip
PLACES = {"StripOffsets", "StripByteCounts", "RowsPerStrip", "TileOffsets", "TileByteCounts"}


def described(path):
    with tifffile.TiffFile(path) as file:
        return {
            "file": (file.byteorder, file.is_bigtiff, len(file.pages)),
            "series": [(one.kind, one.axes, one.shape, one.dtype) for one in file.series],
            "tags": [(t.name, repr(t.value)) for t in file.pages[0].tags if t.name not in PLACES],
        }


@pytest.fixture(params=["in a copy", "anew"])
def either_writer(request, monkeypatch):
    if request.param == "anew":
        monkeypatch.setattr(replacing, "is_possible", lambda *_: False)


@pytest.mark.usefixtures("either_storage", "either_writer")
@pytest.mark.parametrize("kind", KINDS)
def test_new_pixels_get_the_old_layout_and_metadata(tmp_path, kind):
    shape, dtype, arguments = KINDS[kind]
    data, source = random(shape, dtype), tmp_path / "a.tif"
    extratags = [(33550, "d", 3, (0.5, 0.5, 0), True), (286, 5, 1, (3, 7), True)]
    tifffile.imwrite(source, data, resolution=(5.5, 7), extratags=extratags, **arguments)
    target = rewrite(source, change=np.flip, workers=2)
    assert_array_equal(tifffile.imread(target), np.flip(data))
    assert described(target) == described(source)


@pytest.mark.usefixtures("either_writer")
@pytest.mark.parametrize("kind", ["lzw", "packbits", "big-endian predictor", "float predictor"])
def test_libtiff_reads_the_same_pixels(tmp_path, kind):
    shape, dtype, arguments = KINDS[kind]
    tifffile.imwrite(tmp_path / "a.tif", data := random(shape, dtype), **arguments)
    with Image.open(rewrite(tmp_path / "a.tif")) as image:
        assert_array_equal(np.asarray(image), data)


@pytest.mark.usefixtures("either_writer")
def test_an_imagej_stack_stays_in_one_piece(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random((5, 9, 9)), imagej=True)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")) as file:
        assert set(np.diff([page.dataoffsets[0] for page in file.pages])) == {81}


@pytest.mark.usefixtures("either_writer")
def test_mixed_pages_keep_their_order_and_their_own_tags(tmp_path):
    pages = [
        random(shape, seed=n) for n, shape in enumerate([(64, 64), (32, 32), (64, 64), (9, 7)])
    ]
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for n, page in enumerate(pages):
            writer.write(page, description=f"frame {n} \xb5".encode("latin-1"), metadata=None)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif")) as file:
        assert [page.description for page in file.pages] == [f"frame {n} µ" for n in range(4)]
        for page, expected in zip(file.pages, pages, strict=True):
            assert_array_equal(page.asarray(), expected)


def test_ome_follows_a_new_dtype(tmp_path):
    data = random((3, 20, 30), "uint16")
    tifffile.imwrite(tmp_path / "a.ome.tif", data, metadata={"axes": "ZYX"}, **GREY)
    target = rewrite(tmp_path / "a.ome.tif", dtype=np.dtype("float32"))
    assert described(target)["series"] == [("ome", "ZYX", data.shape, np.float32)]
    assert 'Type="float"' in tifffile.tiffcomment(target)


def test_imagej_refuses_a_dtype_that_it_could_not_open(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random((9, 9)), imagej=True)
    with pytest.raises(FileError, match="not float64"):
        rewrite(tmp_path / "a.tif", dtype=np.dtype("float64"))


def test_lossy_compression_is_not_applied_again(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random((48, 48, 3)), compression="jpeg")
    target = rewrite(tmp_path / "a.tif")
    with Image.open(target) as image:
        assert_array_equal(np.asarray(image), tifffile.imread(tmp_path / "a.tif"))


@pytest.mark.usefixtures("either_writer")
def test_a_colour_scale_is_kept_and_never_overrun(tmp_path):
    scale = np.zeros((3, 256), np.uint16)
    scale[:, :100] = np.arange(100) * 600
    tifffile.imwrite(tmp_path / "a.tif", np.full((9, 9), 95, np.uint8), colormap=scale)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif", change=lambda x: x + 10)) as file:
        assert_array_equal(file.pages[0].colormap, scale)
        assert (file.asarray() == 99).all()


def test_an_arbitrary_palette_becomes_rgb(tmp_path):
    image = Image.fromarray(random((30, 20, 3))).quantize()
    image.save(tmp_path / "a.tif")
    assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.tif")), image.convert("RGB"))


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("byteorder", "<>")
def test_exif_and_gps_directories_are_kept(tmp_path, monkeypatch, byteorder, big):
    exif = {34665: {33434: 0.25, 36867: "2024:01:02 03:04:05", 34855: 800}, 34853: {1: "N"}}
    data = random((2, 9, 9), "uint16")
    pages = [Image.frombytes("I;16B", (9, 9), page.astype(">u2").tobytes()) for page in data]
    pages = pages if byteorder == ">" else list(map(Image.fromarray, data))
    pages[0].save(tmp_path / "a.tif", tiffinfo=exif, save_all=True, append_images=pages[1:])
    if big:
        monkeypatch.setattr(encoding, "CLASSIC_BYTES", 0)
    target = rewrite(tmp_path / "a.tif", dtype=np.dtype("uint32"))
    with tifffile.TiffFile(tmp_path / "a.tif") as before, tifffile.TiffFile(target) as after:
        assert (after.byteorder, after.is_bigtiff) == (byteorder, big)
        assert_array_equal(after.asarray(), data)
        assert after.pages[0].tags["ExifTag"].value["ISOSpeedRatings"] == 800
        for name in ("ExifTag", "GPSTag"):
            assert after.pages[0].tags[name].value == before.pages[0].tags[name].value


@pytest.mark.usefixtures("either_writer")
def test_a_damaged_exif_directory_does_not_cost_the_pixels(tmp_path):
    Image.fromarray(data := random((9, 9))).save(tmp_path / "a.tif", tiffinfo={34665: {34855: 8}})
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        field = file.pages[0].tags["ExifTag"].offset + 8
    with (tmp_path / "a.tif").open("rb+") as file:
        file.seek(field)
        file.write(b"\xff\xff\xff\x00")
    assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.tif")), data)


def test_cielab_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random((9, 9, 3)), photometric="cielab")
    with pytest.raises(FileError, match="CIELAB"):
        load(tmp_path / "a.tif")


@pytest.mark.parametrize("compression", [32773, 8, 50000])
def test_a_last_strip_that_is_padded_to_full_height(tmp_path, compression):
    data, path = random((24, 10), "uint16"), tmp_path / "a.tif"
    tifffile.imwrite(path, data, compression=compression, rowsperstrip=8, metadata=None)
    retag(path, ImageLength=19)
    assert_array_equal(tifffile.imread(rewrite(path)), data[:19])


def test_a_compression_without_a_decoder_is_not_called_damage(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", random((9, 9)), compression="zlib")
    retag(path, Compression=32809)
    with pytest.raises(FileError, match=r"feature that cannot be decoded.*THUNDERSCAN"):
        load(path)


@pytest.mark.parametrize("compression", [None, "jpeg"])
def test_a_mask_is_copied(tmp_path, compression):
    mask = random((32, 48)) > 99
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(random((32, 48, 3)), compression=compression, metadata=None)
        writer.write(mask, photometric="mask", subfiletype=4, tile=(16, 16), metadata=None)
    with tifffile.TiffFile(rewrite(tmp_path / "a.tif", change=np.zeros_like)) as file:
        assert (file.pages[0].asarray().any(), file.pages[1].is_mask) == (False, True)
        assert_array_equal(file.pages[1].asarray(), mask)


@pytest.mark.parametrize("name", ["b.png", "b.bmp", "b.gif"])
def test_white_is_zero_looks_the_same_as_a_picture(tmp_path, name):
    tifffile.imwrite(tmp_path / "a.tif", data := random((9, 9)), photometric="miniswhite")
    with Image.open(rewrite(tmp_path / "a.tif", name)) as image:
        assert_array_equal(image.convert("L"), 255 - data)


def packed(path, values, bits):
    rows = ("".join(f"{value:0{bits}b}" for value in row) for row in values)
    content = [
        [int(row[n : n + 8].ljust(8, "0"), 2) for n in range(0, len(row), 8)] for row in rows
    ]
    tifffile.imwrite(path, np.uint8(content), metadata=None)
    return retag(path, ImageWidth=values.shape[1], BitsPerSample=bits)


@pytest.mark.parametrize("bits", [2, 4, 12])
def test_packed_samples_keep_their_depth_and_saturate(tmp_path, bits):
    values = random((6, 7), "uint16") % 2**bits
    target = rewrite(packed(tmp_path / "a.tif", values, bits), change=lambda x: x + 1)
    expected = packed(tmp_path / "b.tif", np.minimum(values + 1, 2**bits - 1), bits)
    assert target.read_bytes() == expected.read_bytes()


def test_four_bits_are_as_bright_in_a_png_and_their_widening_is_named(tmp_path):
    source = packed(tmp_path / "a.tif", values := random((6, 8)) % 16, 4)
    assert_array_equal(imagecodecs.imread(rewrite(source, "b.png")), 17 * values)
    assert "4-bit" in rewritten(source, dtype=np.dtype("uint16"))[1][0]


def test_planes_of_colour_become_a_picture(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", data := random((3, 8, 9)), planarconfig="separate", **RGB)
    picture = imagecodecs.imread(rewrite(tmp_path / "a.tif", "b.png"))
    assert_array_equal(picture, np.moveaxis(data, 0, -1))


def test_a_conversion_names_the_metadata_that_it_loses(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", random((9, 9)), extratags=[(33550, "d", 3, (1, 1, 0))])
    (warning,) = rewritten(tmp_path / "a.tif", "b.png")[1]
    assert "ModelPixelScaleTag" in warning


@pytest.mark.parametrize("kind", ["plain", "lzw", "tiled", "pages", "shaped", "imagej", "ome"])
@pytest.mark.parametrize("kept", [0.001, 0.3, 0.6, 0.9])
def test_truncation_is_never_silent(tmp_path, kind, kept):
    shape, dtype, arguments = KINDS[kind]
    tifffile.imwrite(path := tmp_path / "a.tif", random(shape, dtype), **arguments)
    path.write_bytes(path.read_bytes()[: max(6, int(kept * path.stat().st_size))])
    with pytest.raises(FileError, match="truncated"):
        load(path)
