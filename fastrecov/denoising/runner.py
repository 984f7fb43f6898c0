"""The command's way into the engine. Pickles from 0.1.0 name this module's `Settings`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastrecov.denoising import settings as current
from fastrecov.denoising.api import _denoise
from fastrecov.engine.arrays import check_input
from fastrecov.engine.layout import Layout
from fastrecov.engine.run import Engine
from fastrecov.noise.findings import NOISE, Findings


@dataclass(frozen=True)
class _Planned:
    layout: Layout
    sigma: Any

    def known_noise(self) -> Any:
        return np.zeros((*self.layout.batch_shape, self.layout.channels), NOISE)


class Settings(current.Settings):
    def plan(self, y: Any, workers: int) -> _Planned:
        method = self.method(y)
        return _Planned(method.layout, method.noise)


def check_settings(*arguments: Any, **named: Any) -> Settings:
    return Settings(**vars(current.check_settings(*arguments, **named)))


class Runner:
    def __init__(self, workers: int | None = None) -> None:
        self._engine = Engine(workers)

    def denoise(
        self, y: Any, settings: Settings, out: Any = None, progress: Any = False
    ) -> tuple[Any, Any]:
        return _denoise(self._engine, y, settings, out, progress)

    def measure(self, y: Any, settings: Settings) -> Findings:
        method = replace(settings, sigma=None, noise="white").method(y := check_input(y))
        return method.findings(self._engine.measure(method, y))

    def close(self) -> None:
        self._engine.close()
