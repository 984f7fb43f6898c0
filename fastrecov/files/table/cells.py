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
        r"(?P<exponent>[eE][-+]?\d+|[dD][-+]\d+)?)(?:\s?[%€])?"
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−EDd", "-eee", "," + _GROUPING),
    ",": str.maketrans("−,EDd", "-.eee", "." + _GROUPING),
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
    decimals: int  # the most of any cell without an exponent
    digits: int  # the most significant ones of any cell
    exponents: float  # the share of the numbers that have one

    @classmethod
    def parse(cls, cells: Sequence[str], point: str) -> Self:
        values, decimals, digits, exponents = np.full(len(cells), np.nan), 0, 0, 0
        for row, cell in enumerate(cells):
            if match := _NUMBERS[point].fullmatch(content(cell)):
                number = match["number"].translate(_TO_PYTHON[point])
                values[row] = float(number)
                mantissa, has_exponent, _ = number.partition("e")
                digits = max(digits, len(mantissa.replace(".", "").lstrip("+-0")))
                if has_exponent:
                    exponents += 1
                else:
                    decimals = max(decimals, len(mantissa.partition(".")[2]))
        share = exponents / max(1, int(np.count_nonzero(~np.isnan(values))))
        return cls(values, point, decimals, digits, share)

    @property
    def are_whole(self) -> bool:
        """R spells a round number as 1e+05, even among counts."""
        has_fractions = (np.modf(self.values)[0][np.isfinite(self.values)] != 0).any()
        return not (self.decimals or self.exponents >= 0.5 or has_fractions)

    @property
    def step(self) -> float:
        """The worth of the last digit that is printed of the largest number."""
        largest = np.abs(self.values[np.isfinite(self.values)]).max(initial=0)
        by_digits = 10.0 ** (np.floor(np.log10(largest or 1)) + 1 - self.digits)
        return float(by_digits if self.exponents else max(by_digits, 10.0**-self.decimals))

    def format(self, dtype: np.dtype[np.generic] | None) -> str:
        """Whole numbers stay whole. Others get two more digits, to hold what was gained."""
        if dtype.kind in "iu" if dtype else self.are_whole:
            return "z.0f"
        if self.exponents:
            digits = min(max(self.digits + 2, 7), 17)
            return f"z.{digits - 1}e" if self.exponents >= 0.5 else f"z.{digits}g"
        return f"z.{self.decimals + 2}f" if self.decimals < 13 else ""

    def respell(self, cell: str, number: str) -> str:
        """`cell` with another number, and its own quotes, padding, symbols and exponent letter."""
        match = _NUMBERS[self.point].fullmatch(content(cell))
        if match is None:  # a gap takes the number, and other text stays
            gap, number = content(cell), number.replace(".", self.point)
            filled = cell.replace(gap, number, 1) if gap else number
            return filled if kind_of(cell) is Kind.MISSING else cell
        number = number.replace(".", self.point).replace("e", (match["exponent"] or "e")[0])
        return cell.replace(match["number"], number, 1)
