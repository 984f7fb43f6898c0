"""Lending a call's idle workers to the compiler, the first time that kernels are needed."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager

from fastrecov.engine.cores import available_cores, available_memory
from fastrecov.engine.layout import Layout
from fastrecov.kernels.compiler.ahead import compiling_ahead

_BYTES_EACH = 1 << 30  # four times what a compiling process takes, to leave room for the data
_MOST_PROCESSES = 8  # the slowest kernel is a sixth of the work, so more would only wait


@functools.cache
def _affordable() -> int:
    return int(min(available_cores(), available_memory() / _BYTES_EACH, _MOST_PROCESSES))


def on_all_cores(sections: Sequence[str], workers: int) -> AbstractContextManager[None]:
    """Within the block, up to `workers` processes compile these sections of `signatures.txt`."""
    return compiling_ahead(sections, min(workers, _affordable()) - 1)


def first_call(layout: Layout, workers: int) -> AbstractContextManager[None]:
    """The same for what `denoise` needs, with no options, for items of so many axes."""
    return on_all_cores([f"{min(len(layout.filtered_axes), 3)}-D"], workers)
