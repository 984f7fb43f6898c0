"""What the benchmarks share."""

import os
import time

# CI only checks that the benchmarks still run, on tiny inputs.
SMALL = os.environ.get("FASTRECOV_BENCH_SMALL") == "1"


def seconds(job, repeats=4):
    """The quickest of several runs, so that the first may compile and plan."""
    quickest = float("inf")
    for _ in range(1 if SMALL else repeats):
        start = time.perf_counter()
        job()
        quickest = min(quickest, time.perf_counter() - start)
    return quickest


def in_turns(jobs, rounds):
    """The quickest run of each. They take turns, so that a slow spell does not fall on one."""
    times = [[seconds(job, 1) for job in jobs] for _ in range(1 if SMALL else rounds)]
    return [min(column) for column in zip(*times, strict=True)]
