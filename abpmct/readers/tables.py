"""The reader of tables in text files: from lines to rows of cells, and from cells to numbers.

It streams, so a table may be larger than memory. Which rows and columns hold the data is for its
callers to say: `structure.columns` for S(q) and c(q), and `trajectories.tracks` for tracking.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import AMBIGUOUS, decoded, is_number, parse_number, plain

# On a tie the first wins. A blank stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", ", ", "|", " ")
COMMENT = re.compile(r"\s*\"?(#(?!N/A|DIV/0|NUM!|VALUE!)|[%!@]|//)")
_TRAILING_COMMENT = re.compile(r"\s(#(?!N/A|DIV/0|NUM!|VALUE!)|//|[%!]\s).*")
#: A quoted cell that goes on for more characters than this was never closed.
_LONGEST_QUOTE = 2**13


class TextRow(NamedTuple):
    """The cells of one row, which starts in the line with this number."""

    line: int
    cells: list[str]
    #: It is False for a last line without a line feed, which may have been cut off.
    ended: bool = True


def read_lines(raw_lines: Iterable[bytes]) -> Iterator[tuple[int, str]]:
    """Number and decode the lines of a text whose encoding extends ASCII."""
    for number, raw in enumerate(raw_lines, 1):
        # Exports of a fixed width pad texts with NUL, and old editors end a file with Ctrl-Z.
        raw = raw.replace(b"\0", b"").replace(b"\x1a", b"")
        yield number, raw.decode() if raw.isascii() else plain(decoded(raw))


def read_rows(
    lines: Iterator[tuple[int, str]], separator: str, free_text: bool
) -> Iterator[TextRow]:
    """Split the lines into cells, and skip blank lines and comments.

    With `free_text`, cells may hold people's notes. A quoted cell may then go on in the next line,
    and a comment follows a row only after a # outside quotes.
    """
    for number, line in lines:
        ended, line = line[-1:] in "\r\n", line.rstrip("\r\n")
        if not line[:1].isalnum() and not has_cells(line):
            continue
        if not free_text:
            cells = split_cells(uncommented(line), separator)
        elif '"' in line:
            cells = split_cells(_with_quotes_closed(number, line, lines, separator), separator)
        else:  # Most rows of a large table come here, so their cells are left untrimmed.
            line = uncommented(line) if " #" in line else line
            cells = line.split(None if separator == " " else separator)
        yield TextRow(number, cells, ended)


def _with_quotes_closed(
    number: int, line: str, following: Iterator[tuple[int, str]], separator: str
) -> str:
    while line.count('"') % 2 and f'{separator}"' in separator + line:
        if (more := next(following, None)) is None:
            break
        if len(line := f"{line} {more[1].rstrip()}") > _LONGEST_QUOTE:
            raise InputError(f"a quote in line {number} is not closed")
    return line.replace("\r", " ")


def has_cells(line: str) -> bool:
    """Tell whether a line is neither blank, nor a rule, nor a comment."""
    return bool(re.search(r"\w", line)) and not COMMENT.match(line)


def uncommented(line: str) -> str:
    return _TRAILING_COMMENT.sub("", line)


def separator_of(lines: Sequence[str]) -> str:
    """Find the separator that makes the most of these lines into numbers."""
    sample = [line[:2000] for line in lines[:: 1 + len(lines) // 200]]
    return max(_SEPARATORS, key=lambda one: sum(_digits_read(line, one) for line in sample))


def _digits_read(line: str, separator: str) -> float:
    """Score how much of a line a separator turns into numbers. Few long ones score best."""
    cells = split_cells(line, separator)
    if len(cells) < 2:
        return 0
    numbers = [cell for cell in cells if is_number(parse_number(cell))]
    return sum(sum(map(str.isdigit, cell)) - 0.5 for cell in numbers)


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line and len(separator) == 1 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [trimmed(cell) for cell in cells]


def trimmed(cell: str) -> str:
    """Remove blanks, quotes and the ="..." with which spreadsheets guard a text."""
    return cell.strip().removeprefix("=").strip("\"' ")


class NumberColumn:
    """Collects a column's cells as numbers, with NaN for those that are marked as missing.

    The mark in 1,002 stands for decimals, unless another cell surely uses the point for them. The
    column is then refused. If its numbers are known to be `small`, the commoner mark is trusted.
    """

    def __init__(self, title: str, small: bool = False, counted_in: str = "line") -> None:
        self.title, self.small, self.counted_in = title, small, counted_in
        self.parts: list[np.ndarray] = []
        self.marks: Counter[str] = Counter()
        #: For each mark, these hold a line where it surely marks decimals, and one of doubt.
        self.decimal: dict[str, int] = {}
        self.unsure: dict[str, tuple[int, str]] = {}

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        text = "\n".join(cells)
        points, commas = text.count("."), text.count(",")
        self.marks.update({".": points, ",": commas})
        if "_" not in text and not (points and commas):
            with suppress(ValueError):  # NumPy reads the usual spellings, and much faster.
                self.parts.append(np.array(text.replace(",", ".").split("\n"), float))
                for index in range(0, len(cells), 1 + len(cells) // 50):
                    self._note_mark(trimmed(cells[index]), lines[index])
                return
        self.parts.append(np.array(list(map(self.number, cells, lines))))

    def number(self, cell: str, line: int) -> float:
        """Read one cell, or raise `InputError` if it is text."""
        cell = trimmed(cell)
        if (value := parse_number(cell)) is None:
            raise InputError(
                f"{self.counted_in} {line} has {cell[:30]!r} for {self.title}, which is not a "
                "number; correct it, write nan for a missing value, or start the line with #"
            )
        self._note_mark(cell, line)
        return value

    def _note_mark(self, cell: str, line: int) -> None:
        if match := AMBIGUOUS.fullmatch(cell):
            self.unsure.setdefault(match[1], (line, cell))
        elif len(marks := re.findall("[.,]", cell)) and marks.count(marks[-1]) == 1:
            self.decimal.setdefault(marks[-1], line)

    def values(self) -> np.ndarray:
        for mark, (line, cell) in self.unsure.items():
            other = "." if mark == "," else ","
            trusted = self.small and self.marks[mark] >= self.marks[other]
            if other in self.decimal and not trusted:
                raise InputError(
                    f"{self.counted_in} {line}: the {mark!r} in {cell!r} may mark decimals or "
                    f"thousands, as {self.counted_in} {self.decimal[other]} uses the other mark; "
                    f"save {self.title} with one decimal mark and without grouping digits"
                )
        return np.concatenate(self.parts)


class LabelColumn:
    """Collects a column whose cells repeat, as those of tracks and frames do. Each is read once."""

    def __init__(self, title: str, whole: bool, numeric: bool) -> None:
        #: `whole` says that its numbers have no decimals, and `numeric` that it holds no text.
        self.whole, self.numbers = whole, NumberColumn(title) if numeric else None
        self.parts: list[np.ndarray] = []
        self.indices: dict[str, int] = {}
        self.names: list[str] = []

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            if cell not in self.indices:
                self.indices[cell] = len(self.indices)
                if self.numbers:
                    self.numbers.number(cell, line)
        self.parts.append(np.array([self.indices[cell] for cell in cells], np.int32))

    def values(self) -> np.ndarray:
        """Return the numbers of a numeric column. Of any other, return indices into `names`."""
        indices, cells = np.concatenate(self.parts), list(map(trimmed, self.indices))
        # Beside a plain 999, the mark in 1,000 groups thousands.
        if self.whole and any(cell.isdigit() for cell in cells):
            cells = [re.sub("[.,]", "", c) if AMBIGUOUS.fullmatch(c) else c for c in cells]
        if self.numbers:
            return np.array(list(map(parse_number, cells)), float)[indices]
        values, self.names = numbered_labels(indices, cells)
        return values


def numbered_labels(indices: np.ndarray, labels: Sequence[object]) -> tuple[np.ndarray, list[str]]:
    """Give all spellings of a label one number, and list the labels. The index −1 becomes NaN."""
    names, numbers = np.unique([*map(label_text, labels), ""], return_inverse=True)
    return np.where(numbers, numbers - 1, np.nan)[indices], names[1:].tolist()


def label_text(label: object) -> str:
    """Spell a label so that 3, 3.0 and "3,0" are the same, and a missing one is empty."""
    text = str(label).strip()
    if re.fullmatch(r"-?[0-9]{1,40}", text):
        return str(int(text))
    if (value := parse_number(text)) is None:
        return "" if text in ("<NA>", "NaT") else text
    if math.isnan(value):
        return ""
    return f"{value:.17g}" if value % 1 == 0 else repr(value)
