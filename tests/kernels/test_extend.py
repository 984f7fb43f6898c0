import numpy as np
import pytest

from fastrecov.denoising.pipeline import borders
from fastrecov.denoising.pipeline.canvas import Canvas
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.filters.extend import extend_lines


def burg(lines, order):
    """The textbook recursion, with one predictor for all lines."""
    forward, backward, taps = lines, lines, np.zeros(0)
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        reflection = 2 * np.sum(forward * backward) / np.sum(forward**2 + backward**2)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        taps = np.append(taps - reflection * taps[::-1], reflection)
    return taps


@pytest.mark.parametrize(("lines", "order"), [(16, 5), (1, 16)])
def test_lines_are_continued_by_burgs_predictor(lines, order):
    known, count = 90, 20
    rng = np.random.default_rng(0)
    plane = 40 * np.cos(0.5 * np.arange(known + count)) + rng.normal(7, 10, (lines, known + count))
    plane = plane.astype(np.float32)
    means = plane[:, :known].mean(axis=1, keepdims=True)
    expected = plane[:, :known] - means
    taps = burg(expected, order)
    for _ in range(count):
        expected = np.column_stack([expected, expected[:, : -order - 1 : -1] @ taps])

    ends, work = np.arange(lines)[None] * plane.shape[1] + known - 1, np.empty((5, 2048), "f4")
    extend_lines(plane.ravel(), ends, 1, known, count, order, work)
    np.testing.assert_allclose(plane, expected + means, atol=0.01)


@pytest.mark.parametrize(
    ("shape", "margin"),
    [((1, 1, 500), (0, 0, 60)), ((60, 1, 70), (9, 0, 9)), ((40,) * 3, (4,) * 3)],
)
def test_a_wave_keeps_its_phase_into_every_margin_and_corner(shape, margin):
    canvas = Canvas(shape, margin, 1)
    wave = 100 * np.cos(np.tensordot([0.9, 0.7, 1.1], np.indices(canvas.padded), 1))
    plane = np.zeros(canvas.size, np.float32)
    tile, whole = (
        tuple(slice(s - m, s + n + m) for s, n, m in zip(canvas.start, shape, around, strict=True))
        for around in ((0, 0, 0), margin)
    )
    canvas.tile(plane)[:] = wave[tile]
    borders.extend(canvas, plane, Workspace())
    np.testing.assert_allclose(canvas.box(plane)[0][whole], wave[whole], atol=15)
