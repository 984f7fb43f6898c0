"""Before and after each pass of the matched filters, a row at a time."""

from typing import NamedTuple

from fastrecov.kernels.compiler.jit import lane_kernel
from fastrecov.kernels.lanes.vector import LANES, Floats, Offsets, broadcast, load, splat, store

# The weight of the estimate so far, beside those of the patches. It counts where they are few.
STANDING = 1.0


class Planes(NamedTuple):
    data: Floats
    pilot: Floats
    noise: Floats
    coverage: Floats  # the weights of the patches that start at each sample
    guide: Floats  # what is matched: the pilot, with back some of the detail that it lost
    remainder: Floats  # the data, less the noise removed so far


class Taper(NamedTuple):
    """A patch's weights: a product of those across its rows and along them."""

    rows: Offsets
    across: Floats
    along: Floats  # at most 16


@lane_kernel
def start_pass(planes: Planes, rows: Offsets, width: int, first: bool, detail: float) -> None:
    """Clear the sums. Before the `first` pass, also make the guide with that share of detail."""
    for row in rows:
        for at in range(row, row + width, LANES):
            store(planes.noise, at, splat(0.0))
            store(planes.coverage, at, splat(0.0))
            if first:
                data, pilot = load(planes.data, at), load(planes.pilot, at)
                store(planes.remainder, at, data)
                store(planes.guide, at, pilot + detail * (data - pilot))


@lane_kernel
def finish_pass(
    planes: Planes,
    taper: Taper,
    rows: Offsets,
    width: int,
    share: float,
    detail: float,
    sums: Floats,
) -> None:
    """Average the patches over each sample, and remove a `share` of the noise that they find.

    With all of it, `noise` gets what every pass has removed. Otherwise the pilot and the guide
    are renewed.
    """
    for row in rows:
        for x in range(-LANES, width, LANES):
            column = splat(0.0)
            for k in range(taper.rows.size):
                column += broadcast(taper.across, k) * load(
                    planes.coverage, row + x - taper.rows[k]
                )
            store(sums, LANES + x, column)
        for x in range(0, width, LANES):
            at, weight = row + x, splat(STANDING)
            for k in range(taper.along.size):
                weight += broadcast(taper.along, k) * load(sums, LANES + x - k)
            remainder = load(planes.remainder, at)
            noise = (
                load(planes.noise, at) + STANDING * (remainder - load(planes.pilot, at))
            ) / weight
            if share == 1:
                store(planes.noise, at, noise + (load(planes.data, at) - remainder))
            else:
                store(planes.pilot, at, remainder - noise)
                store(planes.remainder, at, remainder - share * noise)
                store(planes.guide, at, remainder - (1 - detail * (1 - share)) * noise)
