"""Many files on this machine: one is read or written while others are denoised."""

import functools
import threading
from collections.abc import Sequence
from dataclasses import replace

from fastrecov.batch.job import Listener, Request
from fastrecov.batch.work import process_file
from fastrecov.engine.run import Engine
from fastrecov.engine.scheduler import Scheduler

_SMALL_BYTES = 4 << 20  # too little work to share well between workers
_HUGE_BYTES = 128 << 20  # not worth the memory of having two under way


def _run(
    requests: Sequence[Request],
    listener: Listener,
    *,
    under_way: int,
    computing: int,
    workers_each: int,
) -> None:
    engine, turn = Engine(workers_each), threading.Semaphore(computing)

    def task(request: Request) -> None:
        job = replace(request.job, options=replace(request.job.options, workers=workers_each))
        listener.finish(process_file(replace(request, job=job), engine, turn, listener.advance))

    with engine, Scheduler(max(1, min(under_way, len(requests)))) as files:
        files.run(functools.partial(task, request) for request in requests)


def run_here(requests: Sequence[Request], workers: int, listener: Listener) -> None:
    if any(getattr(request.job.settings, "max_memory", None) for request in requests):
        # The budget is for the whole process, so no two files are under way at once.
        _run(requests, listener, under_way=1, computing=1, workers_each=workers)
        return
    enough_small = sum(request.weight <= _SMALL_BYTES for request in requests) >= 2 * workers
    limit = _SMALL_BYTES if enough_small else 0
    small = [request for request in requests if request.weight <= limit]
    medium = [request for request in requests if limit < request.weight < _HUGE_BYTES]
    huge = [request for request in requests if request.weight >= _HUGE_BYTES]
    spare = int(workers > 1)  # for the disk; one worker is a promise to use one core
    _run(small, listener, under_way=workers + spare, computing=workers, workers_each=1)
    _run(medium, listener, under_way=1 + spare, computing=1, workers_each=workers)
    _run(huge, listener, under_way=1, computing=1, workers_each=workers)
