"""Tables whose signals run along the rows, as when x is on one line and y on the next."""

import numpy as np

from fastrecov.files.table.cells import Kind, Numbers, comma_votes, kind_of
from fastrecov.files.table.sheet import Sheet

_SHORTEST_SIGNAL, _FEW_ROWS = 16, 8


def _is_axis(cells: list[str]) -> bool:
    values = Numbers.parse(cells, "," if comma_votes(cells) > 0 else ".").values
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).all() or (steps < 0).all())


def rows_of_signals(sheet: Sheet) -> list[int]:
    """The rows that are signals, if the table is wide and either short or led by its x axis."""
    wide = [n for n, cells in enumerate(sheet.rows) if len(cells) >= _SHORTEST_SIGNAL]
    if not wide or len(wide) >= (width := len(sheet.rows[wide[-1]])):
        return []
    kinds = {n: [kind_of(cell) for cell in sheet.rows[n][:_SHORTEST_SIGNAL]] for n in wide}
    rows = [n for n in wide if 2 * kinds[n].count(Kind.NUMBER) > _SHORTEST_SIGNAL]
    named = [n for n in wide if 2 * kinds[n].count(Kind.TEXT) > _SHORTEST_SIGNAL]
    if not rows or named:
        return []
    is_short = len(rows) < _FEW_ROWS and width >= 4 * len(rows)
    return rows if is_short or _is_axis(sheet.rows[rows[0]]) else []


def turned(sheet: Sheet, rows: list[int]) -> Sheet:
    """A sheet that has these rows as its columns."""
    width = max(len(sheet.rows[n]) for n in rows)
    return Sheet([sheet.column(n, rows) for n in range(width)], ["\n"] * width, sheet.delimiter)


def turn_back(columns: Sheet, sheet: Sheet, rows: list[int]) -> None:
    for column, row in enumerate(rows):
        sheet.rows[row] = columns.column(column, list(range(len(sheet.rows[row]))))
