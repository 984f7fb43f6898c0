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

from fastrecov.noise.table.spectra import Spectra

Array = NDArray[Any]

_CELL_CUT = 6.0  # times the level
_BELOW_CUT = 1 - _CELL_CUT / math.expm1(_CELL_CUT)  # the mean of an exponential below that
_SPREAD_BELOW_CUT = 0.97  # and its deviation over its mean
_ROW_CUT, _COLUMN_CUT = 2.0, 1.5  # in deviations
_MAX_PASSES, _SETTLED = 30, 2e-3
_FOLDS, _BAND_CELLS = 4, 2000  # that many independent cells give sigma to 1%
_BAND_DOUBT = 2.0  # standard errors


def white_floor(spectra: Spectra, patches: Any = slice(None)) -> float:
    power = np.ascontiguousarray(spectra.power.T[patches])
    return float(find_floors(power[None], spectra.frequencies.redundancy)[0])


def find_floors(power: Array, redundancy: float) -> Array:
    """The floor of each table in `power`, (tables, patches, frequencies), as if it were alone."""
    cells = power.reshape(len(power), -1)
    levels = medians(cells[:, :: 1 + cells.shape[1] // 4096 * 2]).astype(float) / math.log(2)
    rows, unsettled = np.ones(power.shape[:2], np.float32), np.arange(len(power))
    for _ in range(_MAX_PASSES):
        tables = power if unsettled.size == len(power) else power[unsettled]
        new_levels, new_rows = _measure_again(
            tables, levels[unsettled], rows[unsettled], redundancy
        )
        found = new_rows.any(axis=1)
        falling = found & (new_levels < (1 - _SETTLED) * levels[unsettled])
        levels[unsettled[found]], rows[unsettled[found]] = new_levels[found], new_rows[found]
        if not (unsettled := unsettled[falling]).size:
            break
    # Too low a sigma costs more than too high a one, so the band must be lower beyond doubt.
    bands, error = _lowest_bands(power, rows, levels, redundancy), _BAND_CELLS**-0.5
    trust = np.where(bands > 0, np.clip((levels / bands - 1) / error - _BAND_DOUBT, 0, 1), 1)
    return (1 - trust) * levels + trust * bands * (1 + error)


def medians(rows: Array) -> Array:
    return np.partition(rows, rows.shape[-1] // 2)[..., rows.shape[-1] // 2]


def _measure_again(
    power: Array, levels: Array, rows: Array, redundancy: float
) -> tuple[Array, Array]:
    """One pass: the new levels, and 1 for the rows that they rest on."""
    counted = (power < _cell_cuts(levels)).astype(np.float32)
    tables = power * counted, counted
    sums, counts = (np.einsum("tpf,tp->tf", table, rows) for table in tables)
    columns, column_bias = _at_floor(sums, counts, levels, rows.sum(axis=1), _COLUMN_CUT)
    sums, counts = (np.einsum("tpf,tf->tp", table, columns) for table in tables)
    rows, row_bias = _at_floor(sums, counts, levels, columns.sum(axis=1) / redundancy, _ROW_CUT)
    means = (sums * rows).sum(axis=1) / (counts * rows).sum(axis=1)
    return means / (_BELOW_CUT * column_bias * row_bias), rows


def _cell_cuts(levels: Array) -> Array:
    return (_CELL_CUT * levels).astype(np.float32)[:, None, None]


def _lowest_bands(power: Array, rows: Array, levels: Array, redundancy: float) -> Array:
    """The level at the very quietest frequencies of these rows.

    This is lower when broadband texture leaves only a corner of the spectrum free. Frequencies
    are picked on other patches than they are measured on, so that the pick does not bias it.
    """
    used, cuts = rows.sum(axis=1), _cell_cuts(levels)
    counted = (power < cuts).astype(np.float32)
    if power[0].size <= _BAND_CELLS * redundancy:  # the band is the whole table
        picks = [np.einsum("tpf,tp->tf", table, rows) for table in (power * counted, counted)]
    else:
        folds = (rows.cumsum(axis=1)[:, None] - 1) % _FOLDS == np.arange(_FOLDS)[:, None]
        members = folds * rows[:, None]
        sums, counts = (np.einsum("tpf,tkp->tkf", t, members) for t in (power * counted, counted))
        capped = sums + cuts * (members.sum(axis=2, keepdims=True) - counts)
        order = np.argsort(capped.sum(axis=1, keepdims=True) - capped)
        picked = np.arange(power.shape[2]) < (_BAND_CELLS * redundancy / used)[:, None, None]
        picks = [np.take_along_axis(table, order, axis=2) * picked for table in (sums, counts)]
    total, count = (pick.reshape(len(power), -1).sum(axis=1) for pick in picks)
    return np.where((used >= _FOLDS) & (count > 0), total / count / _BELOW_CUT, levels)


def _at_floor(
    sums: Array, counts: Array, levels: Array, independent: Array, deviations: float
) -> tuple[Array, Array]:
    """1 for the means that noise could give, and what choosing so does to the mean of noise.

    A mean of k exponentials is gamma, whose cube root is very nearly normal (Wilson-Hilferty).
    """
    k = np.maximum(independent, 1, dtype=float) / _SPREAD_BELOW_CUT**2
    cut = (1 - 1 / (9 * k) + deviations / (3 * np.sqrt(k))) ** 3
    kept = (1 + math.erf(deviations / math.sqrt(2))) / 2
    density = np.exp(k * (np.log(cut) + 1 - cut) - 1 / (12 * k)) / np.sqrt(
        2 * np.pi * k
    )  # Stirling
    bias = 1 - density / kept
    limits = (cut * levels * _BELOW_CUT).astype(np.float32)[:, None]
    return (sums < limits * counts).astype(np.float32), bias
