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


def continued(lines, count, order):
    means = lines.mean(axis=1, keepdims=True)
    centred, taps = lines - means, burg(lines - means, order)
    for _ in range(count):
        centred = np.column_stack([centred, centred[:, : -order - 1 : -1] @ taps])
    return centred[:, -count:] + means


@pytest.mark.parametrize("known", [70, 90])
@pytest.mark.parametrize(
    ("lines", "order", "layout"), [(16, 5, "C"), (16, 5, "F"), (1, 16, "C"), (1, 19, "C")]
)
def test_lines_are_continued_by_burgs_predictor(lines, order, layout, known):
    length, count = 90, 20
    shape, rng = (lines, length + 2 * count), np.random.default_rng(0)
    plane = 40 * np.cos(0.5 * np.arange(shape[1])) + rng.normal(7, 10, shape)
    plane = plane.astype(np.float32, layout)
    inside = plane[:, count:-count]
    before, after = (continued(inside[:, ::way][:, -known:], count, order) for way in (-1, 1))
    expected = np.column_stack([before[:, ::-1], inside, after])

    apart, stride = np.array(plane.strides) // 4
    starts, work = np.arange(lines)[None] * apart + count * stride, np.empty((5, 2048), "f4")
    extend_lines(plane.ravel(layout), starts, stride, length, known, count, order, work)
    np.testing.assert_allclose(plane, expected, atol=0.01)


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
