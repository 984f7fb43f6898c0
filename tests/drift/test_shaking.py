import numpy as np

import fastrecov
from tests.drift.scenes import blobs, counted, rms


def test_a_movie_that_shakes_is_aligned_and_each_frame_comes_back_where_it_was():
    path = np.random.default_rng(0).normal(0, 2, (100, 2))
    rates = 1.5 * blobs(path, (48, 56), widths=(1, 2))
    frames, whole = counted(rates), np.rint(path - path[0]).astype(int)
    told = {"noise": fastrecov.NoiseModel(gain=1), "workers": 1}
    result = fastrecov.Denoiser(**told).run(frames)
    assert np.std(result.shifts - path, axis=0).max() < 0.2

    def rolled(movie, shifts):
        return np.array([np.roll(one, by, (0, 1)) for one, by in zip(movie, shifts, strict=True)])

    control = rolled(fastrecov.denoise(rolled(frames, -whole), **told), whole)
    alone = fastrecov.denoise(frames, axes=(1, 2), **told)
    assert rms(result.estimate - rates) < 10 ** (1 / 20) * rms(control - rates)
    assert rms(result.estimate - rates) < 10 ** (-3 / 20) * rms(alone - rates)
