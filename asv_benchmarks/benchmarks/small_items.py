"""Batches of small items, told nothing, against the same samples as one item with σ known."""

from functools import partial

import numpy as np

import fastrecov

from . import cases
from .common import SMALL, in_turns


class _Batch:
    def setup(self):
        case = cases.race_image(1024)
        whole, batch = self.cut(np.resize(case.noisy, (64, 1024)) if SMALL else case.noisy)
        self.whole = partial(fastrecov.denoise, whole, case.sigma, workers=1)
        self.one, self.two = (
            partial(fastrecov.denoise, batch, axes=tuple(range(1, batch.ndim)), workers=workers)
            for workers in (1, 2)
        )

    @staticmethod
    def ratio(*jobs):
        first, second = in_turns(jobs, 4)
        return first / second


class Signals(_Batch):
    def cut(self, y):
        return y.ravel(), y.reshape(-1, 512)

    def track_rate(self):
        return self.ratio(self.whole, self.one)

    track_rate.pretty_name = "Rate on signals of 512 samples, over one long signal"
    track_rate.unit, track_rate.target = "times", 0.6

    def track_two_workers(self):
        return self.ratio(self.one, self.two)

    track_two_workers.pretty_name = "Two workers over one, on signals of 512 samples"
    track_two_workers.unit, track_two_workers.target = "times", 1.7


class Images(_Batch):
    def cut(self, y):
        return y, y.reshape(-1, 64, 16, 64).swapaxes(1, 2).reshape(-1, 64, 64)

    def track_rate(self):
        return self.ratio(self.whole, self.one)

    track_rate.pretty_name = "Rate on images of 64 × 64, over one large image"
    track_rate.unit, track_rate.target = "times", 0.6

    def track_two_workers(self):
        return self.ratio(self.one, self.two)

    track_two_workers.pretty_name = "Two workers over one, on images of 64 × 64"
    track_two_workers.unit, track_two_workers.target = "times", 1.7
