import nmrglue
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError, Options
from tests.files.helpers import load, random, rewrite


def experiment(folder, name="fid", dtype=">i4", **acqus):
    """FIDs of 100 complex samples, each padded to a whole block."""
    (folder / "pdata/1").mkdir(parents=True)
    (folder / "pdata/1/1r").write_bytes(b"spectrum")
    acqus = {"TD": 200, "AQ_mod": 3, "GRPDLY": 7.9, "SW_h": 4000.0} | acqus
    acqus |= {"BYTORDA": int(dtype[0] == ">"), "DTYPA": 2 * ("f" in dtype)}
    lines = [f"##${key}= {value}\n" for key, value in acqus.items()]
    (folder / "acqus").write_text("".join(["##TITLE= Parameters\n", *lines, "##END=\n"]))
    words = random((3 if name == "ser" else 1, 256), "i2").astype(dtype)
    words.tofile(folder / name)
    return words


def rewrite_folder(source, change=lambda samples: samples):
    target = source.with_name("out")
    format = formats.output_format(source, target)
    with formats.rewrite(source, target, format, Options(), False) as (document, [result]):
        result[...] = change(np.asarray(document.layers[0].data[...]))
    return target, document


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("name", ["fid", "ser"])
@pytest.mark.parametrize("dtype", [">i4", "<f8"])
def test_bruker_changes_only_the_measured_samples(tmp_path, name, dtype):
    words = experiment(source := tmp_path / "1", name, dtype)
    target, document = rewrite_folder(source, lambda samples: samples + 0.75 - 2j)
    words[:, 16:200:2] += 1 if "i" in dtype else 0.75
    words[:, 17:200:2] -= 2
    assert (target / name).read_bytes() == words.tobytes()
    for other in ("acqus", "pdata/1/1r"):
        assert (target / other).read_bytes() == (source / other).read_bytes()
    assert "process the output again" in document.warnings[0]


def test_bruker_reads_as_nmrglue_does_and_masks_an_older_filter(tmp_path):
    experiment(tmp_path / "1", TD=256, GRPDLY=-1, DSPFVS=10, DECIM=24)
    (layer,) = load(tmp_path / "1").layers
    assert_array_equal(
        layer.data.data,
        nmrglue.bruker.read(tmp_path / "1", read_procs=False, read_pulseprogram=False)[1],
    )
    assert_array_equal(layer.data.mask, np.arange(128) < 62)


def test_bruker_parameters_that_claim_too_much(tmp_path):
    experiment(tmp_path / "1", TD=1 << 40)
    with pytest.raises(FileError, match="truncated"):
        load(tmp_path / "1")


def pipe_file(path, data):
    axes = nmrglue.fileiobase.create_blank_udic(data.ndim)
    for axis, length in enumerate(data.shape):
        axes[axis].update(size=length, complex=data.dtype.kind == "c")
    header = nmrglue.pipe.create_dic(axes) | {"FDSCALEFLAG": 1, "FDMAX": 99}
    nmrglue.pipe.write(str(path), header, data)
    return path


@pytest.mark.parametrize(
    ("shape", "dtype", "axes"), [((9,), "c8", "X"), ((4, 9), "c8", "IX"), ((4, 9), "f4", "YX")]
)
def test_nmrpipe(tmp_path, shape, dtype, axes):
    source = pipe_file(tmp_path / "a.fid", data := random(shape, dtype))
    assert load(source).layers[0].axes == axes
    assert rewrite(source).read_bytes() == source.read_bytes()
    header, result = nmrglue.pipe.read(rewrite(source, change=np.flip))
    assert_array_equal(result, np.flip(data), strict=True)
    extremes = {"FDMIN": data.real.min(), "FDMAX": data.real.max()}
    assert header == nmrglue.pipe.read(source)[0] | extremes


def test_nmrpipe_of_the_other_byte_order_or_cut_short(tmp_path):
    source = pipe_file(tmp_path / "a.fid", data := random((9,), "c8"))
    np.fromfile(source, "u4").byteswap().tofile(source)
    assert_array_equal(load(source).layers[0].data, data)
    assert rewrite(source).read_bytes() == source.read_bytes()
    source.write_bytes(source.read_bytes()[:-4])
    with pytest.raises(FileError, match="truncated"):
        load(source)
