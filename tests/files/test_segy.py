import numpy as np
import pytest
import segyio
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files import formats
from fastrecov.files.document import FileError, Options
from tests.files.helpers import load, rewrite

CUBE = np.arange(-119.0, 121, 2).reshape(3, 4, 10)
CUBE[..., :2] = CUBE[0, 0, -3:] = 0
MUTED = CUBE == 0
CUBE[1, 1, 5] = 0  # within a trace, so no mute


def make(path, code=1, endian="big", is_sorted=True):
    spec = segyio.spec()
    spec.format, spec.endian, spec.samples, spec.tracecount = code, endian, range(10), 12
    with segyio.create(path, spec) as file:
        for n, trace in enumerate(CUBE.reshape(12, 10)):
            file.header[n] = {189: 1 + n // 4, 193: 1 + n % 4} if is_sorted else {9: n}
            file.trace[n] = trace.astype(file.dtype)
    return path


def traces(path, endian="big"):
    with segyio.open(path, ignore_geometry=True, endian=endian) as file:
        return file.trace.raw[:].reshape(CUBE.shape), [dict(header) for header in file.header]


@pytest.mark.usefixtures("either_storage")
@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 3, 5])
@pytest.mark.parametrize("dtype", [None, np.dtype("f8")])
def test_headers_and_mutes_are_kept(tmp_path, code, endian, dtype):
    source = make(tmp_path / "a.sgy", code, endian)
    assert rewrite(source).read_bytes() == source.read_bytes()
    target = rewrite(source, change=lambda samples: samples.data + 1, dtype=dtype)
    samples, headers = traces(target, endian)
    assert_allclose(samples, np.where(MUTED, 0, CUBE + 1))
    assert headers == traces(source, endian)[1]
    assert dtype in (None, samples.dtype)


@pytest.mark.parametrize(("is_sorted", "axes"), [(True, "ZYX"), (False, "YX")])
def test_axes_come_from_the_geometry_and_mutes_are_gaps(tmp_path, is_sorted, axes):
    (layer,) = load(make(tmp_path / "a.sgy", is_sorted=is_sorted)).layers
    assert layer.axes == axes
    assert_array_equal(layer.data.mask.reshape(CUBE.shape), MUTED)


def test_parts_of_traces_can_be_written(tmp_path):
    source, target, box = make(tmp_path / "a.sgy"), tmp_path / "b.sgy", np.s_[1:, 1:3, 4:7]
    with formats.rewrite(source, target, formats.format_of(target), Options(), False) as (_, [out]):
        out[box] = values = -CUBE[box].astype("f4")
        assert_array_equal(out[2, 1:3, 5], -CUBE[2, 1:3, 5])
    assert_array_equal(values, -CUBE[box])
    expected = CUBE.copy()
    expected[box] *= -1
    assert_array_equal(traces(target)[0], expected)


@pytest.mark.parametrize(
    ("place", "value", "cause"), [(3220, 30_000, "truncated"), (3224, 7, "cannot be decoded here")]
)
def test_bad_headers(tmp_path, place, value, cause):
    content = bytearray((source := make(tmp_path / "a.sgy")).read_bytes())
    content[place : place + 2] = value.to_bytes(2)
    source.write_bytes(content)
    with pytest.raises(FileError, match=cause):
        load(source)
