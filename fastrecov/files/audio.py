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
from numpy.typing import NDArray

from fastrecov.checks import Argument
from fastrecov.files import limits
from fastrecov.files.document import Document, FileError, Layer, Options, undecodable

_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = {"FLOAT": "float32", "DOUBLE": "float64"}
_SUBTYPES = {"uint8": "PCM_U8", "int8": "PCM_S8", "int16": "PCM_16", "int32": "PCM_32"}
_SUBTYPES |= {dtype: subtype for subtype, dtype in _FLOATS.items()}
_OTHER_SIGN = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8"}  # WAV has only one, and FLAC the other
_SAMPLE_CHUNKS = {b"fmt ", b"fact", b"data", b"PEAK", b"ds64"}
_UNKNOWN_LENGTH = 0x7FFF0000  # recorders that write to a pipe claim this much or more
_UNKNOWN_FRAMES = 1 << 62  # libsndfile claims more of a FLAC file that does not say
_SEE_DS64 = b"\xff" * 4  # in place of a length
_BLOCK_FRAMES = 1 << 16
_PLAIN_CHUNKS = {b"LIST", b"JUNK", b"PAD ", b"FLLR"}  # padding, and tags that FLAC has too
_FLAC_TAGS = {2: "application block", 4: "", 5: "cue sheet", 6: "picture"}  # 4 is the comments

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
    data_length = None
    while file.seek(position) and len(head := file.read(8)) == 8:
        name, length = struct.unpack(f"{order}4sI", head)
        if name == b"ds64":  # where RF64 keeps the lengths of the file and of its samples
            data_length = int.from_bytes(file.read(16)[8:], "little")
            file.seek(position + 8)
        elif name == b"data" and data_length is not None:
            length = data_length
        yield name, length
        position += 8 + length + length % 2


def _wav_blocks(file: BinaryIO, path: Path) -> Blocks:
    blocks, size = Blocks(), path.stat().st_size
    for name, length in _wav_chunks(file):
        if name == b"data":
            if length < _UNKNOWN_LENGTH or blocks[0][0] == b"ds64":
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


def _finished(path: Path) -> BytesIO | None:
    """A WAV file with its lengths filled in, if its recorder stopped before it wrote them."""
    with path.open("rb") as file:
        length = next((n for name, n in _wav_chunks(file) if name == b"data"), None)
        start, following = file.tell(), file.read(8)
    if length != 0 or not following:
        return None
    content = bytearray(path.read_bytes())
    order: Any = "big" if content.startswith(b"RIFX") else "little"
    is_chunk = following[:4].isascii() and following[:4].decode().isprintable()
    if is_chunk and start + 8 + int.from_bytes(following[4:], order) <= len(content):
        return None  # the recording is really empty
    for position in 4, start - 4:
        rest = min(len(content) - position - 4, 2**32 - 1)
        content[position : position + 4] = rest.to_bytes(4, order)
    return BytesIO(content)


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each read, which fails at the end of a file of unknown length."""

    def seekable(self) -> bool:
        return False


def _opened(content: BinaryIO, is_wav: bool) -> _Stream:
    try:
        return _Stream(content)
    except soundfile.LibsndfileError as error:
        content.seek(0)
        # It says "unimplemented" of a cut FLAC file too, so only a whole WAV header counts.
        if is_wav and {b"fmt ", b"data"} <= dict(_wav_chunks(content)).keys():
            raise undecodable(error.error_string) from None
        raise FileError(f"is truncated or corrupt ({error.error_string})") from None


def _samples(sound: _Stream) -> NDArray[Any]:
    bits = _BITS.get(sound.subtype, 16)
    dtype = _FLOATS.get(sound.subtype, "int16" if bits <= 16 else "int32")
    if sound.frames < _UNKNOWN_FRAMES:
        limits.check_loaded((sound.frames, sound.channels))
        samples = sound.read(sound.frames, dtype)
        if len(samples) < sound.frames:
            raise FileError(f"is truncated: it has {len(samples):,} of {sound.frames:,} samples")
    else:
        parts = [sound.read(_BLOCK_FRAMES, dtype)]
        while len(parts[-1]):
            limits.check_loaded((len(parts) * _BLOCK_FRAMES, sound.channels))
            parts.append(sound.read(_BLOCK_FRAMES, dtype))
        samples = np.concatenate(parts)
    if sound.subtype not in _FLOATS:
        samples >>= 8 * samples.itemsize - bits
    return samples


def _particular(blocks: Blocks) -> list[str]:
    """The names of the blocks that the other container has no place for."""
    chunks = [name for name, _ in blocks if isinstance(name, bytes) and name not in _SAMPLE_CHUNKS]
    names = [f"{name.decode().strip()} chunk" for name in chunks if name not in _PLAIN_CHUNKS]
    return names + [_FLAC_TAGS[kind] for kind, _ in blocks if _FLAC_TAGS.get(kind)]


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    with path.open("rb") as file:
        is_wav = file.read(4) in (b"RIFF", b"RIFX", b"RF64")
        file.seek(0)
        finished = _finished(path) if is_wav else None
        content = finished or file
        with _opened(content, is_wav) as sound:
            samples = _samples(sound)
            content.seek(0)
            blocks = _wav_blocks(content, path) if is_wav else _flac_blocks(content)
            tags = sound.copy_metadata()
            kept = _Recording(
                sound.format, sound.subtype, sound.endian, sound.samplerate, tags, blocks
            )
    document = Document([Layer(samples, "XC"[: samples.ndim])], kept, metadata=_particular(blocks))
    if finished:
        document.warnings.append(
            "its header gives no length, so all that follows is taken as sound"
        )
    yield document


def _with_wav_chunks(encoded: BytesIO, source: _Recording, same_samples: bool) -> bytes:
    """`encoded` with the other chunks of `source`, and with its speaker layout if that applies."""
    chunks = [(name, encoded.read(length)) for name, length in _wav_chunks(encoded)]
    if same_samples:
        chunks = [(n, dict(source.blocks)[n] if n == b"fmt " else body) for n, body in chunks]
    chunks += [(name, body) for name, body in source.blocks if name not in _SAMPLE_CHUNKS]
    is_long = source.container == "RF64"
    if is_long:  # libsndfile finds nothing after an odd number of bytes of samples
        chunks.sort(key=lambda chunk: chunk[0] == b"data")
    signature, length = (b"RIFX", ">I") if source.endian == "BIG" else (b"RIFF", "<I")
    content = bytearray(b"WAVE")
    for name, body in chunks:
        content += name
        content += _SEE_DS64 if is_long and name == b"data" else struct.pack(length, len(body))
        content += body + bytes(len(body) % 2)
    if is_long:
        content[12:20] = struct.pack("<Q", len(content))  # ds64 comes first
        return b"RF64" + _SEE_DS64 + content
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
        raise FileError(
            f"{container} cannot hold {options.dtype or subtype}: pass ", Argument("dtype", "int16")
        )

    samples = np.empty(document.layers[0].data.shape)
    yield [samples]

    samples *= _full_scale(subtype) / _full_scale(source.subtype)
    if subtype not in _FLOATS:
        top = _full_scale(subtype)
        if np.isnan(samples).any():
            document.warnings.append(f"{subtype} has no NaN, so the missing samples became 0")
        # Only floating point can pass full scale by more than denoising overshoots.
        if source.subtype in _FLOATS and (clipped := np.count_nonzero(np.abs(samples) > top)):
            document.warnings.append(f"{clipped:,} samples past full scale were clipped")
        counts = np.rint(np.nan_to_num(samples, copy=False)).clip(-top, top - 1)
        samples = (counts * (2**31 // top)).astype(np.int32)
    encoded, channels = BytesIO(), samples.shape[1] if samples.ndim > 1 else 1
    endian = None if converting else source.endian
    with soundfile.SoundFile(
        encoded, "w", source.rate, channels, subtype, endian, container
    ) as out:
        for tag, text in (source.tags if converting else {}).items():
            setattr(out, tag, text)
        out.write(samples)
    encoded.seek(0)
    if converting:
        path.write_bytes(encoded.getbuffer())
    elif to_flac:
        path.write_bytes(_with_flac_blocks(encoded, source))
    else:
        same_samples = subtype == source.subtype and subtype in _BITS | _FLOATS
        path.write_bytes(_with_wav_chunks(encoded, source, same_samples))
