"""Writes `signatures.txt` from what the public calls use. This is `make signatures`."""

import multiprocessing
from collections.abc import Iterable

from fastrecov.kernels.compiler import dispatcher, signatures
from fastrecov.precompile import calls

_HEADER = "# Written by `make signatures`. See compiler/signatures.py.\n"


def used() -> list[str]:
    """The kernels that this process has called from Python so far."""
    return list(dict.fromkeys(signatures.describe(*call) for call in dispatcher.called))


def _used_by(sections: Iterable[str]) -> list[str]:
    calls.run(sections)
    return used()


def used_afresh(sections: Iterable[str]) -> list[str]:
    """In a new process, since only a kernel's first call is seen.

    Fill the cache first. A kernel that was compiled for another one's sake is never seen at all.
    """
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_used_by, (list(sections),))


def write() -> None:
    calls.run(calls.SECTIONS)
    text, earlier = _HEADER, set()
    for name in calls.SECTIONS:
        lines = used_afresh([name])
        if not name.endswith("-D"):  # these are only ever compiled together with those before
            lines = [line for line in lines if line not in earlier]
        earlier.update(lines)
        text += "\n".join(["", f"[{name}]", *lines, ""])
    signatures.LISTING.write_text(text)


if __name__ == "__main__":
    write()
