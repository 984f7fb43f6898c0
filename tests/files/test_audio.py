import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.files.document import FileError
from tests.files.helpers import load, random, rewrite, rewritten

WAV = ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]
KINDS = [(container, subtype) for container in ("WAV", "WAVEX", "RF64") for subtype in WAV]
KINDS += [("FLAC", subtype) for subtype in ("PCM_S8", "PCM_16", "PCM_24")]


def record(folder, container="WAV", subtype="PCM_16", channels=2, **arguments):
    path = folder / ("a.flac" if container == "FLAC" else "a.wav")
    with soundfile.SoundFile(
        path, "w", 22050, channels, subtype, format=container, **arguments
    ) as f:
        f.title = "A robin"
        f.write(random((301, channels), "float64") / 5)
    return path


def described(path):
    with soundfile.SoundFile(path) as f:
        return f.format, f.subtype, f.endian, f.samplerate, f.channels, f.frames, f.title


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("container", "subtype"), KINDS)
def test_rate_sample_format_channels_and_tags_are_kept(tmp_path, container, subtype, channels):
    source = record(tmp_path, container, subtype, channels)
    target = rewrite(source, change=np.flipud)
    assert described(target) == described(source)
    assert_array_equal(soundfile.read(target)[0], soundfile.read(source)[0][::-1])


def test_big_endian_wav(tmp_path):
    source = record(tmp_path, endian="BIG")
    assert described(rewrite(source)) == described(source)


def test_samples_saturate(tmp_path):
    target = rewrite(record(tmp_path, subtype="PCM_24"), change=lambda x: x * 1e9)
    assert set(np.unique(load(target).layers[0].data)) <= {-(2**23), 0, 2**23 - 1}


@pytest.mark.parametrize(("container", "length"), [("WAV", slice(4, 8)), ("RF64", slice(20, 24))])
def test_unknown_chunks_are_kept_or_their_loss_is_named(tmp_path, container, length):
    source, chunk = record(tmp_path, container), b"iXML" + struct.pack("<I", 5) + b"<a/>\n\0"
    content = bytearray(source.read_bytes() + chunk)
    content[length] = struct.pack("<I", len(content) - 8)
    source.write_bytes(content)
    written = rewrite(source).read_bytes()
    assert chunk in written
    assert written[length] == struct.pack("<I", len(written) - 8)
    assert "iXML" in rewritten(source, "b.flac")[1][0]


@pytest.mark.parametrize(("gain", "count"), [(1, 0), (9, 1)])
def test_clipping_is_reported(tmp_path, gain, count):
    source = record(tmp_path, subtype="FLOAT")
    _, warnings = rewritten(source, change=lambda x: gain * x, dtype=np.dtype("int16"))
    assert ["clipped" in warning for warning in warnings] == [True] * count


def test_a_flac_file_that_does_not_give_its_length(tmp_path):
    expected, _ = soundfile.read(source := record(tmp_path, "FLAC"))
    content = bytearray(source.read_bytes())
    content[22:26] = bytes(4)
    source.write_bytes(content)
    assert_array_equal(soundfile.read(rewrite(source))[0], expected)


def test_a_recording_that_was_never_closed(tmp_path):
    expected, _ = soundfile.read(source := record(tmp_path))
    before, name, after = source.read_bytes().partition(b"data")
    source.write_bytes(b"RIFF" + bytes(4) + before[8:] + name + bytes(4) + after[4:])
    target, (warning,) = rewritten(source)
    assert "no length" in warning
    assert_array_equal(soundfile.read(target)[0], expected)


def test_a_sample_format_without_a_decoder_is_not_called_damage(tmp_path):
    source = record(tmp_path, subtype="DOUBLE")
    content = bytearray(source.read_bytes())
    content[20] = 1  # integers, of 64 bits
    source.write_bytes(content)
    with pytest.raises(FileError, match="feature that cannot be decoded"):
        load(source)


@pytest.mark.parametrize(
    ("name", "dtype"), [("b.wav", "float32"), ("b.wav", "int32"), ("b.flac", None)]
)
def test_another_sample_format_is_as_loud(tmp_path, name, dtype):
    target = rewrite(source := record(tmp_path), name, dtype=dtype and np.dtype(dtype))
    assert_allclose(soundfile.read(target)[0], soundfile.read(source)[0])
    assert described(target)[-1] == "A robin"


def test_flac_refuses_floats(tmp_path):
    with pytest.raises(FileError, match="dtype='int16'"):
        rewrite(record(tmp_path, subtype="FLOAT"), "b.flac")


@pytest.mark.parametrize("container", ["WAV", "RF64", "FLAC"])
def test_truncation_is_never_silent(tmp_path, container):
    path = record(tmp_path, container)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(FileError, match="truncated"):
        load(path)
