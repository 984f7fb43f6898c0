"""Noise that channels share."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.noise.cuts import Cuts, power_of

Array = NDArray[Any]

_LEAST = 0.35  # by which a source's power has to differ from that of independent channels
_SAMPLES = 1 << 21


def find_sources(planes: Array, cuts: Cuts) -> Array | None:
    """A unitary matrix whose columns are the sources in `planes`, (channels, windows, ...).

    Channels share their signal too, so they are compared only where they are quietest.
    """
    keep = max(_SAMPLES // (len(planes) * math.prod(cuts.sides)), 6)
    cuts = Cuts(cuts.sides, tuple(index[:keep] for index in cuts.places))
    cells = np.stack([cuts.transform(cuts.take(p)).reshape(len(cuts), -1)[:, 1:] for p in planes])
    power = power_of(cells).mean(axis=0) + np.float32(1e-20)
    typical = np.exp(np.log(power).mean(axis=0))
    quiet = typical <= np.quantile(typical, 0.8)
    # Patches are chosen by the other frequencies.
    activity = (power / typical)[:, typical >= np.median(typical)].mean(axis=1)
    calm = activity <= np.quantile(activity, 0.4)
    rows = cells[:, calm][..., quiet] / np.sqrt(np.maximum(typical, np.median(typical))[quiet])
    rows = rows.reshape(len(planes), -1)
    covariance = np.einsum("in,jn->ij", rows, rows.conj()).astype(complex)
    covariance = covariance if planes.dtype.kind == "c" else covariance.real
    deviations = np.sqrt(np.diag(covariance).real) + 1e-30
    powers = np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))
    chance = 3 * math.sqrt(len(planes) * cuts.redundancy / rows.shape[1])
    if np.abs(powers - 1).max() < _LEAST + chance:
        return None
    sources = np.linalg.eigh(covariance)[1][:, ::-1]
    largest = sources[np.abs(sources).argmax(axis=0), np.arange(len(sources))]
    return sources * (np.abs(largest) / largest)  # LAPACK's signs vary
