"""How large a tile of the joint route may be, and its shape."""

import math

from fastrecov.engine.tiles import Shape

_TILE_SAMPLES = 1 << 22
# At the peak: the tile as it is read, whitened and written, three readings and their mix.
_BYTES_PER_SAMPLE = 112
_FILTER_BYTES = 300 << 20
_WIDEST_HALO, _SIDE_PER_HALO = 8, 12
_NEARLY_WHOLE = 1.5  # an axis up to this many times a tile's side is not cut
_LONGEST_WHOLE = 4096


def joint_room(max_memory: int | None) -> tuple[int, int]:
    """The real numbers in a tile, and the bytes for the buffers of its filters."""
    if max_memory is None:
        return _TILE_SAMPLES, _FILTER_BYTES
    samples = min(_TILE_SAMPLES, max_memory // 2 // _BYTES_PER_SAMPLE)
    return max(samples, 1 << 12), min(_FILTER_BYTES, max_memory // 4)


def joint_tiles(shape: Shape, samples: int, spectrum: int | None = None) -> tuple[Shape, Shape]:
    """The core and halo of near-equal tiles of at most about `samples`.

    Sides go as the roots of the axes' lengths, which leaves long series long and halos thin. A
    `spectrum` is not cut if that leaves room for places: its strong lines map its faint ones.
    """
    if math.prod(shape) <= samples:
        return shape, (0,) * len(shape)
    sides: dict[int, int] = {}
    if spectrum is not None and shape[spectrum] <= min(_LONGEST_WHOLE, samples >> 10):
        sides[spectrum] = shape[spectrum]
    for axis in sorted({*range(len(shape))} - {*sides}, key=shape.__getitem__):
        free = [n for other, n in enumerate(shape) if other not in sides]
        room = samples / math.prod(sides.values())
        side = math.sqrt(shape[axis]) * (room / math.sqrt(math.prod(free))) ** (1 / len(free))
        slack = _NEARLY_WHOLE if len(free) > 1 else 1
        sides[axis] = shape[axis] if shape[axis] <= min(slack * side, room) else max(int(side), 1)
    core, halo = [], []
    for axis, n in enumerate(shape):
        width = 0 if sides[axis] >= n else min(sides[axis] // _SIDE_PER_HALO, _WIDEST_HALO)
        core.append(-(-n // math.ceil(n / max(sides[axis] - 2 * width, 1))))
        halo.append(width)
    return tuple(core), tuple(halo)
