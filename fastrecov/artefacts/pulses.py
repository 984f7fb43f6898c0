"""Pulses and steps in signals. `kernels/filters/pulses.py` says how they are told."""

import numpy as np

from fastrecov.artefacts.groups import RARE
from fastrecov.artefacts.marks import UNITS, Mark, Search
from fastrecov.kernels.filters.pulses import LONGEST, find_breaks

_APART = 256  # samples, on average. Steps that come oftener are a square wave or a sawtooth
_FEW = 4  # steps are rare in a record of any length


def set_pulses_aside(search: Search) -> None:
    """Steps are subtracted, so that the filters see one record."""
    count, length = search.planes.shape
    for part, unit in zip(search.parts, UNITS, strict=False):
        room = count * (length // 32 + _FEW)
        rows, jumps = np.empty((room, 3), np.int64), np.empty(room)
        found = find_breaks(np.require(part, np.float32, ["C", "W", "A"]), rows, jumps)
        (items, starts, ends), jumps = rows[:found].T, jumps[:found]
        for item in sorted(set(items.tolist())):
            pulses, steps = (items == item) & (ends > starts), (items == item) & (ends == starts)
            if (ends - starts)[pulses].sum() <= max(RARE * length, LONGEST):
                for start, end in zip(starts[pulses].tolist(), ends[pulses].tolist(), strict=True):
                    alone = end == start + 1
                    search.mark((item, slice(start, end)), Mark.OUTLIER if alone else Mark.GROUP)
                    if not alone:
                        search.count(item * length + start, Mark.GROUP)
            if 0 < np.count_nonzero(steps) <= max(length / _APART, _FEW):
                rises = np.zeros(length)
                rises[starts[steps]] = jumps[steps]
                search.subtract_scene(item, unit * np.cumsum(rises))
                search.mark((item, starts[steps]), Mark.STEP)
                search.count(item * length + starts[steps], Mark.STEP)
