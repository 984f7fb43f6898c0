"""A stream whose layout is known: through the whitening and each channel's filters, and back."""

from typing import NamedTuple

import numpy as np

from fastrecov.engine.workspace import Workspace
from fastrecov.noise.model import NoiseModel
from fastrecov.streaming.causal import Causal
from fastrecov.streaming.efforts import LEAST_LATENCY, Schedule, causal_fits, schedule_for
from fastrecov.streaming.history import Array
from fastrecov.streaming.level import Level
from fastrecov.streaming.lookahead import Lookahead
from fastrecov.streaming.whitening import Whitening


class Setup(NamedTuple):
    latency: int
    effort: str
    channels: int
    dtype: type  # float or complex

    @property
    def schedule(self) -> Schedule | None:
        """None for the paper's filters."""
        return schedule_for(self.effort, self.latency) if self.latency >= LEAST_LATENCY else None

    @property
    def most_waiting(self) -> int:
        return self.schedule.span if self.schedule else self.latency


class Flow:
    """Samples are (time, channels), with NaN at gaps.

    To `follow` the noise is to measure its strength all along, whatever the `model` says.
    """

    STATE = "whitening", "filters", "levels", "waiting"

    def __init__(self, setup: Setup, model: NoiseModel, follow: bool) -> None:
        (latency, effort, channels, dtype), schedule, workspace = setup, setup.schedule, Workspace()
        self.whitening = Whitening(model, channels, dtype)
        self.filters = [
            Lookahead(schedule, dtype, workspace)
            if schedule
            else Causal(causal_fits(effort, latency), latency, dtype)
            for _ in range(channels)
        ]
        hop = schedule.hop if schedule else 1
        self.levels = [Level(dtype, hop) for _ in range(channels) if follow]
        self.waiting: Array = np.empty((0, channels), dtype)

    def push(self, samples: Array) -> Array:
        """The estimates that are now final. Those of gaps mean nothing."""
        self.waiting = np.concatenate([self.waiting, samples])
        sources = self.whitening.forward(samples).T
        return self._finish([self._push(*each) for each in enumerate(map(np.copy, sources))])

    def flush(self) -> Array:
        return self._finish([each.flush(self._sigma(c)) for c, each in enumerate(self.filters)])

    def _sigma(self, source: int) -> float:
        return self.levels[source].sigma if self.levels else self.whitening.sigmas[source]

    def _push(self, source: int, samples: Array) -> Array:
        if not self.levels:
            return self.filters[source].push(samples, self._sigma(source))
        level, removed = self.levels[source], [samples[:0]]
        while len(samples):
            piece, samples = samples[: level.room], samples[level.room :]
            before, renews = level.sigma, len(piece) == level.room
            level.append(piece)
            removed.append(self.filters[source].push(piece[: len(piece) - renews], before))
            if renews:
                removed.append(self.filters[source].push(piece[-1:], level.sigma))
        return np.concatenate(removed)

    def _finish(self, removed: list[Array]) -> Array:
        count = len(removed[0])
        ready, self.waiting = self.waiting[:count], self.waiting[count:]
        return self.whitening.estimate(ready, np.stack(removed, axis=1)) if count else ready
