import io

from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastrecov.files.disk_array import DiskArray
from fastrecov.files.table.sheet import Sheet
from tests.files.helpers import random


@st.composite
def shapes_and_keys(draw):
    shape = tuple(draw(st.lists(st.sampled_from([1, 3, 7, 90]), min_size=1, max_size=3)))
    key = []
    for n in shape[: draw(st.integers(1, len(shape)))]:
        bound = st.none() | st.integers(-n, n + 2)
        key.append(
            draw(
                st.integers(-n, n - 1) | st.builds(slice, bound, bound, st.sampled_from([None, 2]))
            )
        )
    return shape, tuple(key)


@settings(max_examples=300)
@given(shapes_and_keys(), st.sampled_from("CF"))
def test_a_disk_array_is_indexed_like_an_ndarray(shape_and_key, order):
    shape, key = shape_and_key
    expected = random(shape, ">f8")
    file = io.BytesIO(b"head" + expected.tobytes(order))
    array = DiskArray(file, shape, expected.dtype, 4, order == "F")
    assert_array_equal(array[key], expected[(*key, ...)], strict=True)
    array[key] = expected[key] = -expected[key]
    assert file.getvalue() == b"head" + expected.tobytes(order)


@settings(max_examples=300)
@given(
    st.text('1,;.\t "\r\na€', min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_sheet_gives_back_the_bytes_of_any_text(text, encoding):
    content = text.encode(encoding)
    assert Sheet.parse(content).to_bytes() == content
