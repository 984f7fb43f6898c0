"""`fastrecov demo`."""

import argparse
import itertools
import os
import time
from pathlib import Path
from typing import Any

from fastrecov.cli import options, terminal

HELP = "denoise a generated lattice and fringe pattern, and draw them before and after"

_SIDE, _SMALL, _MARGIN, _CAPTION = 384, 96, 8, 28  # pixels
_NOISE = 2.0  # times the pattern's own deviation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the picture (default: fastrecov-demo.png, with a number if that exists)",
    )
    options.add_effort(parser)
    options.add_overwrite(parser)


def _patterns() -> dict[str, Any]:
    import numpy as np

    y, x = np.indices((_SIDE, _SIDE)) - _SIDE / 2
    angles = 0.2 + np.pi / 3 * np.arange(3)
    waves = sum(np.cos(0.45 * (np.cos(angle) * x + np.sin(angle) * y)) for angle in angles)
    vacancy = 1 - np.exp(-(((x**2 + y**2) / 7**2) ** 2))
    bulge = 14 * np.exp(-((x - 30) ** 2 + (y + 20) ** 2) / (2 * 75**2))
    return {"lattice": np.exp(0.6 * waves) * vacancy, "fringes": np.cos(0.5 * x + 0.2 * y + bulge)}


def _picture(rows: list[dict[str, Any]]) -> Any:
    """A grid of captioned panels. Each row is on the grey scale of its last."""
    import numpy as np
    from PIL import Image, ImageDraw, ImageFont

    width, height = _SIDE + _MARGIN, _SIDE + _CAPTION
    picture = Image.new("L", (len(rows[0]) * width + _MARGIN, len(rows) * height + _MARGIN), 255)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(16)
    for row, panels in enumerate(rows):
        *_, reference = panels.values()
        span = reference.min() - reference.std(), reference.max() + reference.std()
        for column, (caption, panel) in enumerate(panels.items()):
            left, top = _MARGIN + column * width, row * height
            grey = np.interp(panel, span, (0, 255)).round().astype(np.uint8)
            picture.paste(Image.fromarray(grey), (left, top + _CAPTION))
            pen.text((left, top + 6), caption, fill=0, font=font)
    return picture


def _default_path(overwrite: bool) -> Path:
    numbered = (f"fastrecov-demo-{number}.png" for number in itertools.count(2))
    names = itertools.chain(["fastrecov-demo.png"], numbered)
    return Path(next(name for name in names if overwrite or not os.path.lexists(name)))


def run(args: argparse.Namespace) -> int:
    import numpy as np

    from fastrecov.denoising.api import denoise
    from fastrecov.files import atomic

    path = args.output or _default_path(args.overwrite)
    if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp"):
        raise ValueError(f"-o {path} must name a picture, such as demo.png")
    rng, rows = np.random.default_rng(0), []
    with atomic.draft(path, args.overwrite) as partial, terminal.compile_notice():
        for name, clean in _patterns().items():
            noisy = rng.normal(clean, _NOISE * clean.std()).astype(np.float32)
            denoise(noisy[:_SMALL, :_SMALL], 1, effort=args.effort)  # loads the kernels, untimed
            start = time.perf_counter()
            denoised = denoise(noisy, effort=args.effort)
            seconds = time.perf_counter() - start
            gain = 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((denoised - clean) ** 2))
            print(f"{name}: a gain of {gain:.1f} dB in {seconds:.2f} s", flush=True)
            rows.append(
                {f"noisy {name}": noisy, f"denoised: {gain:+.1f} dB": denoised, "truth": clean}
            )
        _picture(rows).save(partial)
    print(f"before and after: {path}")
    return 0
