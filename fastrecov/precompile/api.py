"""`warmup`."""

from fastrecov.engine.compiling import on_all_cores
from fastrecov.engine.cores import available_cores
from fastrecov.precompile import calls


def warmup(all: bool = False) -> None:
    """Load the kernels of `denoise` now, so that no later call waits for them.

    Those that are neither packaged nor cached are compiled, on every core, and cached if a folder
    is writable. Call it as a service starts, or before forking workers.

    Parameters
    ----------
    all : bool
        Also those of every other public function, and of `fastrecov.kernels`.

    Examples
    --------
    >>> import fastrecov
    >>> fastrecov.warmup()
    """
    sections = [name for name in calls.SECTIONS if all or name != "all"]
    with on_all_cores(sections, available_cores()):
        calls.run(sections)
