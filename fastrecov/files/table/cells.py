"""What one cell holds, and how a column spells its numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Self

import numpy as np
from numpy.typing import NDArray

_GROUPING = " '’\u00a0\u202f"
_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s?[ap]m)?(?:\s?(?:z|utc|gmt|[+-]\d\d:?\d\d))?"
_DAY = (
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{4}[-/]\d\d|\d\d?/\d{4}"
    rf"|(?:\d\d?\.?[- ])?{_MONTH}[- ](?:\d\d?,? )?\d{{2,4}}"
)
_DATE = re.compile(rf"(?:{_DAY})(?:(?:,?\s+|T){_CLOCK})?|{_CLOCK}", re.IGNORECASE)


def _number_pattern(point: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+"
    return re.compile(
        r"[$€£]?"
        rf"(?P<number>[-+−]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+)"
        r"(?P<exponent>[eE][-+]?\d+)?)(?:\s?[%€])?"
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _GROUPING),
    ",": str.maketrans("−,", "-.", "." + _GROUPING),
}


class Kind(Enum):
    MISSING, NUMBER, DATE, TEXT = range(4)


def content(cell: str) -> str:
    """A cell without its padding and quotes."""
    return cell.strip().strip('"').strip()


def kind_of(cell: str) -> Kind:
    text = content(cell)
    if _NUMBERS["."].fullmatch(text) or _NUMBERS[","].fullmatch(text):
        return Kind.NUMBER
    if text.lower() in _MISSING:
        return Kind.MISSING
    return Kind.DATE if _DATE.fullmatch(text) else Kind.TEXT


def comma_votes(cells: Sequence[str]) -> int:
    """How many more of these cells are numbers with a decimal comma than with a point."""
    texts = [content(cell) for cell in cells]
    return sum(bool(_NUMBERS[","].fullmatch(t)) - bool(_NUMBERS["."].fullmatch(t)) for t in texts)


@dataclass(frozen=True)
class Numbers:
    """A column's values, with NaN for any cell that is not a number, and its way to spell them."""

    values: NDArray[np.float64]
    point: str
    decimals: int
    has_exponents: bool

    @classmethod
    def parse(cls, cells: Sequence[str], point: str) -> Self:
        values, decimals, has_exponents = np.full(len(cells), np.nan), 0, False
        for row, cell in enumerate(cells):
            if match := _NUMBERS[point].fullmatch(content(cell)):
                number = match["number"].translate(_TO_PYTHON[point])
                values[row] = float(number)
                decimals = max(decimals, len(number.lower().partition("e")[0].partition(".")[2]))
                has_exponents |= bool(match["exponent"])
        return cls(values, point, decimals, has_exponents)

    def format(self, dtype: np.dtype[np.generic] | None) -> str:
        """Whole numbers stay whole. Others get two more digits, to hold what was gained."""
        whole = dtype.kind in "iu" if dtype else not (self.decimals or self.has_exponents)
        if whole:
            return "z.0f"
        if self.has_exponents:
            return f"z.{min(max(self.decimals + 2, 6), 16)}e"
        return f"z.{self.decimals + 2}f" if self.decimals < 13 else ""

    def respell(self, cell: str, number: str) -> str:
        """`cell` with another number, and its own quotes, padding and symbols."""
        match = _NUMBERS[self.point].fullmatch(content(cell))
        assert match is not None
        return cell.replace(match["number"], number.replace(".", self.point), 1)
