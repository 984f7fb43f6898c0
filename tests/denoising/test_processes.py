"""Threads, forks, interrupts and long-running processes."""

import _thread
import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

from fastrecov import Denoiser, denoise
from tests.denoising.samples import noisy, waves

FRAMES = [noisy(waves((96, 96)), 1, seed).astype(np.float32) for seed in range(4)]


@pytest.fixture(scope="module")
def wanted():
    return [denoise(frame, workers=1) for frame in FRAMES]


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_a_denoiser_gives_the_bits_of_denoise_whatever_it_did_before(wanted, workers):
    with Denoiser(workers=workers) as denoiser:
        denoiser(noisy(waves((130, 110))))
        assert_array_equal([denoiser(frame) for frame in FRAMES], wanted)
    assert_array_equal(pickle.loads(pickle.dumps(denoiser))(FRAMES[0]), wanted[0])


def test_calls_from_several_threads_are_as_if_made_in_turn(wanted):
    with Denoiser(workers=2) as denoiser, ThreadPoolExecutor(4) as pool:
        for function in (denoise, denoiser):
            assert_array_equal(list(pool.map(function, FRAMES * 2)), wanted * 2)


def send_result(denoiser, pipe):
    pipe.send([denoiser(FRAMES[0]), denoise(FRAMES[1])])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_child_process_gets_the_same_bits(wanted, method):
    context = multiprocessing.get_context(method)
    ours, theirs = context.Pipe()
    with Denoiser(workers=2) as denoiser:
        denoiser(noisy(waves((400, 400))))  # so that its thread is alive at the fork
        child = context.Process(target=send_result, args=(denoiser, theirs), daemon=True)
        child.start()
        assert ours.poll(60)
        assert_array_equal(ours.recv(), wanted[:2])
    child.join(10)
    assert child.exitcode == 0


def test_joblib(wanted):
    assert_array_equal(joblib.Parallel(2)(map(joblib.delayed(Denoiser()), FRAMES)), wanted)


def test_one_worker_is_one_thread_and_settings_are_left_alone():
    y = noisy(waves((300, 300)))
    denoise(y, workers=1)
    settings = threadpoolctl.threadpool_info(), dict(os.environ), np.geterr()
    by_all, by_this = time.process_time(), time.thread_time()
    denoise(y, workers=1)
    assert time.process_time() - by_all < 1.2 * (time.thread_time() - by_this)
    assert (threadpoolctl.threadpool_info(), dict(os.environ), np.geterr()) == settings


REFUSED_UNDER_A_CAP = """
import resource, numpy as np, fastrecov
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
try:
    fastrecov.denoise(np.broadcast_to(np.uint8(1), (32_700, 32_700)))
except ValueError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_result_that_only_just_does_not_fit_is_refused_too():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each reserves address space
    line = [sys.executable, "-c", REFUSED_UNDER_A_CAP]
    assert "limit of 4.3 GB" in subprocess.check_output(
        line, text=True, timeout=60, env=environment
    )


def test_denoising_data_without_lines_does_not_import_fftw():
    code = "import sys, fastrecov; fastrecov.denoise([1] * 200 + [5] * 97, 1); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fastrecov.denoising.pipeline" in modules
    assert "pyfftw" not in modules


def fail():
    raise RuntimeError


@pytest.mark.parametrize(
    ("stop", "error"), [(_thread.interrupt_main, KeyboardInterrupt), (fail, RuntimeError)]
)
@pytest.mark.parametrize("shape", [(1, 700, 700), (40, 96, 96)])
def test_an_interrupt_stops_the_work_and_the_next_call_works(wanted, shape, stop, error):
    y, calls = noisy(np.zeros(shape, np.float32)), []

    def progress(done, total):
        calls.append(done / total)
        if done:
            stop()

    with Denoiser(workers=2, axes=(-2, -1)) as denoiser:
        with pytest.raises(error):
            denoiser(y, progress=progress)
        assert calls[-1] < 0.5
        assert_array_equal(denoiser(FRAMES[0]), wanted[0])


@pytest.mark.parametrize("kept", [False, True], ids=["denoise", "Denoiser"])
def test_memory_and_threads_level_off_on_changing_shapes(kept):
    function, y = (
        Denoiser(effort="fast") if kept else lambda y: denoise(y, effort="fast"),
        FRAMES[0],
    )

    def held_after(sides):
        for rows in sides:
            for columns in (40, 23, 7):
                function(y[:rows, :columns])
        gc.collect()
        return tracemalloc.get_traced_memory()[0], threading.active_count()

    held_after([90, 7])
    tracemalloc.start()
    try:
        (memory, threads), later = held_after(range(60, 8, -8)), held_after(range(59, 8, -8))
    finally:
        tracemalloc.stop()
    assert later[0] - memory < 200_000
    assert later[1] <= threads


def test_denoise_leaves_no_threads_or_buffers_behind():
    y = noisy(waves((500, 500)))
    denoise(y, effort="fast")
    threads = set(threading.enumerate())
    gc.disable()
    tracemalloc.start()
    try:
        denoise(y, effort="fast", workers=3)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert held < y.nbytes / 4
    assert set(threading.enumerate()) <= threads
