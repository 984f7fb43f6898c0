"""Where the data is in a sheet: below which headings, and in which rows."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from fastrecov.files.document import FileError
from fastrecov.files.table.cells import Kind, content, kind_of
from fastrecov.files.table.sheet import Sheet

_TYPED = (Kind.NUMBER, Kind.DATE)
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error
_SAMPLED_ROWS = 2000
_CONVINCING_RUN = 8  # rows of data; a preamble may hold a few that look the same
_HEADING_ROWS = 3  # names may have units or another row between them and the data


@dataclass(frozen=True)
class Layout:
    kinds: list[Kind]  # of each column
    headings: list[list[str]]  # the rows above the data, nearest first
    rows: list[int]  # of data
    mixed: list[int]  # columns of text that hold many numbers

    def names(self, column: int) -> list[str]:
        return [content(row[column]) for row in self.headings if column < len(row)]

    def label(self, column: int) -> str:
        return next((repr(name) for name in self.names(column)[:1] if name), str(column + 1))


def _is_blank(cells: list[str]) -> bool:
    return not any(map(content, cells)) or _COMMENT.match(cells[0]) is not None


def _census(rows: list[list[str]]) -> list[Counter[Kind]]:
    """What each column holds in its later half, where no title can outvote a short table."""
    sample = rows[:: len(rows) // _SAMPLED_ROWS + 1]
    counts = []
    for cells in itertools.zip_longest(*sample, fillvalue=""):
        found = [kind for kind in map(kind_of, cells) if kind is not Kind.MISSING]
        counts.append(Counter[Kind](found[len(found) // 2 :]))
    return counts


def _fit(cells: list[str], kinds: list[Kind]) -> tuple[int, int]:
    """How many cells are the number or date that their column holds, and how many are not."""
    found = [
        (kind_of(cell), kind) for cell, kind in zip(cells, kinds, strict=False) if kind in _TYPED
    ]
    matches = sum(own is kind for own, kind in found)
    return matches, sum(own is not Kind.MISSING for own, _ in found) - matches


def _is_numbered_heading(cells: list[str]) -> bool:
    """pandas heads unnamed columns with 0, 1, 2 and so on."""
    names = [content(cell) for cell in cells if content(cell)]
    return names == [str(number) for number in range(len(names))]


def _decimals(cell: str) -> int:
    found = re.search(r"[.,](\d*)", cell)
    return len(found[1]) if found else 0


def _is_count_line(cells: list[str], below: list[list[str]]) -> bool:
    """Whether whole numbers such as "200 2" describe the rows below, and are not one of them."""
    counts = [content(cell) for cell in cells if content(cell)]
    if len(below) < _CONVINCING_RUN or not all(count.isdecimal() for count in counts):
        return False
    width = sum(bool(content(cell)) for cell in below[0])
    if str(len(below)) in counts and (len(counts) != width or str(width) in counts):
        return True
    # A program that prints a fixed number of decimals would have printed them here too.
    for cell, *column in zip(cells, *below[: 4 * _CONVINCING_RUN], strict=False):
        if content(cell) and len(found := set(map(_decimals, column))) == 1 and found != {0}:
            return True
    return False


def _first_data_row(rows: list[list[str]], kinds: list[Kind]) -> int:
    start, run = None, 0
    for number, cells in enumerate(rows):
        matches, clashes = _fit(cells, kinds)
        if not clashes:
            start, run = number if start is None else start, run + 1
            if run == _CONVINCING_RUN:
                break
        elif start is not None:
            # Among data, a row of text is a heading, unless it is one bad value of a lone column.
            lone = len(kinds) == 1 and number - start > 1
            if not matches and not lone and len(rows) - number > max(run, 2):
                start = None
            run = 0
    if start is None:
        raise FileError("has no rows of numbers")
    while _fit(rows[start], kinds)[0] == 0 and start + 1 < len(rows):
        start += 1
    while (
        start and len(rows[start - 1]) == len(rows[start]) and _fit(rows[start - 1][:1], kinds)[0]
    ):
        start -= 1  # a row with a time and a bad value
    return start + (start == 0 and len(rows) > 1 and _is_numbered_heading(rows[0]))


def _is_note(cells: list[str], kinds: list[Kind]) -> bool:
    """A total, a remark or a repeated heading: text where a time or a number should start a row."""
    starts_with_text = not content(cells[0])[:1].isdigit() and kind_of(cells[0]) is Kind.TEXT
    return starts_with_text and kinds[0] in _TYPED and len(kinds) > 1


def find_layout(sheet: Sheet) -> Layout:
    filled = [number for number, cells in enumerate(sheet.rows) if not _is_blank(cells)]
    rows = [sheet.rows[number] for number in filled]
    census = _census(rows)
    kinds = [max(Kind, key=counts.__getitem__) for counts in census]
    if Kind.NUMBER not in kinds:
        raise FileError("has no column of numbers")
    start = _first_data_row(rows, kinds)
    headings = rows[:start][: -_HEADING_ROWS - 1 : -1]
    start += _is_count_line(rows[start], rows[start + 1 :])
    data = filled[start:]
    while len(data) > 1 and _is_note(sheet.rows[data[-1]], kinds):
        data.pop()
    data = [n for n in data if not _is_note(sheet.rows[n], kinds) or _fit(sheet.rows[n], kinds)[0]]
    if len(kinds) == 1 and data[-1] - data[0] < 1.5 * len(data):
        data = list(range(data[0], data[-1] + 1))  # an empty line is an empty cell
    mixed = [n for n, c in enumerate(census) if c[Kind.NUMBER] < c[Kind.TEXT] < 5 * c[Kind.NUMBER]]
    return Layout(kinds, headings, data, mixed)
