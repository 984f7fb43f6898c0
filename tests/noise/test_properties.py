"""Whatever was done to a recording, a blind call gives a finite result within its range."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from fastrecov import NoiseModelWarning, denoise

NOISES = {
    "counts": lambda rng, x: rng.poisson(3 * x) * 1.0,
    "speckle": lambda rng, x: x * rng.exponential(size=x.shape),
    "blurred counts": lambda rng, x: gaussian_filter(rng.poisson(20 * x) * 1.0, 0.7),
    "rising": lambda rng, x: rng.normal(x, np.linspace(0, 1, x.shape[-1])),
    "heavy tails": lambda rng, x: x + 0.1 * rng.standard_cauchy(x.shape),
}
DAMAGE = {
    "rounded": lambda y: np.clip(10 * y, 0, 255).astype(np.uint8),
    "clipped": lambda y: np.clip(y, *np.quantile(y, [0.3, 0.9])),
    "half infinite": lambda y: np.concatenate([y, np.full_like(y, np.inf)]),
    "half zero": lambda y: np.concatenate([y, 0 * y]),
    "tiny": lambda y: 1e-20 * y,
}


@settings(max_examples=60)
@given(
    st.sampled_from([(40,), (3000,), (9, 2), (70, 64), (40, 50, 3), (6, 12, 40)]),
    st.sampled_from(list(NOISES)),
    st.sampled_from(list(DAMAGE)),
    st.sampled_from([0, 8]),
    st.integers(0, 99),
)
def test_the_result_is_finite_and_in_range(shape, noise, damage, decay, seed):
    places = np.indices(shape)
    clean = (1 + 0.8 * np.sin(0.3 * places.sum(axis=0))) * np.exp(-decay * places[0] / shape[0])
    noisy = DAMAGE[damage](NOISES[noise](np.random.default_rng(seed), clean))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", NoiseModelWarning)
        estimate, error = denoise(noisy, effort="fast", return_error=True)
    present = np.isfinite(noisy)
    least, most = float(noisy[present].min()), float(noisy[present].max())
    assert np.all(np.abs(estimate[present] - (least + most) / 2) <= most - least)
    assert np.isfinite(error[present]).all()
