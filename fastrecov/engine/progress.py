"""The `progress` argument: nothing, a bar, or the caller's function."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

Progress = bool | Callable[[int, int], object] | None


def check_progress(progress: object) -> None:
    if not (progress is None or isinstance(progress, bool | np.bool_) or callable(progress)):
        raise TypeError(
            f"progress must be True, False or a function of (done, total), not {progress!r}"
        )


@contextlib.contextmanager
def tracking(progress: Progress, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function of the samples done. Reports only rise, and end at `total` on success."""
    with contextlib.ExitStack() as stack:
        report = progress if callable(progress) else None
        if report is None and progress:
            from tqdm.auto import tqdm

            class Bar(tqdm):
                monitor_interval = 0  # or tqdm leaves a thread running

            bar = stack.enter_context(Bar(total=total, unit=" samples", unit_scale=True))

            def report(done: int, _: int) -> None:
                bar.update(done - bar.n)

        reported = -1

        def advance(done: int) -> None:
            nonlocal reported
            if report is not None and done > reported:
                reported = done
                report(done, total)

        advance(0)
        yield advance
        advance(total)
