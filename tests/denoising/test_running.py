"""The order in which a tile's tasks run."""

import threading
from functools import partial

from fastrecov.denoising.pipeline.buffers import Early
from fastrecov.denoising.pipeline.running import run_phases
from fastrecov.engine.scheduler import Scheduler


def test_an_early_task_runs_beside_the_phases_between_the_load_and_its_own():
    log, shares, meeting = [], [], threading.Barrier(2, timeout=60)

    def meet():
        meeting.wait()
        log.append("met")

    load, own, last = (partial(log.append, name) for name in ("load", "own", "last"))
    with Scheduler(2) as scheduler:
        run_phases(
            [[load], [meet], [own, Early(meet)], [last]], scheduler, shares.append, (0.5, 0.5)
        )
    assert log == ["load", "met", "met", "own", "last"]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0.6, 1)


def test_an_early_task_waits_for_its_turn_if_the_samples_may_change():
    log = []
    phases = [[partial(log.append, 0)], [partial(log.append, 1)], [Early(log.append, 2)]]
    with Scheduler(3) as scheduler:
        run_phases(phases, scheduler, start_early=False)
    assert log == [0, 1, 2]
