"""Whichever one field of a header is wrong, a run soon ends in a refusal or a checked output."""

import contextlib
import random
import signal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastrecov.files import formats
from fastrecov.files.document import FileError
from tests.files import specimens
from tests.files.header_fields import fields
from tests.files.helpers import load, rewrite

CPU_SECONDS = 5

pytestmark = pytest.mark.filterwarnings("ignore")


class Stuck(BaseException):
    """No `except Exception` of a reader takes it for a damaged file."""


@contextlib.contextmanager
def at_most(seconds):
    def stop(*_):
        raise Stuck

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


@pytest.mark.parametrize("name", specimens.WRITTEN | specimens.ONLY_READ)
def test_a_changed_field_ends_in_a_refusal_or_a_sound_output(tmp_path, name):
    source = specimens.make(tmp_path, name)
    output, known = formats.output_name(source).name, fields(source)
    contents = {path: path.read_bytes() for path in {field.path for field in known}}
    rewrite(source, output)

    @settings(max_examples=12)
    @given(st.integers(0, 2**32).map(random.Random))
    def change_one(rng):
        for path, content in contents.items():
            path.write_bytes(content)
        field = rng.choice(known)
        field.write(rng.choice(field.values()))
        try:
            with at_most(CPU_SECONDS):
                shapes = [layer.data.shape for layer in load(source).layers]
                target = rewrite(source, output)
        except FileError:
            assert not list(tmp_path.glob("out/.fastrecov-*"))
        else:
            assert [layer.data.shape for layer in load(target).layers] == shapes

    change_one()
