"""Threads, forks, interrupts and long-running processes."""

import multiprocessing
import os
import signal
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

from fastrecov import fit_filter, recover
from fastrecov.solvers.fitter import Fitter
from tests import naive

FRAMES = [naive.noisy_harmonics((70, 90), seed=seed) for seed in range(4)]


def denoised(frame, workers=2):
    return recover(frame, 17, sigma=0.3, mode="overlap", workers=workers)


@pytest.fixture(scope="module")
def wanted():
    return [denoised(frame, 1) for frame in FRAMES]


def test_calls_from_several_threads_are_as_if_made_in_turn(wanted):
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(denoised, FRAMES)), wanted)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_child_process_gets_the_same_bits(wanted, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert_array_equal(pool.apply_async(denoised, FRAMES[:1]).get(100), wanted[0])


def test_one_worker_is_one_thread():
    y = naive.noisy_harmonics((200, 200))
    by_all, by_this = time.process_time(), time.thread_time()
    recover(y, workers=1)
    assert time.process_time() - by_all < 1.2 * (time.thread_time() - by_this)


@pytest.mark.skipif(os.name != "posix", reason="sends itself SIGINT")
def test_ctrl_c_stops_a_long_fit_on_another_thread_while_this_one_waits(wanted, monkeypatch):
    fit, started, finished = Fitter.fit, threading.Event(), []

    def slow_elsewhere(fitter, *arguments):
        if threading.current_thread() is threading.main_thread():
            assert started.wait(60)
            return fit(fitter, *arguments)
        started.set()
        threading.Timer(
            0.2, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT)
        ).start()
        window, origin, estimator = arguments
        finished.append(fit(fitter, window, origin, estimator._replace(rho=30.0)))  # takes minutes
        return finished[0]

    y = naive.noisy_harmonics((4000,), sigma=1e-5)
    recover(y, fit="uniform", rho=0, workers=1)  # compiles
    with monkeypatch.context() as patch:
        patch.setattr(Fitter, "fit", slow_elsewhere)
        with pytest.raises(KeyboardInterrupt):
            recover(y, fit="uniform", rho=0, workers=2)
    assert not finished
    assert_array_equal(denoised(FRAMES[0]), wanted[0])


def test_memory_and_threads_level_off_on_changing_shapes():
    y, threads = naive.noisy_harmonics((700,)), threading.active_count()

    def held_after(lengths):
        for n in lengths:
            fit_filter(y[:n], n // 2, lam=5)
            recover(y[:n], lam=5, workers=2)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        first = held_after(range(700, 550, -3))
        assert held_after(range(550, 400, -3)) < first + 100_000
    finally:
        tracemalloc.stop()
    assert threading.active_count() <= threads
