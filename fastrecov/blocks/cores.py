"""How many cores this process may use."""

import numbers
import os


def resolve_workers(workers: object) -> int:
    """Check a public `workers` argument, and turn None into a count."""
    if workers is None:
        return len(os.sched_getaffinity(0))
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if int(workers) < 1:
        raise ValueError(f"workers must be at least 1, or None for every core, not {workers}")
    return int(workers)
