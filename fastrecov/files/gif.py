"""GIF. The frames of an animation are a batch."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence
from PIL.GifImagePlugin import GifImageFile

from fastrecov.files import pictures
from fastrecov.files.document import Document, FileError, Layer, Options

_ICC_EXTENSION = b"!\xff\x0bICCRGBG1012"  # Pillow neither reads nor writes it
_BLOCK_BYTES = _CLEAR_INDEX = 255
_CLEAR_BETWEEN_FRAMES = 2


class _Playback(dict[str, Any]):
    """Arguments of Pillow's GIF writer."""


def _profile(content: bytes) -> bytes | None:
    blocks = BytesIO(content.partition(_ICC_EXTENSION)[2])
    return b"".join(iter(lambda: blocks.read(int.from_bytes(blocks.read(1))), b"")) or None


def _with_profile(content: bytes, icc: bytes) -> bytes:
    flags = content[10]
    end = 13 + (3 << (flags & 7) + 1 if flags & 0x80 else 0)  # of the header and global palette
    blocks = (icc[start : start + _BLOCK_BYTES] for start in range(0, len(icc), _BLOCK_BYTES))
    extension = _ICC_EXTENSION + b"".join(bytes([len(block)]) + block for block in blocks) + b"\0"
    return b"GIF89a" + content[6:end] + extension + content[end:]


@contextmanager
def read(path: Path, options: Options) -> Iterator[Document]:
    content = path.read_bytes()
    with GifImageFile(path) as image:
        pictures.check_header(image, path, image.n_frames)
        if b"\0;" not in content[-512:]:
            raise FileError("is a truncated GIF file")
        playback = _Playback({k: image.info[k] for k in ("loop", "comment") if k in image.info})
        frames, durations = [], []
        for frame in ImageSequence.Iterator(image):
            frames.append(np.asarray(frame.convert("RGBA")))
            durations.append(frame.info.get("duration", 0))
    playback["duration"] = durations if len(frames) > 1 else durations[0]
    pixels = np.stack(frames)
    is_grey = (pixels[..., 1:3] == pixels[..., :1]).all()
    has_alpha = pixels[..., 3].min() < 255
    pixels = pixels[..., ([0] if is_grey else [0, 1, 2]) + [3] * int(has_alpha)]
    axes = "".join(a for a, n in zip("TYXS", pixels.shape, strict=True) if n > 1 or a in "YX")
    pixels = pixels.reshape([pixels.shape["TYXS".index(axis)] for axis in axes])
    document = Document([Layer(pixels, axes, int(has_alpha))], playback, icc=_profile(content))
    document.metadata = ["timing"] * (len(frames) > 1) + ["comment"] * ("comment" in playback)
    yield document


def _frame(pixels: NDArray[Any]) -> Image.Image:
    image = pictures.to_pillow(pixels)
    if not image.has_transparency_data:
        return image
    # Pillow's own reduction to a palette would treat alpha as one more colour to approximate.
    indexed = image.convert("RGB").quantize(_CLEAR_INDEX)
    palette = indexed.getpalette() or []
    indexed.putpalette(palette + [0] * (3 * 256 - len(palette)))
    indexed.paste(_CLEAR_INDEX, mask=Image.fromarray(pixels[..., -1] < 128))
    indexed.info["transparency"] = _CLEAR_INDEX
    return indexed


@contextmanager
def create(path: Path, document: Document, options: Options) -> Iterator[list[Any]]:
    kinds = ("L", "LA", "RGB", "RGBA", "frames")
    with pictures.canvas(document, options, "GIF", kinds) as (result, pixels):
        yield [result]
    animated = (document.layers[0].axes or "Y")[0] not in "YS"
    first, *others = map(_frame, pixels if animated else [pixels])
    playback = dict(document.native) if isinstance(document.native, _Playback) else {}
    if first.has_transparency_data:
        playback.update(disposal=_CLEAR_BETWEEN_FRAMES, transparency=_CLEAR_INDEX)
    encoded = BytesIO()
    first.save(encoded, "GIF", save_all=True, append_images=others, optimize=False, **playback)
    content = encoded.getvalue()
    path.write_bytes(_with_profile(content, document.icc) if document.icc else content)
