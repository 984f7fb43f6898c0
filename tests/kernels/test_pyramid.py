"""The kernels under the search for features and the error map, against SciPy and NumPy."""

from functools import reduce

import numpy as np
import pytest
from scipy import ndimage

from fastrecov.denoising.pipeline import error_map, features, peaks, pieces
from fastrecov.denoising.pipeline.buffers import NUDGED, PLAIN
from fastrecov.denoising.pipeline.efforts import stages_for
from fastrecov.kernels.filters import bumps
from fastrecov.kernels.filters.mixing import NUDGE
from fastrecov.kernels.filters.pyramid import HALVE
from tests.kernels.buffers import random_buffers, run

SHAPES = [(1, 1, 2), (1, 1, 701), (40, 1, 47), (3, 1, 90), (61, 1, 16), (21, 18, 30), (2, 5, 15)]


def buffers_of(shape, gaps=0.0):
    buffers = random_buffers(stages_for("fast", shape)[0], shape, slots=2)
    probe = buffers.canvas.tile(buffers.probe)[0]
    probe *= np.random.default_rng(1).random(shape) >= gaps
    plain, nudged = (buffers.canvas.tile(buffers.noise[0, 0, r])[0] for r in (PLAIN, NUDGED))
    nudged[...] = plain + NUDGE * (0.9 * probe + 0.1 * np.roll(probe, 1))
    return buffers, probe, plain, nudged


def smoothed(values, axis):
    return ndimage.correlate1d(values, [0.25, 0.5, 0.25], axis, mode="mirror")


@pytest.fixture
def found(monkeypatch):
    """The peaks of each piece, measured, with nothing taken out."""
    lists, restore = [], features.restore_features
    never = {"false_shares": np.full(4, 1e-30, np.float32), "error_share": 0.0}

    def only_measure(rules, items, noise, *rest):
        restore(rules._replace(least_error=1e-300, **never), items, noise.copy(), *rest)
        lists.append(rest[2][0, : rest[3][0]].copy())

    monkeypatch.setattr(features, "restore_features", only_measure)
    return lists


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_peaks_of_the_noise_are_those_of_a_plain_pyramid(shape, found):
    buffers, _, noise, _ = buffers_of(shape)
    noise *= 1.3
    buffers.pilot[:] = 0
    run(features.phases(buffers, None))
    plan, planes, compared = peaks.peak_plan(shape, (0, 0, 0), shape), {}, 0
    for source, target, search, *step in plan.steps.tolist():
        if source < 0:
            planes[0] = noise.astype(float)
        box = planes[max(source, 0)]
        for axis in np.flatnonzero(step[3:]):
            box = smoothed(box, axis).take(range(0, box.shape[axis], step[3 + axis]), axis)
        planes[target] = box
        if search >= plan.of_result:
            heights = box * plan.scales[search]
            around = np.array(
                [
                    ndimage.correlate1d(heights, taps, axis, mode="mirror")
                    for axis in np.flatnonzero(np.array(shape) > 1)
                    for taps in ([1, 0, 0], [0, 0, 1])
                ]
            )
            is_peak = (heights > around).all(axis=0) | (heights < around).all(axis=0)
            is_peak &= (heights * (heights - around[0]) > 0) & (abs(heights) > plan.lowest[search])
            ours = found[0][found[0][:, bumps.SEARCH] == search, bumps.HEIGHT]
            np.testing.assert_allclose(ours, heights[is_peak], rtol=1e-4)
            compared += ours.size
    assert compared


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_a_bump_is_measured_by_its_projections(shape, gaps, found):
    buffers, probe, noise, _ = buffers_of(shape, gaps)
    noise *= 0.8
    buffers.pilot[:] *= 5
    noise[*(n // 2 for n in shape)], probe[*(n // 2 for n in shape)] = 7, 1
    run(features.phases(buffers, None))
    assert len(found[0])
    noise = noise / max(np.sqrt(np.mean(noise[probe != 0] ** 2)), 1)
    for bump in found[0][::5]:
        centre, radii = bump[bumps.CENTRE :][:3], bump[bumps.RADIUS :][:3]
        us = [(at - c) / r for at, c, r in zip(np.indices(shape), centre, radii, strict=True)]
        level = reduce(np.multiply, [np.maximum(1 - u * u, 0) ** 4 for u in us]) * probe**2
        for u, radius in zip(us, radii, strict=True):
            level *= abs(u) < max(bumps.MEASURED, 1 / radius)
        shapes = [level, *(level * u * (r >= 2) for u, r in zip(us, radii, strict=True))]
        expected = [np.vdot(f, noise) / np.sqrt(np.vdot(f, f) + 1e-3) for f in shapes]
        np.testing.assert_allclose(bump[bumps.STRENGTH : bumps.NORMS], expected, atol=2e-3)


MIDWAY = pytest.mark.xfail(reason="midway between two samples of a level, the size is further off")
ATOMS = np.random.default_rng(0).uniform([1.2, -3], [7, 3], (20, 2)).round(2).tolist()


@pytest.mark.parametrize("shape", [(1, 1, 600), (96, 1, 96)])
@pytest.mark.parametrize(("width", "offset"), [*ATOMS, pytest.param(1.2, 0.5, marks=MIDWAY)])
def test_an_atom_is_found_at_its_place_and_size(shape, width, offset):
    buffers = buffers_of(shape)[0]
    axes, centre = np.array(shape) > 1, np.array(shape) // 2 + offset * (np.array(shape) > 1)
    squares = ((np.moveaxis(np.indices(shape), 0, -1) - centre) ** 2).sum(axis=-1)
    buffers.canvas.tile(buffers.pilot[0, PLAIN])[0] = 9 * np.exp(-0.5 * squares / width**2)
    lists = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(features, "restore_features", lambda *a: lists.append(a[5][0, : a[6][0]]))
        run(features.phases(buffers, None))
    misses = abs(lists[0][:, :3] - centre).max(axis=1) / width
    sizes = lists[0][:, bumps.RADIUS :][:, :3][:, axes] / bumps.RADIUS_PER_DEVIATION / width
    assert np.any((misses < 0.15) & (abs(np.log(sizes)).max(axis=1) < 0.25))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_error_map_follows_the_smoothed_response(shape, gaps, monkeypatch):
    monkeypatch.setattr(error_map, "_lost_signal", lambda trace, *_: 0 * trace)
    buffers, probe, plain, nudged = buffers_of(shape, gaps)
    run(error_map.ErrorMap(buffers, 0, buffers.noise[0, 1, PLAIN]).phases())
    response, count = (probe - (nudged - plain) / NUDGE) * probe**2, np.count_nonzero(probe)
    power = max(np.sum(response**2), 1e-3) / count
    trace = max(np.sum(probe * response) / count, power, 1 / count)
    plan = error_map._power_plan(buffers.canvas.strides, shape, (0, 0, 0), shape)
    local = np.where(probe, response**2, power)
    for moves in plan.moves:
        for axis in np.flatnonzero(moves):
            local = smoothed(local, axis)
            local = local.take(range(0, local.shape[axis], 1 + (moves[axis] == HALVE)), axis)
    local = np.minimum(trace * (0.15 + 0.85 * local / power), 1)
    places = np.indices(shape) / plan.spacing[:, None, None, None]
    expected = ndimage.map_coordinates(local, places, order=1, mode="nearest")
    ours = buffers.canvas.tile(buffers.noise[0, 1, PLAIN])[0]
    np.testing.assert_allclose(ours, expected, rtol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1, 2001), (80, 1, 97), (30, 28, 45)])
def test_the_error_map_has_no_seam_between_pieces(shape, monkeypatch):
    maps = []
    for largest in pieces._LARGEST, {1: (1, 1, 700), 2: (30, 1, 40), 3: (16, 16, 20)}:
        monkeypatch.setattr(pieces, "_LARGEST", largest)
        pieces.cut.cache_clear()
        buffers = buffers_of(shape)[0]
        run(error_map.ErrorMap(buffers, 0, buffers.noise[0, 1, PLAIN]).phases())
        maps.append(buffers.canvas.tile(buffers.noise[0, 1, PLAIN]))
    pieces.cut.cache_clear()
    np.testing.assert_allclose(*maps, rtol=0.12)


@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 1, 2), (2, 2, 2), (2, 1, 300), *SHAPES[1:]])
def test_what_the_scratch_held_before_does_not_matter(shape):
    results = []
    for leftover in 0, np.nan:
        buffers = buffers_of(shape)[0]
        buffers.noise[0, 0] *= 2
        buffers.workspace.array("work", (1 << 18,)).fill(leftover)
        variances = buffers.noise[:, 1, PLAIN]
        run(error_map.ErrorMap(buffers, 0, variances[0]).phases())
        run(features.phases(buffers, variances))
        results.append([buffers.canvas.tile(plane) for plane in buffers.noise[0, :, PLAIN]])
    assert np.isfinite(results[1]).all()
    np.testing.assert_array_equal(*results)
