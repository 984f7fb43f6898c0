import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov.denoising.drift import finding, windows
from fastrecov.denoising.drift.finding import find_drift, seems_to_move
from fastrecov.denoising.drift.steadied import Steadied
from tests.drift.scenes import blobs, counted, lattice, rms, walk

PATH = walk(20)


def scatter(drift, path):
    """The first frame's own error is common to all, and is left out."""
    return rms(np.std((drift.shifts - path)[drift.aligned], axis=0))


def bound(scene):
    """Cramér and Rao's, on the shift of Poisson counts of a scene that is known."""
    return rms([np.sum(slope**2 / scene) ** -0.5 for slope in np.gradient(scene)])


@pytest.mark.parametrize("dose", [0.5, 5, 500])
@pytest.mark.parametrize("path", [PATH, np.random.default_rng(0).normal(0, 3, (20, 2))])
def test_shifts_are_nearly_as_precise_as_they_can_be(dose, path):
    rates = dose * blobs(path)
    drift = find_drift(frames := counted(rates), 0, (1, 2))
    assert drift.aligned.all()
    assert seems_to_move(frames, 0, (1, 2))
    # The taper and the margin for the drift leave about a third of the samples.
    assert scatter(drift, path) < 2.5 * bound(rates[0])
    assert 0.5 < scatter(drift, path) / np.sqrt(drift.covariance.trace() / 2) < 2


@pytest.mark.parametrize("dose", [0.5, 500])
def test_a_still_scene_is_not_moved_at_all(dose):
    drift = find_drift(frames := counted(dose * blobs(0 * PATH)), 0, (1, 2))
    assert drift.aligned.all()
    assert not drift.moves
    assert not seems_to_move(frames, 0, (1, 2))


@pytest.mark.parametrize("dose", [0.5, 50])
def test_a_lattice_is_followed_over_several_periods(dose):
    path = walk(30, step=0.3) * 1.5
    assert scatter(find_drift(counted(dose * lattice(path)), 0, (1, 2)), path) < 0.15


def test_frames_too_faint_alone_are_matched_in_groups():
    path = np.outer(np.linspace(0, 1, 96), (6, -4))
    drift = find_drift(counted(0.012 * blobs(path)), 0, (1, 2))
    assert scatter(drift, path) < 0.4 * rms(path - path.mean(axis=0))


@pytest.mark.parametrize(
    "frames",
    [
        counted(np.full((20, 64, 64), 0.5)),
        counted([20 * blobs([[0, 0]], seed=seed)[0] for seed in range(10)]),
        np.zeros((3, 20, 20)),
        np.full((3, 20, 20), np.nan),
        np.ones((5, 3, 3)),
    ],
    ids=["noise", "unrelated", "zeros", "missing", "tiny"],
)
def test_frames_without_a_common_scene_are_not_moved(frames):
    drift = find_drift(frames, 0, (1, 2))
    assert not drift.aligned.any()
    assert not drift.moves


def test_what_stays_with_the_detector_does_not_pin_the_shifts():
    rng, rates = np.random.default_rng(0), 10 * blobs(PATH)
    frames = counted(rates * rng.normal(1, 0.05, rates.shape[1:])).astype(float)
    frames[:, rng.integers(0, 64, 12), rng.integers(0, 72, 12)] = 4000
    frames[:, 20:26, 30:45] = frames[:, :, 50] = np.nan
    assert scatter(find_drift(frames, 0, (1, 2)), PATH) < 0.1


@pytest.mark.parametrize("spoiled", [[0], [1, 9], [19]])
def test_spoiled_frames_stay_and_the_rest_move(spoiled):
    frames = counted(5 * blobs(PATH))
    frames[spoiled] = counted(np.full(frames[spoiled].shape, 5), seed=2)
    drift = find_drift(frames, 0, (1, 2))
    assert np.flatnonzero(~drift.aligned).tolist() == spoiled
    assert not drift.shifts[spoiled].any()
    assert scatter(drift, PATH) < 0.1


def test_units_channels_and_the_order_of_axes_do_not_matter():
    frames = counted(5 * blobs(PATH[:6]))
    shifts = find_drift(frames, 0, (1, 2)).shifts
    for other in (1e-20 * frames, 1e9 + frames.astype(float), np.stack([frames, frames], -1)):
        assert_allclose(find_drift(other, 0, (1, 2)).shifts, shifts, atol=0.01)
    assert_allclose(
        find_drift(np.moveaxis(frames, 0, 2), 2, (1, 0)).shifts, shifts[:, ::-1], atol=0.01
    )


def test_signals_and_volumes():
    path = 3 * walk(12, 1)
    assert scatter(find_drift(counted(20 * blobs(path, (900,), count=40)), 0, (1,)), path) < 0.1
    path = walk(6, 3)
    volumes = counted(5 * blobs(path, (24, 28, 32), count=400))
    assert scatter(find_drift(volumes, 0, (1, 2, 3)), path) < 0.1


def test_large_frames_and_long_series_are_read_in_bounded_parts(monkeypatch):
    monkeypatch.setattr(windows, "WINDOW_SAMPLES", 48**2)
    monkeypatch.setattr(finding, "_KEPT_SAMPLES", 6 * 48**2)
    path = 2 * PATH
    rates = 5 * blobs(path, (192, 192), widths=(3, 6), count=150)
    rates[:, 60:132, 60:132] = 1  # nothing to see in the middle, so only bins can help
    assert scatter(find_drift(counted(rates), 0, (1, 2)), path) < 0.5


def test_whole_shifts_round_about_the_best_origin():
    shifts = np.array([[0], [0.45], [0.55], [1.5], [2.48], [-0.52]])
    drift = finding.Drift(shifts, np.ones(6, bool), np.zeros((1, 1)))
    assert np.ptp((shifts - drift.whole)[1:]) < 0.11


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.data())
def test_the_steadied_view_rolls_each_frame_and_writes_it_back(data):
    frames = np.ma.masked_greater(np.arange(210).reshape(5, 6, 7), 190)
    shifts = np.reshape(data.draw(st.lists(st.integers(-9, 9), min_size=12, max_size=12)), (6, 2))
    ends = [sorted(data.draw(st.tuples(*[st.integers(0, n)] * 2))) for n in frames.shape]
    box, view = tuple(slice(*pair) for pair in ends), Steadied(frames, 1, (0, 2), shifts)
    rolled = np.stack([np.roll(frames.filled(-1)[:, n], -shifts[n], (0, 1)) for n in range(6)], 1)
    assert_array_equal(np.ma.filled(view[box], -1), rolled[box])
    Steadied(back := np.empty(frames.shape, int), 1, (0, 2), shifts)[()] = rolled
    assert_array_equal(back, frames.filled(-1))
