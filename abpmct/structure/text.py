"""Columns of numbers from a text file, however it was saved."""

import codecs
import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

MAX_FILE_BYTES = 5 * 2**20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_PLAIN = str.maketrans("−–‐“”’", '---""\'', "\ufeff\u200b\u200e\u200f\x1a")
# On a tie the first wins. A blank stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", ", ", "|", " ")
_COMMENT = re.compile(r"\s*\"?(#(?!N/A|DIV/0|NUM!|VALUE!)|[%!@]|//)")
_TRAILING_COMMENT = re.compile(r"\s(#(?!N/A|DIV/0|NUM!|VALUE!)|//|[%!]\s).*")
_MISSING = re.compile(r"|[+-]?nan|n/?a|n\.a\.|null|none|missing|-+|\?|\.|#[a-z/0]+[!?]?", re.I)
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(?:(?:[ed]| ?[×x*·] ?10\^?)([+-]?\d+))?", re.I)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class Row(NamedTuple):
    place: str
    cells: list[str]
    #: NaN for a cell that is marked as missing, None for text.
    numbers: list[float | None]


@dataclass(frozen=True)
class Cells:
    """The rows of data in a file, all of one width, and what stands above them."""

    rows: list[Row]
    #: The indices of the columns that hold numbers.
    numeric: list[int]
    #: Lines above the data that have a cell for each column, the nearest first.
    headers: list[list[str]]
    warnings: list[str]

    def values(self, column: int) -> np.ndarray:
        """A column, with NaN for whatever is not a number."""
        return np.array([row.numbers[column] for row in self.rows], float)

    def check(self, column: int) -> None:
        """Raise `ValueError` if a cell of this column is text or can be read in two ways."""
        marks = Counter(mark for row in self.rows for mark in row.cells[column] if mark in ".,")
        for row in self.rows:
            cell = row.cells[column]
            if row.numbers[column] is None:
                raise ValueError(
                    f"{row.place}: {cell[:40]!r} is not a number; correct it, write nan for a "
                    "missing value, or start the line with #"
                )
            if (match := _AMBIGUOUS.fullmatch(cell)) and marks[match[1]] < max(marks.values()):
                raise ValueError(
                    f"{row.place}: the {match[1]!r} in {cell!r} may mark decimals or thousands, "
                    "as other rows use the other mark; write the number like the others"
                )


def read_cells(path: Path) -> Cells:
    """Find the separator, the rows of data and the header. Raises `ValueError` or `OSError`."""
    lines = list(enumerate(re.split(r"\r*\n|\r", _decode(path)), 1))
    comments = [(number, line) for number, line in lines if _COMMENT.match(line)]
    lines = [
        (number, _TRAILING_COMMENT.sub("", line))
        for number, line in lines
        if re.search(r"\w", line) and not _COMMENT.match(line)
    ]
    sample = [line[:2000] for _, line in lines[:: 1 + len(lines) // 200]]
    separator = max(_SEPARATORS, key=lambda one: sum(_digits_read(line, one) for line in sample))
    rows = [_row(f"line {number}", _split(line, separator)) for number, line in lines]
    if len(long := [row for row in rows if _count(row) >= 20]) >= 2 and len(rows) < 20:
        rows, comments = _transposed(long), []
        lines = [(number, "\t".join(row.cells)) for number, row in enumerate(rows, 1)]
        separator = "\t"

    width, numeric = _layout(rows)
    fitting = [index for index, row in enumerate(rows) if _fits(row, width, numeric, separator)]
    if not fitting:
        raise ValueError("no row holds numbers alone; give one row for each wave number")
    first, last = fitting[0], fitting[-1]
    titles = [row.cells for row in rows[:first]]
    data = [
        _padded(row, width, separator) for row in rows[first : last + 1] if row.cells not in titles
    ]
    warnings = [
        f"{row.place} ({' '.join(row.cells)[:40]!r}) is unlike the other rows and was left out"
        for row in rows[:first][-20:] + rows[last + 1 :][:20]
        if _count(row) and all(re.search(r"\d|^$", cell) for cell in row.cells)
    ]
    above = sorted(line for line in lines[:first] + comments if line[0] < lines[first][0])
    headers = [_header(line, separator, width) for _, line in reversed(above[-50:])]
    return Cells(data, numeric, list(filter(None, headers)), warnings)


def _decode(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise ValueError(f"the file is larger than {MAX_FILE_BYTES >> 20} MiB; use wider bins")
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8")
    for name, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if encoding == "utf-8" and len(high_bytes) * 0.9 < high_bytes.count(0) < len(raw) * 0.55:
            encoding = name
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in all code pages, so a wrong guess can only spoil a title.
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise ValueError("this is not a text file; save the table as CSV, or give arrays")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line and len(separator) == 1 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    # Spreadsheets guard text with ' or ="...".
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def parse_number(cell: str) -> float | None:
    """A cell's value, with a point or a comma for decimals; NaN if missing and None if text."""
    if not (match := _NUMBER.fullmatch(cell) if len(cell) < 100 else None):
        if re.fullmatch(r"[+-]?inf(inity)?", cell, re.I):
            return float(cell)
        return math.nan if _MISSING.fullmatch(cell) else None
    sign, digits, exponent = match.groups()
    if not _AMBIGUOUS.fullmatch(digits) and (grouped := _GROUPED.fullmatch(digits)):
        digits = re.sub(r"\D", "", grouped[1]) + (grouped[3] or "")
    try:
        return float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")
    except ValueError:
        return None


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _digits_read(line: str, separator: str) -> float:
    """How much of a line a separator turns into numbers; more if they are few and long."""
    cells = _split(line, separator)
    if len(cells) < 2:
        return 0
    numbers = [cell for cell in cells if _is_number(parse_number(cell))]
    return sum(sum(map(str.isdigit, cell)) - 0.5 for cell in numbers)


def _row(place: str, cells: list[str]) -> Row:
    return Row(place, cells, list(map(parse_number, cells)))


def _count(row: Row) -> int:
    return sum(map(_is_number, row.numbers))


def _transposed(rows: list[Row]) -> list[Row]:
    """A table with one line for q and one for S."""
    if len({len(row.cells) for row in rows}) > 1:
        sizes = ", ".join(f"{row.place} has {len(row.cells)}" for row in rows)
        raise ValueError(f"the lines must have equally many values, but {sizes}")
    columns = zip(*(row.cells for row in rows), strict=True)
    return [_row(f"column {number}", list(cells)) for number, cells in enumerate(columns, 1)]


def _layout(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and which of them are numbers."""
    rows = [row for row in rows if _count(row)]
    if not rows:
        raise ValueError("the file holds no numbers; give one row for each wave number")
    ((width, _),) = Counter(len(row.cells) for row in rows).most_common(1)
    if width > 1000:
        raise ValueError(f"{rows[0].place} has {width} cells; give one row for each wave number")
    counts = Counter(i for row in rows for i in range(width) if _is_number(_at(row, i)))
    numeric = [i for i in range(width) if counts[i] > len(rows) / 4]
    if len(numeric) < 2:
        row = rows[len(rows) // 2]
        raise ValueError(
            f"there is only one column of numbers ({row.place} is {' '.join(row.cells)[:40]!r}), "
            "so there are no wave numbers; give q and the value in two columns"
        )
    return width, numeric


def _at(row: Row, column: int) -> float | None:
    return row.numbers[column] if column < len(row.numbers) else math.nan


def _misaligned(row: Row, width: int, separator: str) -> bool:
    """Whether one cannot tell which cell belongs to which column."""
    gap = separator == " " and 1 < len(row.cells) < width and None not in row.numbers
    return gap or _is_number(_at(row, width))


def _fits(row: Row, width: int, numeric: list[int], separator: str) -> bool:
    values = [_at(row, column) for column in numeric]
    complete = None not in values and any(map(_is_number, values))
    return complete and not _misaligned(row, width, separator)


def _padded(row: Row, width: int, separator: str) -> Row:
    if _misaligned(row, width, separator):
        raise ValueError(
            f"{row.place} has {len(row.cells)} cells and the others have {width}; write nan for a "
            "missing value, and use one separator and one decimal mark"
        )
    cells, numbers = row.cells + [""] * width, row.numbers + [math.nan] * width
    return Row(row.place, cells[:width], numbers[:width])


def _header(line: str, separator: str, width: int) -> list[str]:
    """The names of the columns, if this line may be them."""
    line = re.sub(r"^[#%!/ ]*(col\w*s? ?:)?", "", line[:5000], flags=re.I)
    without_units = re.sub(r" [\[(].*?[\])]", "", line)
    for one in (separator, ",", " "):
        for text in (line, without_units):
            if len(cells := _split(text, one)) == width:
                return cells
    return []
