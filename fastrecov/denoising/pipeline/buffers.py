"""What the stages of the pipeline share, and what an estimator in one must offer."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from fastrecov.denoising.pipeline.canvas import Canvas, Triple, round_up
from fastrecov.engine.scheduler import Task
from fastrecov.engine.workspace import Workspace
from fastrecov.kernels.lanes.vector import Floats

# Everything is computed twice: on the data, and on the data nudged by the probe. The difference
# gives the divergence that the risk estimate needs.
PLAIN, NUDGED = RUNS = 0, 1

_TASK_SAMPLES = 1 << 17

Phases = list[list[Task]]  # the tasks of a phase write to disjoint memory; phases run in turn


class Early(partial[None]):
    """A task that reads only the probe and the tile's own samples, and writes to no plane.

    It may run at any time between the first phase and its own, beside other phases.
    """


@dataclass(frozen=True)
class Buffers:
    """The planes of one tile, in units of σ."""

    canvas: Canvas
    workspace: Workspace
    probe: Floats  # (size,): ±1, and 0 where there is no sample
    data: Floats  # (channels, runs, size)
    pilot: Floats  # (channels, runs, size): the latest estimate of the signal
    noise: Floats  # (channels, slots, runs, size): estimates of the noise; the latest mix in slot 0

    @classmethod
    def allocate(cls, canvas: Canvas, channels: int, slots: int, workspace: Workspace) -> "Buffers":
        planes = workspace.array("planes", (cls.count_planes(channels, slots), canvas.size))
        by_run = planes[1:].reshape(-1, len(RUNS), canvas.size)
        data, pilot, noise = (
            by_run[:channels],
            by_run[channels : 2 * channels],
            by_run[2 * channels :],
        )
        return cls(
            canvas, workspace, planes[0], data, pilot, noise.reshape(channels, -1, *data.shape[1:])
        )

    @staticmethod
    def count_planes(channels: int, slots: int) -> int:
        return 1 + channels * (2 + slots) * len(RUNS)

    @property
    def channels(self) -> range:
        return range(len(self.data))

    def planes(self) -> Iterator[tuple[int, int]]:
        return ((channel, run) for channel in self.channels for run in RUNS)

    def bands(self, multiple: int = 1, at_least: int = 1) -> list[range]:
        """Near-equal cuts along z, each enough work for a task. No worker count enters."""
        depth, section = self.canvas.shape[0], math.prod(self.canvas.item[1:])
        count = max(1, depth // max(1, at_least, _TASK_SAMPLES // section))
        return self.canvas.bands(round_up(-(-depth // count), multiple))


class Estimator(Protocol):
    """One way to estimate the noise, with its sizes chosen for a tile's shape."""

    @property
    def slots(self) -> int:
        """How many slots of `Buffers.noise` it needs: its own, and any after it as scratch."""

    def margin(self, shape: Triple) -> Triple:
        """How far outside the tile it reads and writes."""

    def phases(self, buffers: Buffers, slot: int) -> Phases:
        """The tasks that leave its estimate in `buffers.noise[:, slot]`."""


Candidates = Sequence[Estimator]  # run side by side, then mixed with each other and the last mix


def side_by_side(jobs: Iterable[Phases]) -> Phases:
    return [list(itertools.chain(*tasks)) for tasks in itertools.zip_longest(*jobs, fillvalue=())]
