"""A text file as rows of cells, cut so that joining them again gives back the same bytes.

The standard library's reader forgets quotes, padding and line ends, so it cannot do that.
"""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fastrecov.files.document import FileError
from fastrecov.files.table.cells import Kind, kind_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = "\t;|, "  # a tie goes to the first
_QUOTED = r'[ ]*"(?:[^"]|"")*"[ ]*'
_SNIFFED_CHARACTERS = 20_000
_FEWEST_NUMBERS = 16


def _decode(content: bytes) -> tuple[bytes, str, str]:
    """The byte order mark, the encoding and the text."""
    mark = next((mark for mark in _MARKS if content.startswith(mark)), b"")
    head = content[:200]
    if mark:
        encoding = _MARKS[mark]
    elif head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content[len(mark) :].decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise FileError(f"is truncated, or is not the {encoding} text that it seems") from None
        # Whichever code page it really is, this one gives every byte back.
        encoding, text = "latin-1", content[len(mark) :].decode("latin-1")
    if "\0" in text.rstrip("\0"):
        raise FileError("is not a text file, whatever its suffix says")
    return mark, encoding, text


def _split(text: str, delimiter: str) -> tuple[list[list[str]], list[str]]:
    """The cells of each row, and its line end."""
    if '"' not in text and delimiter != " ":
        parts = re.split(r"(\r*\n|\r)", text)
        return [line.split(delimiter) for line in parts[::2]], [*parts[1::2], ""]
    mark = re.escape(delimiter)
    # Columns that are aligned with spaces keep all but one of those as padding.
    plain = r"[ ]*[^ \r\n]*" if delimiter == " " else rf"[^{mark}\r\n]*"
    rows: list[list[str]] = [[]]
    ends = []
    for cell, end in re.findall(rf"({_QUOTED}|{plain})({mark}|\r*\n|\r|\Z)", text):
        rows[-1].append(cell)
        if end != delimiter:
            ends.append(end)
            if not end:
                break
            rows.append([])
    return rows, ends


def _delimiter(text: str) -> str:
    """The one that turns most of the text into numbers and dates."""
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        return declared[1]
    middle = max(0, len(text) // 2 - _SNIFFED_CHARACTERS)  # past any long preamble
    sample = text[text.find("\n", middle) + 1 if middle else 0 :][: 2 * _SNIFFED_CHARACTERS]

    def score(delimiter: str) -> int:
        rows, _ = _split(sample, delimiter)
        if 2 * sum(len(row) > 1 for row in rows) < sum(row != [""] for row in rows):
            rows = []
        typed = [c for row in rows for c in row if kind_of(c) in (Kind.NUMBER, Kind.DATE)]
        return sum(len(cell.strip()) for cell in typed)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    if any(scores[delimiter] for delimiter in _DELIMITERS[:-1]):
        scores[" "] //= 2  # spaces also part the numbers in labels and dates
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_one_column_with_commas(text):
        return ";"
    return best if scores[best] else ","


def _is_one_column_with_commas(text: str) -> bool:
    """Rows such as 3,14 under a single heading are one number each, not two."""
    lines = [line for line in text[:_SNIFFED_CHARACTERS].splitlines() if line.strip()]
    headings = [line for line in lines[:-1] if kind_of(line) is Kind.TEXT]
    return 0 < len(headings) < len(lines) / 2 and not any("," in line for line in headings)


def looks_like_table(path: Path) -> bool:
    """Whether most lines at the end of a file are mostly numbers, as those of notes are not."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - _SNIFFED_CHARACTERS) // 4 * 4)
            text = _decode(file.read())[2]
    except FileError:
        return False
    lines = [re.split(r"[\s;|,]+", line.strip()) for line in text.splitlines() if line.strip()]
    typed = [sum(kind_of(cell) is not Kind.TEXT for cell in cells) for cells in lines]
    counts = [n for n, cells in zip(typed, lines, strict=True) if 2 * n > len(cells)]
    return 2 * len(counts) > len(lines) and sum(counts) >= _FEWEST_NUMBERS


@dataclass
class Sheet:
    rows: list[list[str]]
    line_ends: list[str]
    delimiter: str
    mark: bytes = b""
    encoding: str = "utf-8"

    @classmethod
    def parse(cls, content: bytes, delimiter: str | None = None) -> Self:
        mark, encoding, text = _decode(content)
        delimiter = delimiter or _delimiter(text)
        return cls(*_split(text, delimiter), delimiter, mark, encoding)

    def column(self, column: int, rows: list[int]) -> list[str]:
        return [cells[column] if column < len(cells := self.rows[row]) else "" for row in rows]

    def with_delimiter(self, delimiter: str) -> None:
        for cells in self.rows:
            for column, cell in enumerate(cells):
                if delimiter in cell and not re.fullmatch(_QUOTED, cell):
                    cells[column] = '"' + cell.replace('"', '""') + '"'
        self.delimiter = delimiter

    def to_bytes(self) -> bytes:
        lines = zip(self.rows, self.line_ends, strict=True)
        text = "".join(self.delimiter.join(cells) + end for cells, end in lines)
        return self.mark + text.encode(self.encoding)
