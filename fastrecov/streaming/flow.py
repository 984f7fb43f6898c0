"""A stream whose layout is known: through the whitening and each channel's filters, and back."""

import numpy as np

from fastrecov.engine.workspace import Workspace
from fastrecov.noise.model import NoiseModel
from fastrecov.streaming.causal import Causal
from fastrecov.streaming.efforts import SHORTEST_SPAN, causal_fits, schedule_for
from fastrecov.streaming.history import Array
from fastrecov.streaming.level import Level
from fastrecov.streaming.lookahead import Lookahead
from fastrecov.streaming.whitening import Whitening


class Flow:
    """Samples are (time, channels) of `dtype`, float or complex, with NaN at gaps.

    With no `model`, the noise is taken for white and its strength is followed.
    """

    STATE = "whitening", "filters", "levels", "waiting"

    def __init__(
        self, model: NoiseModel | None, latency: int, effort: str, channels: int, dtype: type
    ) -> None:
        workspace = Workspace()
        self.whitening = Whitening(model or NoiseModel(1), channels, dtype)
        self.filters = [
            Causal(causal_fits(effort, latency), latency, dtype)
            if latency + 1 < SHORTEST_SPAN
            else Lookahead(schedule_for(effort, latency), dtype, workspace)
            for _ in range(channels)
        ]
        self.levels = [Level(dtype) for _ in range(channels) if model is None]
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
            removed.append(self.filters[source].push(piece, level.sigma))
            level.append(piece)
        return np.concatenate(removed)

    def _finish(self, removed: list[Array]) -> Array:
        count = len(removed[0])
        ready, self.waiting = self.waiting[:count], self.waiting[count:]
        return self.whitening.estimate(ready, np.stack(removed, axis=1)) if count else ready
