"""The floor of a table of power, with a row for each patch and a column for each frequency.

Under white noise alone each cell is exponential with mean sigma², so the spread of a row's or a
column's mean is known. Signal only adds power. Starting from the median, cells, rows and columns
that are too loud to be noise at the present level are set aside, and the level is measured again
on the rest, allowing for the share of pure noise that those tests set aside too.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.white.patches import median
from fastrecov.noise.white.spectra import Spectra

Array = NDArray[Any]

_CELL_CUT = 6.0  # times the level
_BELOW_CUT = 1 - _CELL_CUT / math.expm1(_CELL_CUT)  # the mean of an exponential below that
_SPREAD_BELOW_CUT = 0.97  # and its deviation over its mean
_ROW_CUT, _COLUMN_CUT = 2.0, 1.5  # in deviations
_MAX_PASSES, _SETTLED = 30, 2e-3
_FOLDS, _BAND_CELLS = 4, 2000  # that many independent cells give sigma to 1%
_BAND_DOUBT = 2.0  # standard errors


def find_floor(spectra: Spectra) -> float:
    power, redundancy = spectra.power, spectra.redundancy
    level = median(power.ravel()[:: 1 + power.size // 4096 * 2]) / math.log(2)
    rows = np.ones(len(power), np.float32)
    for _ in range(_MAX_PASSES):
        counted = (power < _CELL_CUT * level).astype(np.float32)
        quiet = power * counted
        sums, counts = (np.einsum("pf,p->f", table, rows) for table in (quiet, counted))
        columns, column_bias = _at_floor(sums, counts, level, rows.sum(), _COLUMN_CUT)
        sums, counts = (np.einsum("pf,f->p", table, columns) for table in (quiet, counted))
        independent = columns.sum() / redundancy
        new_rows, row_bias = _at_floor(sums, counts, level, independent, _ROW_CUT)
        if not new_rows.any():
            break
        rows, previous = new_rows, level
        mean = float((sums * rows).sum() / (counts * rows).sum())
        level = mean / (_BELOW_CUT * column_bias * row_bias)
        if level >= (1 - _SETTLED) * previous:
            break
    # Too low a sigma costs more than too high a one, so the band must be lower beyond doubt.
    band, error = _lowest_band(power[rows > 0], level, redundancy), _BAND_CELLS**-0.5
    trust = min(max((level / band - 1) / error - _BAND_DOUBT, 0), 1) if band else 1
    return (1 - trust) * level + trust * band * (1 + error)


def _lowest_band(power: Array, level: float, redundancy: float) -> float:
    """The level at the very quietest frequencies.

    This is lower when broadband texture leaves only a corner of the spectrum free. Frequencies
    are picked on other patches than they are measured on, so that the pick does not bias it.
    """
    if len(power) < _FOLDS:
        return level
    width, cut = math.ceil(_BAND_CELLS * redundancy / len(power)), _CELL_CUT * level
    capped = np.minimum(power, cut)
    folds = [capped[k::_FOLDS].sum(axis=0) for k in range(_FOLDS)]
    picks = (np.argsort(sum(folds) - fold)[:width] for fold in folds)
    cells = np.concatenate([power[k::_FOLDS, pick].ravel() for k, pick in enumerate(picks)])
    cells = cells[cells < cut]
    return float(cells.mean()) / _BELOW_CUT if cells.size else level


def _at_floor(
    sums: Array, counts: Array, level: float, independent: float, deviations: float
) -> tuple[Array, float]:
    """1 for the means that noise could give, and what choosing so does to the mean of noise.

    A mean of k exponentials is gamma, whose cube root is very nearly normal (Wilson-Hilferty).
    """
    k = max(float(independent), 1) / _SPREAD_BELOW_CUT**2
    cut = (1 - 1 / (9 * k) + deviations / (3 * math.sqrt(k))) ** 3
    kept = (1 + math.erf(deviations / math.sqrt(2))) / 2
    bias = 1 - math.exp(k * math.log(k * cut) - k * cut - math.lgamma(k + 1)) / kept
    return (sums < cut * level * _BELOW_CUT * counts).astype(np.float32), bias
