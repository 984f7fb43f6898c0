import cvxpy
import numpy as np
import pytest
from scipy import ndimage

from fastrecov.denoising.pipeline.mixing import Mix, cell_shape
from fastrecov.kernels.filters.mixing import NUDGE, VARIANCE, draw_probe, minimise_risks, smooth
from tests.kernels.buffers import random_buffers, run


def test_probe_is_white_and_follows_from_the_place_alone():
    probe, rows = np.empty((64, 512), np.float32), np.arange(64) * 512
    draw_probe(probe.ravel(), rows, np.arange(64) << 24, 512)
    assert set(np.unique(probe)) == {-1, 1}
    assert np.abs(np.fft.fft2(probe)).max() < 4 * np.sqrt(probe.size)
    part = np.empty(100, np.float32)
    draw_probe(part, rows[:1], np.array([(5 << 24) + 30]), 100)
    np.testing.assert_array_equal(part, probe[5, 30:130])


def test_smooth_is_a_convolution():
    values = np.random.default_rng(0).normal(size=(3, 9, 21)).astype(np.float32)
    taps, smoothed = np.float32([1, 2, 5, 2, 1]), np.empty_like(values)
    smooth(values, taps, smoothed)
    np.testing.assert_allclose(
        smoothed, ndimage.convolve1d(values, taps, 1, mode="constant"), atol=1e-5
    )


def test_weights_minimise_the_risk_on_the_simplex():
    rng, count = np.random.default_rng(0), 5
    factors = rng.normal(size=(16, count, 12))
    grams, divergences = factors @ factors.transpose(0, 2, 1), rng.normal(0, 5, (16, 1, count))
    risks = np.concatenate([grams, divergences], axis=1).astype(np.float32)
    weights = np.empty((1, count * 16), np.float32)
    minimise_risks(risks.transpose(1, 2, 0).reshape(1, -1).copy(), count, weights)
    for gram, (divergence,), found in zip(
        grams, divergences, weights.reshape(-1, 16).T, strict=True
    ):
        w = cvxpy.Variable(count, nonneg=True)
        risk = cvxpy.quad_form(w, gram) - 2 * divergence @ w
        cvxpy.Problem(cvxpy.Minimize(risk), [cvxpy.sum(w) == 1]).solve(cvxpy.CLARABEL)
        np.testing.assert_allclose(found, w.value, atol=2e-3)


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("shape", [(1, 1, 1500), (40, 1, 50), (9, 6, 20)])
def test_mix_sums_each_cell_and_interpolates_between_corners(shape, parts):
    buffers = random_buffers([], shape, parts, slots=3)
    canvas, mix, cell = buffers.canvas, Mix(buffers, 0, 3), np.array(cell_shape(shape))
    plain, nudged = (np.array([canvas.tile(p) for p in buffers.noise[0, :, r]]) for r in (0, 1))
    run(mix.phases())

    zero = np.zeros_like(plain[:1])
    with_data, change = np.concatenate([plain, zero]), np.concatenate([nudged - plain, zero])
    w = np.random.default_rng(1).dirichlet(np.ones(4), 2)
    for index in np.ndindex(mix._risks.shape[:3]):
        at = (..., *(slice(i * n, (i + 1) * n) for i, n in zip(index, cell, strict=True)))
        removed, moved = (np.tensordot(w, a[at], 1).reshape(2, -1) for a in (with_data, change))
        stein = (
            np.sum(removed**2, axis=1)
            - 2 * VARIANCE * moved @ canvas.tile(buffers.probe)[at].ravel() / NUDGE
        )
        gram, divergence = mix._risks[index][:-1], mix._risks[index][-1]
        summed = np.sum(w @ gram * w, axis=1) - 2 * w @ divergence
        assert summed[0] - summed[1] == pytest.approx(stein[0] - stein[1], abs=0.01)

    filtered = np.array(shape) > 1
    corners = mix._weights.reshape(*(mix._risks.shape[:3] + filtered), 3)
    places = (np.indices(shape) + 0.5) * (filtered / cell)[:, None, None, None]
    weights = np.array(
        [ndimage.map_coordinates(corners[..., k], places, order=1) for k in range(3)]
    )
    for run_index, estimates in enumerate((plain, nudged)):
        expected = np.sum(weights[:, None] * estimates, axis=0)
        np.testing.assert_allclose(canvas.tile(buffers.noise[0, 0, run_index]), expected, atol=1e-5)
        pilot = canvas.tile(buffers.data[0, run_index]) - expected
        np.testing.assert_allclose(canvas.tile(buffers.pilot[0, run_index]), pilot, atol=1e-5)


def test_mix_finds_the_wiener_gain_of_a_white_signal():
    buffers = random_buffers([], (128, 1, 128), slots=1)
    buffers.data[0, 0] = np.random.default_rng(2).normal(0, 2, buffers.canvas.size)
    buffers.data[0, 1] = buffers.data[0, 0] + NUDGE * buffers.probe
    buffers.noise[0, 0] = buffers.data[0]  # the estimate that calls everything noise
    mix = Mix(buffers, 0, 1)
    run(mix.phases())
    np.testing.assert_allclose(mix._weights, VARIANCE / 2**2, atol=0.02)
