"""The cells of a table's column as numbers or labels, however they are spelled."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import AMBIGUOUS, parse_number

#: Columns that may hold text, and those whose numbers are whole.
LABELS, _WHOLE = ("particle", "type"), ("particle", "frame")


def label_text(label: object) -> str:
    """3, 3.0 and "3,0" are one label. A missing one is empty."""
    text = str(label).strip()
    if re.fullmatch(r"-?[0-9]{1,40}", text):
        return str(int(text))
    if (value := parse_number(text)) is None:
        return "" if text in ("<NA>", "NaT") else text
    return "" if math.isnan(value) else f"{value:.17g}" if value % 1 == 0 else repr(value)


class Column:
    """Collects cells as numbers. How a mark is meant may show only in a later row."""

    def __init__(self, role: str, title: str) -> None:
        self.role, self.title = role, title
        self.parts: list[np.ndarray] = []
        self.labels: dict[str, int] = {}
        #: For each mark, a line where it surely marks decimals, and a cell where it may not.
        self.decimal: dict[str, int] = {}
        self.unsure: dict[str, tuple[int, str]] = {}

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        if self.role in LABELS or self.role in _WHOLE:  # These repeat, so each is read once.
            for cell, line in zip(cells, lines, strict=True):
                if cell not in self.labels:
                    self.labels[cell] = len(self.labels)
                    if self.role not in LABELS:
                        self._number(cell, line)
            self.parts.append(np.array([self.labels[cell] for cell in cells], np.int32))
            return
        self.parts.append(self._floats(cells, lines))

    def _floats(self, cells: Sequence[str], lines: Sequence[int]) -> np.ndarray:
        text = "\n".join(cells)
        if "_" not in text and not ("," in text and "." in text):
            with suppress(ValueError):
                values = np.array(text.replace(",", ".").split("\n"), float)
                for index in range(0, len(cells), 1 + len(cells) // 50):
                    self._number(cells[index], lines[index])  # To note the mark.
                return values
        return np.array(list(map(self._number, cells, lines)))

    def _number(self, cell: str, line: int) -> float:
        cell = bare(cell)
        if (value := parse_number(cell)) is None:
            raise InputError(
                f"line {line} has {cell[:30]!r} for {self.title}, which is not a number; correct "
                "it, leave it empty, or start the line with #"
            )
        if match := AMBIGUOUS.fullmatch(cell):
            self.unsure.setdefault(match[1], (line, cell))
        elif len(marks := re.findall("[.,]", cell)) and marks.count(marks[-1]) == 1:
            self.decimal.setdefault(marks[-1], line)
        return value

    def values(self) -> tuple[np.ndarray, list[str]]:
        if not self.parts:
            raise InputError("there are no rows of numbers below its titles")
        values = np.concatenate(self.parts)
        if self.labels:
            cells = list(map(bare, self.labels))
            # Beside plain 999, the mark in 1,000 groups thousands.
            if self.role in _WHOLE and any(cell.isdigit() for cell in cells):
                cells = [re.sub("[.,]", "", c) if AMBIGUOUS.fullmatch(c) else c for c in cells]
            if self.role in LABELS:
                return coded(values, cells)
            return np.array(list(map(parse_number, cells)), float)[values], []
        for mark, (line, cell) in self.unsure.items():
            if other := self.decimal.get("." if mark == "," else ","):
                raise InputError(
                    f"the {mark!r} in {cell!r} (line {line}) may mark decimals or thousands, as "
                    f"line {other} uses the other mark; save {self.title} without grouping digits"
                )
        return values, []


def coded(indices: np.ndarray, labels: Sequence[object]) -> tuple[np.ndarray, list[str]]:
    """A column of labels, with one number for all spellings of each. The index −1 is missing."""
    names, numbers = np.unique([*map(label_text, labels), ""], return_inverse=True)
    return np.where(numbers, numbers - 1, np.nan)[indices], names[1:].tolist()


def bare(cell: str) -> str:
    return cell.strip().removeprefix("=").strip("\"' ")
