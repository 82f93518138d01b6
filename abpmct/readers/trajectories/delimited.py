"""The columns of a large table in a text file, however it was saved."""

import math
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice, product
from typing import NamedTuple

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import (
    COMMENT,
    TRAILING_COMMENT,
    is_number,
    parse_number,
    plain,
    separator_of,
    split_cells,
)
from abpmct.readers.trajectories.cells import Column, bare
from abpmct.readers.trajectories.rows import LONGEST_LINE
from abpmct.readers.trajectories.source import naturally
from abpmct.readers.trajectories.streams import File, decoded
from abpmct.results.findings import finding

#: The titles are looked for among so many lines, and rows are converted so many at a time.
_HEAD, _BATCH = 300, 4096
_BINARY = re.compile(rb"[\x01-\x08]")


@dataclass
class Table:
    """Columns by their roles. NaN is a missing value; labels are indices into `names`."""

    columns: dict[str, np.ndarray]
    names: dict[str, list[str]]
    #: What the header says of each column: its title, and any lines below that.
    titles: dict[str, str]


#: Takes the titles and gives the column of each role. Raises `InputError` if it cannot.
Chooser = Callable[[Sequence[str]], Mapping[str, int]]


def _lines(file: File) -> Generator[tuple[int, str], None, None]:
    with file.open() as stream:
        for number, raw in enumerate(iter(lambda: stream.readline(LONGEST_LINE), b""), 1):
            if len(raw) == LONGEST_LINE or _BINARY.search(raw := raw.rstrip(b"\0\x1a")):
                raise InputError(
                    f"line {number} is not one of a table. Known are GSD, text dumps of LAMMPS, "
                    "XYZ, .npy, .npz, and tables with titles that are saved as text"
                )
            if not number % _BATCH:
                file.report()
            raw = raw.replace(b"\0", b"")  # Exports of a fixed width pad texts with it.
            yield number, raw.decode() if raw.isascii() else plain(decoded(raw))


class _Row(NamedTuple):
    line: int
    cells: list[str]
    #: False for a last line without a line feed.
    ended: bool


@dataclass(frozen=True)
class _Header:
    separator: str
    titles: list[str]
    #: The column of each role.
    at: Mapping[str, int]
    #: Whether a first column without a title counts the rows.
    counted: bool = False

    def is_data(self, cells: Sequence[str]) -> bool:
        """A row of data has numbers for x and y, or for its frame if those are missing."""
        x, y, frame = (
            parse_number(bare(cells[index])) if index < len(cells) else math.nan
            for index in (self.at["x"], self.at["y"], self.at.get("frame", self.at.get("time", 0)))
        )
        return (is_number(x) and is_number(y)) or (is_number(frame) and (x, y) != (None, None))

    def with_row_names(self, cells: Sequence[str]) -> "_Header":
        """R gives the names of the rows no title."""
        if len(cells) == len(self.titles) + 1 and cells[-1].strip() and cells[0] in ("1", "0"):
            at = {role: index + 1 for role, index in self.at.items()}
            return _Header(self.separator, ["", *self.titles], at, counted=True)
        return self


def _header(head: list[str], choose: Chooser) -> tuple[int, _Header]:
    """The first line whose titles name all that is needed, and its index."""
    likely = separator_of([line for line in head if not COMMENT.match(line)])
    refusal, widest = None, 1
    for separator, (index, line) in product((likely, *",;\t"), enumerate(head)):
        titles = split_cells(line := re.sub(r"^(#|%|//)+ *", "", line), separator)
        if separator == " " and '"' not in line:  # A unit in brackets is no column.
            titles = re.split(r"\s+(?![\s\[(])", line.strip())
        if sum(is_number(parse_number(title)) for title in titles) > len(titles) / 2:
            continue
        try:
            return index, _Header(separator, titles, choose(titles))
        except ValueError as error:
            if (width := sum(map(bool, titles))) > widest:
                refusal, widest = error, width
    raise refusal or ValueError(
        "it is no GSD file, LAMMPS dump or XYZ file, and no table with a line of titles such as "
        "frame, particle, x, y"
    )


def _rows(lines: Iterator[tuple[int, str]], separator: str) -> Iterator[_Row]:
    for number, line in lines:
        ended, line = line[-1:] in "\r\n", line.rstrip("\r\n")
        if not line[:1].isalnum() and (COMMENT.match(line) or not re.search(r"\w", line)):
            continue
        if '"' not in line:
            line = TRAILING_COMMENT.sub("", line) if " #" in line else line
            yield _Row(number, line.split(None if separator == " " else separator), ended)
            continue
        # A quoted cell may go on in the next lines.
        while line.count('"') % 2 and f'{separator}"' in separator + line:
            if (more := next(lines, None)) is None:
                break
            if len(line := f"{line} {more[1].rstrip()}") > LONGEST_LINE // 8:
                raise InputError(f"a quote in line {number} is not closed")
        yield _Row(number, split_cells(line.replace("\r", " "), separator), ended)


def _data(rows: Iterator[_Row], header: _Header, file: File) -> Iterator[_Row]:
    """The rows of data, each with a cell for every role."""
    titles, x, needed = header.titles, header.at["x"], max(header.at.values()) + 1
    # Empty cells at the end of a row may be left out, if a separator would have marked them.
    fewest = len(titles) if header.separator == " " else needed
    recent: deque[list[str]] = deque(maxlen=20)
    stray = None
    for row in rows:
        cells = row.cells
        if not row.ended and _is_cut(cells, recent, needed):
            file.reader.warn(finding("file_cut_off", cause="row", file=file.name, line=row.line))
            return
        if len(cells) != len(titles) or not cells[x][-1:].isdigit():
            if not header.is_data(cells):
                if list(map(bare, cells[:needed])) != titles[:needed]:
                    stray = stray or row
                continue
            if len(cells) < fewest or any(map(bare, cells[len(titles) :])):
                raise InputError(
                    f"line {row.line} has {len(cells)} cells and there are {len(titles)} titles; "
                    "keep to one separator, which is not the decimal mark"
                )
        if stray:  # Below the table it would be a summary, but here it is damage.
            raise InputError(
                f"line {stray.line} ({header.separator.join(stray.cells)[:40]!r}) has no numbers "
                "for x and y; correct it, or start it with #"
            )
        if header.counted and recent and naturally(cells[0]) <= naturally(recent[-1][0]):
            raise InputError("its rows have one cell more than it has titles; add the missing one")
        recent.append(cells)
        yield row
    if stray:
        file.reader.warn(finding("text_below_table", file=file.name, line=stray.line))


def _is_cut(cells: list[str], before: Sequence[list[str]], needed: int) -> bool:
    """Whether a file's last row has lost cells or digits, to judge by the rows before it."""
    if not before or len(cells) < min(map(len, before)):
        return bool(before)
    shortest = min(len(row[-1].lstrip("-")) for row in before)
    return len(cells) == needed and len(cells[-1].lstrip("-")) < shortest


def read_table(file: File, choose: Chooser) -> Table:
    with closing(_lines(file)) as lines:
        head = list(islice(lines, _HEAD))
        start, header = _header([line.rstrip("\r\n") for _, line in head], choose)
        said = {role: header.titles[index] for role, index in header.at.items()}
        columns = {role: Column(role, title) for role, title in said.items()}
        rows = _rows(chain(head[start + 1 :], lines), header.separator)
        for first in islice(rows, _HEAD):
            if header.with_row_names(first.cells).is_data(first.cells):
                break
            if sum(is_number(parse_number(bare(cell))) for cell in first.cells) > 1:
                break  # It is damaged, which is said below.
            # TrackMate has more titles, and then the units.
            for role, index in header.at.items():
                said[role] = " ".join([said[role], *first.cells[index : index + 1]])
        else:
            raise InputError("there are no rows of numbers below its titles")
        header = header.with_row_names(first.cells)
        data = _data(chain([first], rows), header, file)
        while batch := list(islice(data, _BATCH)):
            numbers = [row.line for row in batch]
            for role, index in header.at.items():
                columns[role].add([row.cells[index] for row in batch], numbers)
    table = Table({}, {}, said)
    for role, column in columns.items():
        table.columns[role], table.names[role] = column.values()
    return table
