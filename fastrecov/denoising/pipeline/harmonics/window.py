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
_DEVIATIONS_IN_ALL, _DEVIATIONS_IN_A_BLOCK = 2.5, 4.0


def wave_residuals(
    data: Floats, probe: Floats, most: int, out: Floats, workspace: Workspace
) -> int:
    """Write what the waves leave of `data` and of it nudged to `out`. Returns their unknowns."""
    waves = WaveSum(data, most, workspace)
    out[PLAIN] = waves.residual
    np.add(out[PLAIN], waves.left_of(NUDGE * probe), out=out[NUDGED])
    return waves.unknowns


def explain_all(residuals: Floats, filtered: Floats, probe: Floats, unknowns: int) -> bool:
    """Whether the filters' risk is nowhere clearly below that of the waves, on any mix of them.

    Both estimates of the noise are (runs, parts, z, y, x). The slope of Stein's risk estimate from
    the waves toward the filters is set against its deviation, over the window and in blocks.
    """
    kept = (residuals[PLAIN] - filtered[PLAIN]) * (probe != 0)
    response = (residuals[NUDGED] - filtered[NUDGED] - kept) * probe / np.float32(NUDGE)
    slopes = _block_sums(kept * residuals[PLAIN] - response)
    variances = _block_sums(kept * kept + 2 * response * response)
    return bool(
        response.sum() > _CHOICE_COST * unknowns
        and slopes.sum() <= _DEVIATIONS_IN_ALL * math.sqrt(variances.sum())
        and np.all(slopes <= _DEVIATIONS_IN_A_BLOCK * np.sqrt(variances))
    )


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
