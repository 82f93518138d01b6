"""Columns of numbers from a text file, however it was saved."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import (
    AMBIGUOUS,
    COMMENT,
    TRAILING_COMMENT,
    encoding_of,
    is_number,
    parse_number,
    plain,
    separator_of,
    split_cells,
)
from abpmct.results.findings import Finding, finding

MAX_FILE_BYTES = 5 * 2**20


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
    #: All the lines above the data, the nearest first.
    titles: list[str]
    findings: list[Finding]

    def values(self, column: int) -> np.ndarray:
        """A column, with NaN for whatever is not a number."""
        return np.array([row.numbers[column] for row in self.rows], float)

    def check(self, column: int) -> None:
        """Raise `InputError` if a cell of this column is text or can be read in two ways."""
        marks = Counter(mark for row in self.rows for mark in row.cells[column] if mark in ".,")
        for row in self.rows:
            cell = row.cells[column]
            if row.numbers[column] is None:
                raise InputError(
                    f"{row.place}: {cell[:40]!r} is not a number; correct it, write nan for a "
                    "missing value, or start the line with #"
                )
            if (match := AMBIGUOUS.fullmatch(cell)) and marks[match[1]] < max(marks.values()):
                raise InputError(
                    f"{row.place}: the {match[1]!r} in {cell!r} may mark decimals or thousands, "
                    "as other rows use the other mark; write the number like the others"
                )


def read_cells(path: Path) -> Cells:
    """Find the separator, the rows of data and the header. Raises `InputError` or `OSError`."""
    lines = list(enumerate(re.split(r"\r*\n|\r", _decode(path)), 1))
    comments = [(number, line) for number, line in lines if COMMENT.match(line)]
    lines = [
        (number, TRAILING_COMMENT.sub("", line))
        for number, line in lines
        if re.search(r"\w", line) and not COMMENT.match(line)
    ]
    separator = separator_of([line for _, line in lines])
    rows = [_row(f"line {number}", split_cells(line, separator)) for number, line in lines]
    if len(long := [row for row in rows if _count(row) >= 20]) >= 2 and len(rows) < 20:
        rows, comments = _transposed(long), []
        lines = [(number, "\t".join(row.cells)) for number, row in enumerate(rows, 1)]
        separator = "\t"

    width, numeric = _layout(rows)
    fitting = [index for index, row in enumerate(rows) if _fits(row, width, numeric, separator)]
    if not fitting:
        raise InputError("no row holds numbers alone; give one row for each wave number")
    first, last = fitting[0], fitting[-1]
    titles = [row.cells for row in rows[:first]]
    data = [
        _padded(row, width, separator) for row in rows[first : last + 1] if row.cells not in titles
    ]
    warnings = [
        finding("table_line_left_out", place=row.place, text=" ".join(row.cells)[:40])
        for row in rows[:first][-20:] + rows[last + 1 :][:20]
        if _count(row) and all(re.search(r"\d|^$", cell) for cell in row.cells)
    ]
    above = sorted(line for line in lines[:first] + comments if line[0] < lines[first][0])
    texts = [line[:5000] for _, line in reversed(above[-50:])]
    headers = [_header(line, separator, width) for line in texts]
    return Cells(data, numeric, list(filter(None, headers)), texts, warnings)


def _decode(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than {MAX_FILE_BYTES >> 20} MiB; use wider bins")
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in all code pages, so a wrong guess can only spoil a title.
        text = raw.decode("cp1252" if encoding == "utf-8" else encoding, "replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("this is not a text file; save the table as CSV, or give arrays")
    return plain(text)


def _row(place: str, cells: list[str]) -> Row:
    return Row(place, cells, list(map(parse_number, cells)))


def _count(row: Row) -> int:
    return sum(map(is_number, row.numbers))


def _transposed(rows: list[Row]) -> list[Row]:
    """A table with one line for q and one for S."""
    if len({len(row.cells) for row in rows}) > 1:
        sizes = ", ".join(f"{row.place} has {len(row.cells)}" for row in rows)
        raise InputError(f"the lines must have equally many values, but {sizes}")
    columns = zip(*(row.cells for row in rows), strict=True)
    return [_row(f"column {number}", list(cells)) for number, cells in enumerate(columns, 1)]


def _layout(rows: list[Row]) -> tuple[int, list[int]]:
    """The usual number of cells in a row of data, and which of them are numbers."""
    rows = [row for row in rows if _count(row)]
    if not rows:
        raise InputError("the file holds no numbers; give one row for each wave number")
    ((width, _),) = Counter(len(row.cells) for row in rows).most_common(1)
    if width > 1000:
        raise InputError(f"{rows[0].place} has {width} cells; give one row for each wave number")
    counts = Counter(i for row in rows for i in range(width) if is_number(_at(row, i)))
    numeric = [i for i in range(width) if counts[i] > len(rows) / 4]
    if len(numeric) < 2:
        row = rows[len(rows) // 2]
        raise InputError(
            f"there is only one column of numbers ({row.place} is {' '.join(row.cells)[:40]!r}), "
            "so there are no wave numbers; give q and the value in two columns"
        )
    return width, numeric


def _at(row: Row, column: int) -> float | None:
    return row.numbers[column] if column < len(row.numbers) else math.nan


def _misaligned(row: Row, width: int, separator: str) -> bool:
    """Whether one cannot tell which cell belongs to which column."""
    gap = separator == " " and 1 < len(row.cells) < width and None not in row.numbers
    return gap or is_number(_at(row, width))


def _fits(row: Row, width: int, numeric: list[int], separator: str) -> bool:
    values = [_at(row, column) for column in numeric]
    complete = None not in values and any(map(is_number, values))
    return complete and not _misaligned(row, width, separator)


def _padded(row: Row, width: int, separator: str) -> Row:
    if _misaligned(row, width, separator):
        raise InputError(
            f"{row.place} has {len(row.cells)} cells and the others have {width}; write nan for a "
            "missing value, and use one separator and one decimal mark"
        )
    cells, numbers = row.cells + [""] * width, row.numbers + [math.nan] * width
    return Row(row.place, cells[:width], numbers[:width])


def _header(line: str, separator: str, width: int) -> list[str]:
    """The names of the columns, if this line may be them."""
    line = re.sub(r"^[#%!/ ]*(col\w*s? ?:)?", "", line, flags=re.I)
    without_units = re.sub(r" [\[(].*?[\])]", "", line)
    for one in (separator, ",", " "):
        for text in (line, without_units):
            if len(cells := split_cells(text, one)) == width:
                return cells
    return []
