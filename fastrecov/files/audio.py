"""WAV and FLAC. Integer samples are denoised in counts of their own bit depth."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from fastrecov.files import limits
from fastrecov.files.document import Document, FileError, Layer, Options

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = {"FLOAT": "float32", "DOUBLE": "float64"}
_SUBTYPES = {"uint8": "PCM_U8", "int8": "PCM_S8", "int16": "PCM_16", "int32": "PCM_32"}
_SUBTYPES |= {dtype: subtype for subtype, dtype in _FLOATS.items()}
_OTHER_SIGN = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8"}  # WAV has only one, and FLAC the other
_SAMPLE_CHUNKS = {b"fmt ", b"fact", b"data", b"PEAK", b"ds64"}
_UNKNOWN_LENGTH = 0x7FFF0000  # recorders that write to a pipe claim this much or more
_FLAC_TAGS = {2, 4, 5, 6}  # the blocks for applications, comments, cue sheets and pictures

Blocks = list[tuple[Any, bytes]]


@dataclass(frozen=True)
class _Recording:
    container: str
    subtype: str
    endian: str
    rate: int
    tags: dict[str, str]  # the few that any container can hold
    blocks: Blocks  # all that this one held, but the samples


def _full_scale(subtype: str) -> int:
    return 1 if subtype in _FLOATS else 1 << _BITS.get(subtype, 16) - 1


def _wav_chunks(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """The name and length of each chunk, with `file` at its body."""
    order, position = ">" if file.read(4) == b"RIFX" else "<", 12
    while file.seek(position) and len(head := file.read(8)) == 8:
        name, length = struct.unpack(f"{order}4sI", head)
        yield name, length
        position += 8 + length + length % 2


def _wav_blocks(path: Path) -> Blocks:
    blocks, size = Blocks(), path.stat().st_size
    with path.open("rb") as file:
        for name, length in _wav_chunks(file):
            if name == b"data":
                if ds64 := dict(blocks).get(b"ds64"):  # where RF64 keeps its lengths
                    limits.check_length(file.tell() + int.from_bytes(ds64[8:16], "little"), path)
                elif length < _UNKNOWN_LENGTH:
                    limits.check_length(file.tell() + length, path)
            elif file.tell() + length <= size and name.isascii() and name.strip(b"\0"):
                blocks.append((name, file.read(length)))
    return blocks


def _flac_blocks(file: BinaryIO) -> Blocks:
    """The type and body of each metadata block, leaving `file` at the first audio frame."""
    blocks, is_last = [], file.read(4) != b"fLaC"
    while not is_last:
        head = file.read(4)
        is_last = head[0] >= 0x80
        blocks.append((head[0] & 0x7F, file.read(int.from_bytes(head[1:]))))
    return blocks


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with path.open("rb") as file, soundfile.SoundFile(file) as sound:
        limits.check_loaded((sound.frames, sound.channels))
        if sound.subtype in _FLOATS:
            samples = sound.read(sound.frames, _FLOATS[sound.subtype])
        else:
            bits = _BITS.get(sound.subtype, 16)
            samples = sound.read(sound.frames, "int16" if bits <= 16 else "int32")
            samples >>= 8 * samples.itemsize - bits
        if len(samples) < sound.frames:
            raise FileError(f"is truncated: it has {len(samples):,} of {sound.frames:,} samples")
        file.seek(0)
        blocks = _flac_blocks(file) if sound.format == "FLAC" else _wav_blocks(path)
        recording = _Recording(
            sound.format,
            sound.subtype,
            sound.endian,
            sound.samplerate,
            sound.copy_metadata(),
            blocks,
        )
    yield Document([Layer(samples, "XC"[: samples.ndim])], recording)


def _with_wav_chunks(encoded: BytesIO, source: _Recording, same_samples: bool) -> bytes:
    """`encoded` with the other chunks of `source`, and with its speaker layout if that applies."""
    chunks = [(name, encoded.read(length)) for name, length in _wav_chunks(encoded)]
    if same_samples:
        chunks = [(n, dict(source.blocks)[n] if n == b"fmt " else body) for n, body in chunks]
    chunks += [(name, body) for name, body in source.blocks if name not in _SAMPLE_CHUNKS]
    signature, length = (b"RIFX", ">I") if source.endian == "BIG" else (b"RIFF", "<I")
    content = b"WAVE" + b"".join(
        name + struct.pack(length, len(body)) + body + bytes(len(body) % 2) for name, body in chunks
    )
    return signature + struct.pack(length, len(content)) + content


def _with_flac_blocks(encoded: BytesIO, source: _Recording) -> bytes:
    blocks = [_flac_blocks(encoded)[0], *(b for b in source.blocks if b[0] in _FLAC_TAGS)]
    heads = [kind | (0x80 if n == len(blocks) else 0) for n, (kind, _) in enumerate(blocks, 1)]
    metadata = (
        bytes([head]) + len(body).to_bytes(3) + body
        for head, (_, body) in zip(heads, blocks, strict=True)
    )
    return b"".join([b"fLaC", *metadata, encoded.read()])


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    source = document.native
    if not isinstance(source, _Recording):
        raise FileError("has no sample rate, so it cannot become audio: write an NPY file")
    to_flac = path.suffix.lower() == ".flac"
    converting = to_flac != (source.container == "FLAC")
    container = ("FLAC" if to_flac else "WAV") if converting else source.container
    subtype = _SUBTYPES.get(options.dtype.name, "") if options.dtype else source.subtype
    if subtype in _OTHER_SIGN and not soundfile.check_format(container, subtype):
        subtype = _OTHER_SIGN[subtype]
    if not subtype or not soundfile.check_format(container, subtype):
        raise FileError(f"{container} cannot hold {options.dtype or subtype}: pass --dtype int16")

    samples = np.empty(document.layers[0].data.shape)
    yield [samples]

    samples *= _full_scale(subtype) / _full_scale(source.subtype)
    if subtype not in _FLOATS:
        top = _full_scale(subtype)
        counts = np.rint(np.nan_to_num(samples, copy=False)).clip(-top, top - 1)
        samples = (counts * (2**31 // top)).astype(np.int32)
    encoded, channels = BytesIO(), samples.shape[1] if samples.ndim > 1 else 1
    endian = None if converting else source.endian
    own_blocks = not converting and container != "RF64"
    with soundfile.SoundFile(
        encoded, "w", source.rate, channels, subtype, endian, container
    ) as out:
        for tag, text in ({} if own_blocks else source.tags).items():
            setattr(out, tag, text)
        out.write(samples)
    encoded.seek(0)
    if not own_blocks:
        path.write_bytes(encoded.getbuffer())
    elif to_flac:
        path.write_bytes(_with_flac_blocks(encoded, source))
    else:
        same_samples = subtype == source.subtype and subtype in _BITS | _FLOATS
        path.write_bytes(_with_wav_chunks(encoded, source, same_samples))
