"""Decorrelating channels. A rotation leaves white noise white, and packs the signal into few."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastrecov.engine.scheduler import Scheduler
from fastrecov.engine.tiles import Shape

_COVARIANCE_SAMPLES = 1 << 15
_TASK_VALUES = 1 << 16
# Channels that are denoised jointly. Their principal axes need many samples for each.
_FEWEST_JOINT, _MOST_JOINT, _SAMPLES_PER_CHANNEL = 4, 64, 64


def joint_channels(channels: int, shape: Shape) -> int:
    """The size of the near-equal groups of channels that are rotated to their principal axes."""
    most = min(max(math.prod(shape) // _SAMPLES_PER_CHANNEL, _FEWEST_JOINT), _MOST_JOINT)
    return math.ceil(channels / math.ceil(channels / most)) if channels else 1


def principal_axes(y: NDArray[Any]) -> NDArray[Any]:
    """The unitary matrix that turns channels into their principal components, strongest first."""
    flat = y.reshape(len(y), -1)
    # An irrational step cannot lock on to the rows, or to a pattern in them.
    count = min(flat.shape[1], _COVARIANCE_SAMPLES)
    places = np.sort((np.arange(count) * (5**0.5 - 1) / 2 % 1 * flat.shape[1]).astype(np.intp))
    sample = flat[:, places] if count < flat.shape[1] else flat
    sample = sample.astype(np.result_type(y, np.float64))
    sample -= sample.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(np.einsum("in,jn->ij", sample, sample.conj()))[1][:, ::-1].T.conj()
    largest = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return (axes * (np.abs(largest) / largest)[:, None]).astype(y.dtype)  # LAPACK's signs vary


def rotate(y: NDArray[Any], rotation: NDArray[Any], scheduler: Scheduler) -> None:
    """In place, and with einsum: a matrix product would start the BLAS library's threads."""

    def turn(piece: NDArray[Any]) -> None:
        piece[...] = np.einsum("ij,jn->in", rotation, piece)

    flat, step = y.reshape(len(y), -1), max(_TASK_VALUES // len(y), 256)
    scheduler.run([partial(turn, flat[:, at : at + step]) for at in range(0, flat.shape[1], step)])
