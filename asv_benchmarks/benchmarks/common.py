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
