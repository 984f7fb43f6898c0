"""The thread pool. No other module starts threads."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from functools import partial
from time import perf_counter
from typing import Self, TypeVar

Task = Callable[[], object]
Report = Callable[[int], object]
Value = TypeVar("Value")

_TRIAL_TASKS = 3  # for each thread

_enclosing: "ContextVar[_Run | None]" = ContextVar("enclosing", default=None)


class _Abandoned(BaseException):
    """Unwinds a task whose enclosing run has failed. No `except Exception` should stop it."""


class _Run:
    """The tasks of one call of `Scheduler.run`, and how far they have got."""

    def __init__(self, tasks: Iterable[Task]) -> None:
        self._pending, self._lock, self._parent = iter(tasks), threading.Lock(), _enclosing.get()
        self.finished = 0
        self.error: BaseException | None = None

    def abandoned(self) -> bool:
        parent = self._parent
        return parent is not None and (parent.error is not None or parent.abandoned())

    def draw(self) -> Task | None:
        if self.abandoned():
            raise _Abandoned
        with self._lock:
            return None if self.error is not None else next(self._pending, None)

    def fail(self, error: BaseException) -> None:
        if self.error is None or isinstance(error, KeyboardInterrupt):
            self.error = error

    def work(self, first: Task | None = None, on_done: Report | None = None) -> None:
        token = _enclosing.set(self)
        try:
            task = first or self.draw()
            while task is not None:
                task()
                with self._lock:
                    self.finished += 1
                if on_done:
                    on_done(self.finished)
                task = self.draw()
        except BaseException as error:
            self.fail(error)
        finally:
            _enclosing.reset(token)


class Scheduler:
    """Runs tasks on the calling thread and `workers - 1` others.

    Several threads may call `run` at once, and a task may call it too: the caller always works
    through its own tasks, so it never waits for a thread that is not free.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: threads do not survive fork

    def run(self, tasks: Iterable[Task], on_done: Report | None = None) -> None:
        """Run every task, drawing each from `tasks` only when a worker is free for it.

        The first task runs on the calling thread, and so does `on_done`, which gets the number
        finished so far. After an exception anywhere, Ctrl-C included, no new task starts, here or
        in any run nested in these tasks, and it is raised once the running ones end.
        """
        wanted = min(self.workers, len(tasks)) if isinstance(tasks, Sized) else self.workers
        self._run(tasks, on_done, wanted)

    def run_short(self, tasks: Sequence[Task], on_done: Report | None = None) -> None:
        """`run` for many like tasks that spend much of their time in Python.

        Threads that fight over the interpreter's lock are slower than one. So time a few tasks on
        twice as many threads each round, and give the rest to the number that was quickest.
        """
        done = 0

        def seconds_each(count: int, threads: int) -> float:
            nonlocal done
            start, before, part = perf_counter(), done, tasks[done : done + count]
            self._run(part, (lambda n: on_done(before + n)) if on_done else None, threads)
            done += len(part)
            return (perf_counter() - start) / count

        seconds_each(1, 1)  # may compile
        threads, quickest = 1, seconds_each(_TRIAL_TASKS, 1)
        while threads < self.workers and done < len(tasks):
            more = min(2 * threads, self.workers)
            if (each := seconds_each(_TRIAL_TASKS * more, more)) > quickest:
                break
            threads, quickest = more, each
        if done < len(tasks):
            seconds_each(len(tasks) - done, threads)

    def _run(self, tasks: Iterable[Task], on_done: Report | None, wanted: int) -> None:
        run = _Run(tasks)
        first = run.draw()
        helpers: list[Future[None]] = []
        try:
            with contextlib.suppress(RuntimeError):  # no new threads, as at interpreter exit
                helpers.extend(self._pool().submit(run.work) for _ in range(wanted - 1))
            run.work(first, on_done)
            helpers = _join(helpers)
        except BaseException as interrupt:
            run.fail(interrupt)
            _join(helpers)
        if run.error is not None:
            raise run.error
        if on_done and helpers:
            on_done(run.finished)

    def _pool(self) -> ThreadPoolExecutor:
        process = os.getpid()
        if process not in self._pools:
            self._pools.setdefault(process, ThreadPoolExecutor(self.workers - 1, "fastrecov"))
        return self._pools[process]

    def close(self) -> None:
        """End the threads. A later `run` starts new ones."""
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _join(helpers: list[Future[None]]) -> list[Future[None]]:
    """Wait for the helpers that have started, and return them. The rest never will."""
    started = [helper for helper in helpers if not helper.cancel()]
    if started:
        wait(started)
    return started


def gathered(jobs: Sequence[Callable[[], Value]], scheduler: Scheduler) -> list[Value]:
    """Run the jobs as tasks, and return their results in order."""
    results: dict[int, Value] = {}

    def run(number: int) -> None:
        results[number] = jobs[number]()

    scheduler.run([partial(run, number) for number in range(len(jobs))])
    return [results[number] for number in range(len(jobs))]
