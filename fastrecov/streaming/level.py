"""Following the strength of white noise."""

import numpy as np

from fastrecov.noise.white.level import noise_level
from fastrecov.streaming.history import Array, History

_WINDOW, _PERIOD = 1 << 13, 1 << 12
_SHORTEST_PERIOD = 32


class Level:
    """`sigma` rests on the latest samples, and is renewed ever less often, up to a fixed period."""

    STATE = "samples", "sigma", "since", "due"

    def __init__(self, dtype: type) -> None:
        self.samples = History(_WINDOW, dtype)
        self.sigma = 0.0
        self.since = 0  # the time before which there was no noise
        self.due = _SHORTEST_PERIOD

    @property
    def room(self) -> int:
        """How many samples `append` may take."""
        return self.due - self.samples.count

    def append(self, samples: Array) -> None:
        self.samples.append(samples)
        if self.room:
            return
        age = self.samples.count - self.since
        window = self.samples.last(min(age, _WINDOW))
        present = window[~np.isnan(window)]
        if len(present) >= _SHORTEST_PERIOD // 2:  # a long gap leaves it as it was
            self.sigma = noise_level(window) if (present != present[0]).any() else 0.0
        if not self.sigma and not (present != present[:1]).any():
            self.since, age = self.samples.count, 0
        self.due += min(max(age // 2, _SHORTEST_PERIOD), _PERIOD)
