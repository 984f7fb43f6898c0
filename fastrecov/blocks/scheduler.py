"""The thread pool. No other module starts threads."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Self

Task = Callable[[], object]


class Scheduler:
    """Runs tasks on the calling thread and `workers - 1` others.

    Several threads may call `run` at once, and a task may call it too: the caller always works
    through its own tasks, so it never waits for a thread that is not free.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: threads do not survive fork

    def run(self, tasks: Iterable[Task], on_done: Callable[[int], object] | None = None) -> None:
        """Run every task, drawing each from `tasks` only when a worker is free for it.

        `on_done` gets the number finished so far, on the calling thread. After an exception
        anywhere, Ctrl-C included, no new task starts, and it is raised once the running ones end.
        """
        pending, lock, failed = iter(tasks), threading.Lock(), threading.Event()
        finished = 0

        def work(report: Callable[[int], object] | None) -> None:
            nonlocal finished
            try:
                while not failed.is_set():
                    with lock:
                        task = next(pending, None)
                    if task is None:
                        return
                    task()
                    with lock:
                        finished += 1
                    if report:
                        report(finished)
            except BaseException:
                failed.set()
                raise

        helpers: list[Future[None]] = []
        try:
            for _ in range(self.workers - 1):
                helpers.append(self._pool().submit(work, None))
            work(on_done)
        finally:
            failed.set()
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
        for helper in started:
            helper.result()
        if on_done and started:
            on_done(finished)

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
