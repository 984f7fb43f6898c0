import threading
import time
from functools import partial

import pytest

from fastrecov.engine import scheduler as scheduling
from fastrecov.engine.scheduler import Scheduler


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_every_task_runs_once_with_few_in_flight(workers):
    ran, reports = [], []

    def tasks():
        for k in range(200):
            assert k - len(ran) <= workers
            yield partial(ran.append, k)

    with Scheduler(workers) as scheduler:
        scheduler.run(tasks(), lambda done: reports.append((done, threading.get_ident())))
    assert sorted(ran) == list(range(200))
    assert reports[-1][0] == 200
    assert {thread for _, thread in reports} == {threading.get_ident()}


def test_tasks_run_at_once_and_the_first_on_the_caller():
    meeting, threads = threading.Barrier(3, timeout=10), {}

    def meet(k):
        threads[k] = threading.get_ident()
        meeting.wait()

    with Scheduler(3) as scheduler:
        scheduler.run([partial(meet, k) for k in range(3)])
    assert threads[0] == threading.get_ident()
    assert len(set(threads.values())) == 3


@pytest.mark.parametrize(
    ("costs", "chosen"), [({1: 1, 2: 2}, 1), ({1: 4, 2: 2, 4: 3}, 2), ({1: 6, 2: 3, 4: 2, 6: 1}, 6)]
)
def test_short_tasks_get_the_number_of_threads_that_was_quickest(monkeypatch, costs, chosen):
    ran, reports, rounds, run = [], [], [], Scheduler._run

    def recorded(self, tasks, on_done, threads):
        rounds.append((len(tasks), threads))
        run(self, tasks, on_done, threads)

    monkeypatch.setattr(Scheduler, "_run", recorded)
    monkeypatch.setattr(scheduling, "perf_counter", lambda: sum(n * costs[t] for n, t in rounds))
    with Scheduler(6) as scheduler:
        scheduler.run_short([partial(ran.append, k) for k in range(200)], reports.append)
    assert sorted(ran) == list(range(200))
    assert reports == sorted(reports)
    assert (reports[-1], rounds[-1][1]) == (200, chosen)


def test_nested_runs_do_not_deadlock():
    ran = []
    with Scheduler(2) as scheduler:
        inner = partial(scheduler.run, [partial(ran.append, 1)] * 10)
        scheduler.run([inner] * 10)
    assert len(ran) == 100


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("order", [1, -1], ids=["on the caller", "on a helper"])
def test_a_failure_ends_nested_runs_and_the_next_run_works(error, order):
    started, ran = threading.Event(), []

    def fail():
        assert started.wait(10)
        raise error

    def step():
        started.set()
        ran.append(time.sleep(0.001))

    with Scheduler(2) as scheduler:
        with pytest.raises(error):
            scheduler.run([fail, partial(scheduler.run, [step] * 5000)][::order])
        stopped_at = len(ran)
        scheduler.run([step] * 3)
    assert len(ran) == stopped_at + 3 < 5000


def test_closing_ends_the_threads():
    before = set(threading.enumerate())
    with Scheduler(4) as scheduler:
        scheduler.run([partial(time.sleep, 0.001)] * 8)
        assert set(threading.enumerate()) - before
    assert not set(threading.enumerate()) - before
