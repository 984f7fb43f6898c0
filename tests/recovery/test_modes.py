"""Each mode against its definition, written out with one cold fit at a time."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastrecov import fit_filter, recover
from fastrecov.noise.white import noise_level
from tests import naive

TOL = 1e-9


def blockwise(y, size, goal, shifts):
    """NaN before the `shifts`."""
    result, halves = np.full_like(y, np.nan), [m - 1 for m in size]
    starts = [
        [*range(shift, n - 2 * half, 2 * half), n - 2 * half]
        for n, half, shift in zip(y.shape, halves, shifts, strict=True)
    ]
    for corner in itertools.product(*starts):
        block = tuple(slice(c, c + 2 * half) for c, half in zip(corner, halves, strict=True))
        for steps in itertools.product((1, -1), repeat=y.ndim):
            flip = tuple(slice(None, None, step) for step in steps)
            last = tuple(slice(half, None) for half in halves)
            result[block][flip][last] = fit_filter(y[block][flip], size, **goal).estimate
    return result


def overlap(y, size, goal):
    grids = itertools.product(*((0, m - 1) for m in size))
    return np.nanmean([blockwise(y, size, goal, shifts) for shifts in grids], axis=0)


def interpolating(y, size, goal):
    result, size = np.empty_like(y), np.array(size)
    length = np.minimum(2 * size - 1, y.shape)
    for t in np.ndindex(y.shape):
        start = np.clip(t - length // 2, 0, y.shape - length)
        before, after = t - start, start + length - 1 - t
        origin = np.minimum(np.maximum(size // 2, size - 1 - before), after)
        fitted = fit_filter(
            y[tuple(map(slice, start, start + length))], size, origin=origin, **goal
        )
        result[t] = fitted.estimate[tuple(before - (size - 1 - origin))]
    return result


def causal(y, size, goal):
    result = np.empty_like(y)
    for t in np.ndindex(y.shape):
        past = y[tuple(slice(max(k + 2 - 2 * m, 0), k + 1) for k, m in zip(t, size, strict=True))]
        result[t] = fit_filter(past, [(n + 1) // 2 for n in past.shape], **goal).estimate.flat[-1]
    return result


DEFINITIONS = {
    "blockwise": lambda y, size, goal: blockwise(y, size, goal, [0] * y.ndim),
    "overlap": overlap,
    "interpolating": interpolating,
    "causal": causal,
}
modes = pytest.mark.parametrize("mode", DEFINITIONS)


@modes
@pytest.mark.parametrize("goal", [{"lam": 1.0}, {"rho": 0.9}], ids=str)
@pytest.mark.parametrize(
    ("shape", "size", "dtype"),
    [
        ((75,), (9,), float),
        ((30,), (6,), complex),
        ((9, 11), (3, 4), float),
        ((5, 3, 5), (3, 2, 2), complex),
    ],
)
def test_follows_its_definition(mode, goal, shape, size, dtype):
    y = naive.noisy_harmonics(shape, dtype)
    wanted = DEFINITIONS[mode](y, size, goal | {"tol": TOL})
    assert_allclose(recover(y, size, mode=mode, tol=TOL, **goal), wanted, atol=1e-3)


@modes
@pytest.mark.parametrize(
    "goal",
    [{"fit": "sqrt", "lam": 0.7}, {"fit": "uniform", "lam": 0.3}, {"fit": "uniform", "rho": 0.9}],
    ids=str,
)
def test_follows_its_definition_with_a_fit_that_is_not_smooth(mode, goal):
    y, goal = naive.noisy_harmonics((26,), complex), goal | {"tol": 1e-7}
    assert_allclose(recover(y, 6, mode=mode, **goal), DEFINITIONS[mode](y, (6,), goal), atol=1e-2)


def test_the_defaults_are_one_block_and_the_papers_penalty():
    y = naive.noisy_harmonics((20, 30))
    lam = 2 * 0.3**2 * math.log(63 * 10 * 15 / 0.1)
    assert_allclose(recover(y, sigma=0.3), recover(y, (11, 16), lam=lam), atol=1e-9)
    assert_array_equal(recover(y), recover(y, sigma=noise_level(y)))


def test_a_size_of_one_leaves_an_axis_unfiltered():
    y = naive.noisy_harmonics((3, 40))
    rows = [recover(row, 11, lam=2, tol=TOL) for row in y]
    assert_allclose(recover(y, (1, 11), lam=2, tol=TOL), rows, atol=1e-3)


@pytest.mark.parametrize("shape", [(70,), (16, 19)])
def test_lepskis_rule(shape):
    y, sigma, rho = naive.noisy_harmonics(shape), 0.3, 3
    y[y.shape[0] // 2 :] += 3
    widths = [w for w in (2, 4, 8, 16, 32) if 2 * w <= min(shape)]
    estimates = [recover(y, w + 1, rho=rho) for w in widths]
    scale = sigma * rho * math.sqrt(math.log(widths[-1] + 1)) / 2
    margins = [scale / (w + 1) ** (y.ndim / 2) for w in widths]
    choices = np.full(shape, len(widths) - 1)
    for wide, narrow in sorted(itertools.combinations(range(len(widths))[::-1], 2), reverse=True):
        choices[abs(estimates[wide] - estimates[narrow]) > margins[wide] + margins[narrow]] = (
            wide - 1
        )
    assert len(np.unique(choices)) > 2
    assert_array_equal(recover(y, "lepski", sigma=sigma, rho=rho), np.choose(choices, estimates))


@pytest.mark.parametrize(
    "options",
    [
        {"size": 8, "sigma": 0.3},
        {"size": 8},
        {"size": 8, "rho": 2},
        {"size": 5, "fit": "uniform", "rho": 2, "tol": 1e-2},
        {"size": "lepski"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("shape", "now"), [((150,), 100), ((12, 9), 5)])
def test_causal_mode_never_sees_a_later_sample(shape, now, options):
    y = naive.noisy_harmonics(shape)
    changed = y.copy()
    changed[now + 1 :] = 1e6 * naive.gaussian(y[now + 1 :].shape)
    first, second = (recover(v, mode="causal", **options) for v in (y, changed))
    assert_array_equal(first[: now + 1], second[: now + 1])
    assert (first[now + 1 :] != second[now + 1 :]).any()


def test_causal_mode_gives_a_growing_record_the_same_past():
    y = naive.noisy_harmonics((300,))
    assert_array_equal(recover(y[:170], 9, mode="causal"), recover(y, 9, mode="causal")[:170])
