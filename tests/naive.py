"""Slow, obvious references. Nothing here imports the package."""

import numpy as np


def gaussian(shape, dtype=float, seed=0):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *np.atleast_1d(shape)))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def harmonics(shape, dtype=float, seed=0):
    """Two harmonics, of amplitudes 1 and 0.7."""
    frequencies = np.random.default_rng(seed).uniform(0.05, 0.45, (len(shape), 2))
    waves = np.exp(2j * np.pi * np.moveaxis(np.indices(shape), 0, -1) @ frequencies) @ [1, 0.7]
    return waves if np.dtype(dtype).kind == "c" else waves.real


def noisy_harmonics(shape, dtype=float, sigma=0.3, seed=0):
    return (harmonics(shape, dtype, seed) + sigma * gaussian(shape, dtype, seed + 1)).astype(dtype)


def soft_threshold(z, threshold):
    return np.sign(z) * np.maximum(np.abs(z) - threshold, 0)


def project_l1_ball(z, radius):
    z = z.astype(np.result_type(z, float))
    low, high = 0.0, np.abs(z).max(initial=0)
    for _ in range(80):
        middle = (low + high) / 2
        outside = np.maximum(np.abs(z) - middle, 0).sum() > radius
        low, high = (middle, high) if outside else (low, middle)
    return soft_threshold(z, low)


def toeplitz_matrix(y, size):
    """Row t, column k holds y[t - k], for each t at which every k is inside y."""
    valid = tuple(n - m + 1 for n, m in zip(y.shape, size, strict=True))
    last = np.subtract(size, 1)
    return np.array([[y[tuple(last + t - k)] for k in np.ndindex(size)] for t in np.ndindex(valid)])


def dft_matrix(shape):
    count = int(np.prod(shape))
    units = np.eye(count).reshape(count, *shape)
    return np.fft.fftn(units, axes=range(1, units.ndim)).reshape(count, count)


def band_matrix(y, size):
    """From a filter's spectrum to its output."""
    return toeplitz_matrix(y, size) @ np.linalg.inv(dft_matrix(size))


def target(y, size, origin):
    return y[tuple(slice(m - 1 - o, n - o) for n, m, o in zip(y.shape, size, origin, strict=True))]


def objective(y, taps, origin, fit="l2", lam=0.0, rho=None):
    wanted = target(y, taps.shape, origin)
    r = wanted - (toeplitz_matrix(y, taps.shape) @ taps.ravel()).reshape(wanted.shape)
    misfits = {
        "l2": np.sum(np.abs(r) ** 2),
        "sqrt": np.linalg.norm(r.ravel()),
        "uniform": np.abs(np.fft.fftn(r, norm="ortho")).max(),
    }
    return misfits[fit] + lam * np.abs(np.fft.fftn(taps)).sum()


def optimum(y, size, origin, fit="l2", lam=0.0, rho=None):
    """By an interior-point method, over all complex spectra, whether or not y is real."""
    import cvxpy

    matrix, wanted = band_matrix(y, size), target(y, size, origin)
    spectrum = cvxpy.Variable(matrix.shape[1], complex=True)
    r, norm = wanted.ravel() - matrix @ spectrum, cvxpy.norm1(spectrum)
    if fit == "uniform":
        misfit = cvxpy.norm_inf(dft_matrix(wanted.shape) @ r) / np.sqrt(wanted.size)
    else:
        misfit = cvxpy.sum_squares(r) if fit == "l2" else cvxpy.norm2(r)
    problem = cvxpy.Problem(
        cvxpy.Minimize(misfit + lam * norm), [] if rho is None else [norm <= rho]
    )
    return problem.solve(cvxpy.CLARABEL)
