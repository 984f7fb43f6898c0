"""Which arrays to take from a file that holds several."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from fastrecov.checks import Argument
from fastrecov.files.document import FileError

_LISTED = 8
_DATASET = Argument("dataset")


def _listing(shapes: Mapping[str, Sequence[int]]) -> str:
    names = sorted(shapes, key=lambda name: -len(shapes[name]))
    listed = [f"{name} ({' x '.join(map(str, shapes[name]))})" for name in names[:_LISTED]]
    return ", ".join(listed) + (f" and {len(names) - _LISTED} more" if names[_LISTED:] else "")


def choose(
    shapes: Mapping[str, Sequence[int]], wanted: str | None, marked: Sequence[str] = ()
) -> list[str]:
    """The names that match `wanted`, or else those `marked` by the file, or the obvious one."""
    if not shapes:
        raise FileError("holds no array of numbers")
    if wanted is not None:
        pattern = wanted.strip("/")
        found = [pattern] if pattern in shapes else [n for n in shapes if fnmatchcase(n, pattern)]
        if not found:
            raise FileError(f"has no array {wanted}: ", _DATASET, f" may be {_listing(shapes)}")
        return found
    if marked:
        return list(marked)
    ranks = {name: sum(length > 1 for length in shape) for name, shape in shapes.items()}
    # An image comes before the tables of its coordinates, and a signal before single numbers.
    found = [name for name, rank in ranks.items() if rank >= min(2, max(ranks.values()))]
    if len(found) > 1:
        raise FileError("holds several arrays: choose with ", _DATASET, f" from {_listing(shapes)}")
    return found
