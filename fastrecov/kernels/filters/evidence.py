"""Deciding which bumps in the estimated noise are no chance, and giving them back to the result.

Peaks of one search, sign and height make a class, and are judged together. That lowers the bar
where many are wrong, and shows an error that they share even if it is too faint to see in one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastrecov.kernels.compiler.jit import lane_kernel, lane_subroutine
from fastrecov.kernels.filters.bumps import (
    HEIGHT,
    NORMS,
    SEARCH,
    STRENGTH,
    WEAKEST,
    Bumps,
    Item,
    Items,
    fit_and_subtract,
    measure,
    squared_tilt,
    subtract_level,
)
from fastrecov.kernels.lanes.vector import Floats, Offsets

Table = NDArray[np.float64]

HEIGHTS = 12  # classes of each sign, in steps of √2. The first and the last stay empty
# Rows of the tallies, which have a column for each class.
_PEAKS, _OF_SIZE, _SUMS, _OVERLAPS, _SHARED, _SUSPECTS = 0, 1, 2, 3, 4, 5
TALLIES = 9  # suspects have a row for each of these faults:
_INVENTED, _SHRUNK, _DISPLACED, _LOST = 0, 1, 2, 3
# Columns of the list of suspects. One is confirmed if its group surely has NEEDED members.
_BUMP, _GROUP, _NEEDED, _PRIORITY = 0, 1, 2, 3
SUSPECT_COLUMNS = 4
_FEWEST_SHARING = 6
# Picking peaks biases a mean strength by up to this much, which a large class would take as proof.
_BIAS, _LARGE_CLASS = 0.5, 150


class Rules(NamedTuple):
    """Strengths are in σ."""

    of_result: int  # how many searches are of the result. These come first
    looks: Floats  # for each search of the noise: its independent places, at strength 1
    dimensions: Offsets  # for each search: along how many axes it smooths
    overlap: float  # times a bump's squared norm: its mean correlation with one placed at random
    faintest: float  # peak of the result
    false_shares: Floats  # for each fault: the share of false alarms in a group
    weights: Floats  # for each fault: its part in the budget below
    error_share: float  # of the result's squared error: the budget for other false alarms
    least_error: float  # in that budget
    invented_factor: float  # an invented peak is found where noise backs it, so it is worse
    shrunk_by_chance: Floats  # by height: the result's own noise makes its peaks look shrunk


@lane_subroutine
def _class_of(rules: Rules, bump: Bumps) -> int:
    first, height = 2 * HEIGHTS * int(bump[SEARCH]), bump[HEIGHT]
    if bump[SEARCH] >= rules.of_result:
        return first
    step = math.log2(max((height / rules.faintest) ** 2, 1.0))
    return first + HEIGHTS * (height > 0) + 1 + int(min(step, HEIGHTS - 3))


@lane_subroutine
def _list_suspects(
    rules: Rules, bumps: Bumps, classes: Offsets, allowed: float, tallies: Table, suspects: Table
) -> int:
    count = 0
    for index in range(len(bumps)):
        bump, search = bumps[index], int(bumps[index, SEARCH])
        of_result, dimensions = search < rules.of_result, rules.dimensions[search]
        for tilted in range(1 + of_result):
            squared = squared_tilt(bump) if tilted else bump[STRENGTH] ** 2
            if not squared > (1 + 1.25 * tilted) * WEAKEST**2:
                continue
            size, group, fault = math.sqrt(squared), classes[index], _LOST
            if tilted:  # the tail of a χ² is that much heavier than a Gaussian's
                group, fault = 2 * HEIGHTS * search, _DISPLACED
                looks = tallies[_OF_SIZE, group] * 2.3 * size ** (dimensions - 1.0)
            elif of_result:
                looks = tallies[_PEAKS, group]
                fault = _INVENTED if bump[STRENGTH] * bump[HEIGHT] < 0 else _SHRUNK
            else:
                looks = rules.looks[search] * size ** (1.0 * dimensions)
            by_chance = looks * math.exp(-0.5 * squared) / (math.sqrt(2 * math.pi) * size)
            suspect, count = suspects[count], count + 1
            suspect[_BUMP], suspect[_GROUP] = index, (_SUSPECTS + fault) * tallies.shape[1] + group
            suspect[_NEEDED] = (
                by_chance - rules.weights[fault] * allowed / squared
            ) / rules.false_shares[fault]
            suspect[_PRIORITY] = size + of_result
            tallies[_SUSPECTS + fault, group] += 1
    return count


@lane_subroutine
def _confirm(suspects: Table, tallies: Table) -> float:
    """Benjamini and Hochberg's rule in each group, with a margin for the scatter of a count.

    Drops suspects, by a priority of 0, until all that are left pass. Returns the highest priority.
    """
    dropped, highest = True, 0.0
    while dropped:
        dropped, highest = False, 0.0
        for index in range(len(suspects)):
            suspect = suspects[index]
            if suspect[_PRIORITY]:
                row, column = divmod(int(suspect[_GROUP]), tallies.shape[1])
                members = tallies[row, column]
                if max(members - 1.5 * math.sqrt(members), 0.0) < suspect[_NEEDED]:
                    dropped, suspect[_PRIORITY], tallies[row, column] = True, 0.0, members - 1
                highest = max(highest, suspect[_PRIORITY])
    return highest


@lane_subroutine
def _tally_shared(
    rules: Rules, bumps: Bumps, classes: Offsets, first: int, bar: float, tallies: Table
) -> bool:
    """The error that each class from `first` shares, if any: alone, or with those beside it.

    It goes in the row _SHARED. Returns whether there is one.
    """
    counts, sums, errors, found = tallies[_PEAKS], tallies[_SUMS], tallies[_SHARED], False
    overlaps = tallies[_OVERLAPS]
    for k in range(first, first + HEIGHTS):
        counts[k] = sums[k] = overlaps[k] = 0.0
    for index in range(len(bumps)):
        if first <= classes[index] < first + HEIGHTS:
            counts[classes[index]] += 1
            sums[classes[index]] += bumps[index, STRENGTH]
            overlaps[classes[index]] += rules.overlap * bumps[index, NORMS] ** 2
    sign = 1.0 if first % (2 * HEIGHTS) else -1.0
    for k in range(first + 1, first + HEIGHTS - 1):
        beside, errors[k] = counts[k - 1] + counts[k + 1], 0.0
        for weight in (0.0, 0.5):
            count = counts[k] + weight * beside
            lost = sign * (sums[k] + weight * (sums[k - 1] + sums[k + 1]))
            repeats = 1 + overlaps[k] + weight * (overlaps[k - 1] + overlaps[k + 1])
            deviation = math.sqrt((counts[k] + weight**2 * beside) * repeats)
            excess = max(-lost, lost - rules.shrunk_by_chance[k - first] * count)
            biased = count > _LARGE_CLASS and abs(lost) < _BIAS * count
            if counts[k] and count >= _FEWEST_SHARING and not biased and excess > bar * deviation:
                lost *= rules.invented_factor if lost < 0 else 1.0
                errors[k], found = sign * lost / (count * repeats), True
                break
    return found


@lane_subroutine
def _restore_shared(
    rules: Rules, item: Item, bumps: Bumps, classes: Offsets, allowed: float, tallies: Table
) -> None:
    """For the peaks of one search. Bumps that went back since may have cured them: look again."""
    start = 2 * HEIGHTS * int(bumps[0, SEARCH])
    bar = math.sqrt(-2 * math.log(min(allowed, 0.2)))  # chance adds about `allowed` beyond it
    for first in range(start, start + 2 * HEIGHTS, HEIGHTS):
        for confirmed in range(2):
            if not _tally_shared(rules, bumps, classes, first, bar, tallies):
                break
            for index in range(len(bumps)):
                if first <= classes[index] < first + HEIGHTS:
                    if not confirmed:
                        measure(item, bumps[index])
                    elif tallies[_SHARED, classes[index]]:
                        error = tallies[_SHARED, classes[index]]
                        subtract_level(item, bumps[index], error, 0.25 * error**2)


@lane_kernel
def restore_features(
    rules: Rules,
    items: Items,
    noise: Floats,
    probe: Floats,
    variance: Floats,
    found: Bumps,
    counts: Offsets,
    levels: Floats,
    classes: Offsets,
    tallies: Table,
    suspects: Table,
) -> None:
    """Take out of `noise` the bumps that each item's evidence confirms.

    `found`, `counts` and `levels` are from `find_peaks`. The last three are scratch.
    """
    for number in range(items.origins.size):
        deviation = math.sqrt(max(levels[number, 1], 1.0))  # more only if σ was put too low
        item = Item(items, items.origins[number], deviation, noise, probe, variance)
        bumps = found[number, : counts[number]]
        for row in range(TALLIES):
            for column in range(tallies.shape[1]):
                tallies[row, column] = 0.0
        in_use = 0
        for index in range(len(bumps)):
            measure(item, bumps[index])
            classes[index] = _class_of(rules, bumps[index])
            in_use += tallies[_PEAKS, classes[index]] == 0
            tallies[_PEAKS, classes[index]] += 1
            tallies[_OF_SIZE, 2 * HEIGHTS * int(bumps[index, SEARCH])] += 1
        allowed = max(rules.error_share * levels[number, 0], rules.least_error) / max(in_use, 1)
        listed = suspects[: _list_suspects(rules, bumps, classes, allowed, tallies, suspects)]
        bar = min(_confirm(listed, tallies), 1e6)
        while bar > 2:  # strongest first, near enough
            bar *= 0.85
            for k in range(len(listed)):
                index = int(listed[k, _BUMP])
                if listed[k, _PRIORITY] > bar and classes[index] >= 0:
                    fit_and_subtract(item, bumps[index])
                    classes[index] = -1
        start = 0
        for end in range(1, len(bumps) + 1):
            search = bumps[start, SEARCH]
            if search < rules.of_result and (end == len(bumps) or bumps[end, SEARCH] != search):
                _restore_shared(rules, item, bumps[start:end], classes[start:end], allowed, tallies)
                start = end
