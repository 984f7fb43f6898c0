"""What a long filter removes from a tapered block: a share of each bin of its DFT.

The share is scale / max(|G|² + ridge, floor), for a guide G. With the block as its own guide and
floor = λ, that is the ℓ1 fit, H = max(0, 1 - λ / |Y|²). With a pilot and ridge = λ, it is ridge
regression on the pilot, 1 - H = λ / (|X|² + λ).
"""

from typing import NamedTuple

from fastrecov.kernels.compiler.jit import as_int64, lane_subroutine
from fastrecov.kernels.lanes.complex import ENTRY, Complex, get, imaginary, put, real
from fastrecov.kernels.lanes.fft import ODD_POWERS, butterfly, inverse_butterfly, merge, split
from fastrecov.kernels.lanes.register import Register
from fastrecov.kernels.lanes.vector import Floats, Single, maximum

_CACHED_ENTRIES = 128  # of a block and of its guide, in the first-level cache


class Gain(NamedTuple):
    guided: bool  # by a pilot
    scale: Single  # λ, and what undoes the blocks' overlap and the FFT's scale
    ridge: Single
    floor: Single


@lane_subroutine
def _share(gain: Gain, guide: Complex) -> Register:
    re, im = real(guide), imaginary(guide)
    return gain.scale / maximum(re * re + (im * im + gain.ridge), gain.floor)


@lane_subroutine
def _filter_pairs(gain: Gain, blocks: Floats, guides: Floats, entries: int) -> None:
    for at in range(0, entries * ENTRY, 2 * ENTRY):
        a, b = get(blocks, at), get(blocks, at + ENTRY)
        p, q = (get(guides, at), get(guides, at + ENTRY)) if gain.guided else (a, b)
        a, b = (a + b) * _share(gain, p + q), (a - b) * _share(gain, p - q)
        put(blocks, at, a + b)
        put(blocks, at + ENTRY, a - b)


@lane_subroutine
def _bins(data: Floats, at: int) -> tuple[Complex, Complex, Complex, Complex]:
    a, b = get(data, at), get(data, at + ENTRY)
    return butterfly(a, b, get(data, at + 2 * ENTRY), get(data, at + 3 * ENTRY))


@lane_subroutine
def _filter_fours(gain: Gain, blocks: Floats, guides: Floats, entries: int) -> None:
    for at in range(0, entries * ENTRY, 4 * ENTRY):
        a, b, c, d = _bins(guides if gain.guided else blocks, at)
        p, q, r, s = _share(gain, a), _share(gain, b), _share(gain, c), _share(gain, d)
        if gain.guided:
            a, b, c, d = _bins(blocks, at)
        a, b, c, d = inverse_butterfly(a * p, b * q, c * r, d * s)
        put(blocks, at, a)
        put(blocks, at + ENTRY, b)
        put(blocks, at + 2 * ENTRY, c)
        put(blocks, at + 3 * ENTRY, d)


@lane_subroutine
def keep_removed(
    gain: Gain, blocks: Floats, guides: Floats, entries: int, length: int, roots: Floats
) -> None:
    """Replace each block of `length` entries, at least 2, by what is removed. Spoils `guides`.

    Long blocks are split until a piece fits the cache, and each piece is finished while it is
    there. The last step of the transform, the gain and the first step back are one pass.
    """
    last, one = 2 if length & ODD_POWERS else 4, as_int64(1)
    piece = entries if length <= _CACHED_ENTRIES else _CACHED_ENTRIES
    for first in range(0, entries, piece):
        span = length
        while span > last:
            if span <= piece or first & (span - 1) == 0:
                split(blocks[first * ENTRY :], max(span, piece), span, one, roots)
                if gain.guided:
                    split(guides[first * ENTRY :], max(span, piece), span, one, roots)
            span >>= 2
        if last == 2:
            _filter_pairs(gain, blocks[first * ENTRY :], guides[first * ENTRY :], piece)
        else:
            _filter_fours(gain, blocks[first * ENTRY :], guides[first * ENTRY :], piece)
        while span < length:
            span *= 4
            if span <= piece or (first + piece) & (span - 1) == 0:
                size = max(span, piece)
                merge(blocks[(first + piece - size) * ENTRY :], size, span, one, roots)
