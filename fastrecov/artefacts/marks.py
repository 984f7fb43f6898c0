"""The kinds of flaw, as they are marked sample by sample."""

from enum import IntEnum


class Mark(IntEnum):
    SOUND = 0
    MISSING = 1  # not finite, or masked
    DEAD = 2  # without noise of its own
    OUTLIER = 3  # a single sample
    GROUP = 4  # a pulse or a track
    LINE = 5  # a faulty line, or a pixel that is hot in every frame
    STEP = 6  # the first samples after a step, which are sound
