"""The harmonic estimates of one window of one channel."""

import math

import numpy as np

from fastrecov.denoising.pipeline.buffers import NUDGED, PLAIN
from fastrecov.denoising.pipeline.harmonics.pursuit import WaveSum
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.lanes.vector import Floats

_CHOICE_COST = 1.0
_BLOCK_SIDE = {1: 2048, 2: 48, 3: 16}
_DEVIATIONS = 2.5


def wave_residuals(
    data: Floats, probe: Floats, most: int, out: Floats, workspace: Workspace
) -> WaveSum:
    """Write what the waves leave of `data` and of it nudged to `out`."""
    waves = WaveSum(data, most, workspace)
    out[PLAIN] = waves.residual
    np.add(out[PLAIN], waves.left_of(NUDGE * probe), out=out[NUDGED])
    return waves


def settle_for_waves(residuals: Floats, filtered: Floats, probe: Floats, unknowns: int) -> bool:
    """Replace `filtered` by the waves' estimate, unless a mix of the two is clearly less risky.

    Both estimates of the noise are (runs, parts, z, y, x). The slope of Stein's risk estimate from
    the waves toward the filters is set against its deviation, over the window and in blocks.
    """
    kept = (residuals[PLAIN] - filtered[PLAIN]) * (probe != 0)
    response = (residuals[NUDGED] - filtered[NUDGED] - kept) * probe / np.float32(NUDGE)
    slopes, energies = _block_sums(kept * residuals[PLAIN] - response), _block_sums(kept * kept)
    variances = energies + 2 * _block_sums(response * response)
    slope, deviation, energy = slopes.sum(), math.sqrt(variances.sum()), energies.sum()
    if not (
        response.sum() > 0
        and slope <= _DEVIATIONS * deviation
        and np.all(slopes <= (_DEVIATIONS + 0.3 * math.log(slopes.size)) * np.sqrt(variances))
    ):
        return False
    # The filters hold a little of the lines too weak to be found, so they keep a share. At the
    # first of these two, their own noise adds an eighth to the error at most.
    share = max(unknowns / (unknowns + 2 * energy), (slope - deviation) / (energy + unknowns))
    filtered -= residuals
    filtered *= np.float32(min(share, 1.0))
    filtered += residuals
    return True


def charge_for_choice(residuals: Floats, probe: Floats) -> None:
    """Raise the waves' response to the probe, for a window that they do not explain.

    Lines picked from a continuous spectrum follow the noise more than their unknowns account for.
    """
    taken = residuals[PLAIN] + np.float32(NUDGE) * probe - residuals[NUDGED]
    residuals[NUDGED] -= np.float32(_CHOICE_COST) * taken


def _block_sums(values: Floats) -> Floats:
    side = _BLOCK_SIDE[sum(n > 1 for n in values.shape[1:])]
    for axis in (3, 2, 1):
        values = np.add.reduceat(values, range(0, values.shape[axis], side), axis)
    return values.sum(axis=0)
