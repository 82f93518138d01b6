"""Finding the wave numbers and the values in a table of S(q) or c(q).

Such a table need have no titles, so its data are recognized as the block of rows that hold numbers.
"""

import io
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from abpmct.errors import InputError
from abpmct.readers import tables
from abpmct.readers.tables import NumberColumn, TextRow
from abpmct.readers.text import encoding_of, is_number, parse_number, transcode
from abpmct.results.findings import Finding, finding
from abpmct.structure.table import PEAK_RANGE

MAX_FILE_BYTES = 5 * 2**20
_NAMES = {
    "q": re.compile(r"[qk](σ|sigma|d)?|wave(number|vector)s?"),
    "S": re.compile(r"s(of)?[qk]?(σ|sigma)?|(static)?structurefactor"),
    "c": re.compile(r"cs?(of)?[qk]?(σ|sigma)?|(tracer)?directcorrelation(function)?"),
}
_PAIR_DISTRIBUTION = re.compile(
    r"g2?(of)?r?|rdf|(radial|pair)(distribution|correlation)(function)?"
)
_LENGTH = r"[µμumnc]m|m|[ÅA]|px|pix(?:els?)?|microns?|(?:micro|nano)met(?:er|re)s?|[aå]ngstr[oö]ms?"
# It matches 1/µm, per µm, inverse µm and µm^-1, but no higher power.
_INVERSE_LENGTH = re.compile(
    rf"(?:(?:1|rad|π|pi) ?/|per|inv(?:erse|\.)?)[ _]?({_LENGTH})(?![^\W_]|\^)"
    rf"|(?<![^\W_])({_LENGTH})[ _^*{{(]*(?:[-−⁻] ?[1¹](?![\d.])|inv)",
    re.I,
)
# It matches what follows the name of q in a title. The q of S(q) does not count.
_ABOUT_Q = re.compile(
    r"(?<![^\W_])(?<!\()([qk]|wave ?(number|vector)s?)(?![^\W_])[^,;]{0,30}", re.I
)
_NAME_THEM = 'name them, as in {file = "...", columns = ["q", "%s"]} or columns = [1, 2]'


@dataclass(frozen=True)
class NumberBlock:
    """The rows of data in a table, all of one width, and what stands above them."""

    rows: list[TextRow]
    #: The values of each column that holds numbers, by its index. NaN stands for any other cell.
    columns: dict[int, np.ndarray]
    #: The lines above the data that have a cell for each column, the nearest first.
    headers: list[list[str]]
    #: All the lines above the data, the nearest first.
    titles: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    #: Messages call a row by this word and its number.
    counted_in: str = "line"

    def places(self) -> list[str]:
        return [f"{self.counted_in} {row.line}" for row in self.rows]

    def checked(self, index: int, title: str) -> np.ndarray:
        """Return a column, unless one of its cells is text or can be read in two ways."""
        if self.counted_in == "row":  # Arrays have no cells of text.
            return self.columns[index]
        column = NumberColumn(title, small=True, counted_in=self.counted_in)
        column.add([row.cells[index] for row in self.rows], [row.line for row in self.rows])
        return column.values()


def read_block(path: Path) -> NumberBlock:
    """Find the separator, the rows of data and the header. Raises `InputError` or `OSError`."""
    lines = _lines(path)
    above = {number: line for number, line in lines if tables.COMMENT.match(line)}
    content = {number: tables.uncommented(line) for number, line in lines if tables.has_cells(line)}
    separator, counted_in = tables.separator_of(list(content.values())), "line"
    rows = list(tables.read_rows(iter(lines), separator, free_text=False))
    if len(rows) < 20 and len(long := [row for row in rows if _count(row) >= 20]) >= 2:
        rows, above, separator, counted_in = _transposed(long), {}, "\t", "column"
        content = {row.line: "\t".join(row.cells) for row in rows}

    numbers = {row.line: list(map(parse_number, row.cells)) for row in rows}
    shape = _Shape.of(rows, numbers, separator, counted_in)
    fitting = [index for index, row in enumerate(rows) if shape.fits(numbers[row.line])]
    if not fitting:
        raise InputError("no row holds numbers alone; give one row for each wave number")
    before, after = rows[: fitting[0]], rows[fitting[-1] + 1 :]
    repeated_titles = [row.cells for row in before]
    data = [row for row in rows[fitting[0] : fitting[-1] + 1] if row.cells not in repeated_titles]
    for row in data:
        if shape.is_misaligned(numbers[row.line]):
            raise InputError(
                f"{counted_in} {row.line} has {len(row.cells)} cells and the others have "
                f"{shape.width}; write nan for a missing value, and use one separator and one "
                "decimal mark"
            )
        row.cells.extend([""] * (shape.width - len(row.cells)))
    columns = {
        index: np.array([_at(numbers[row.line], index) for row in data], float)
        for index in shape.numeric
    }
    findings = [
        finding(
            "table_line_left_out", place=f"{counted_in} {row.line}", text=" ".join(row.cells)[:40]
        )
        for row in before[-20:] + after[:20]
        if _count(row) and all(re.search(r"\d|^$", cell) for cell in row.cells)
    ]
    above |= content
    nearest = sorted((line for line in above if line < rows[fitting[0]].line), reverse=True)
    titles = [above[line][:5000] for line in nearest[:50]]
    headers = [header for line in titles if (header := _header(line, separator, shape.width))]
    return NumberBlock(data, columns, headers, titles, findings, counted_in)


def _lines(path: Path) -> list[tuple[int, str]]:
    with path.open("rb") as file:
        raw = file.read(MAX_FILE_BYTES + 1)
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than {MAX_FILE_BYTES >> 20} MiB; use wider bins")
    transcode(io.BytesIO(raw), text := io.BytesIO(), encoding_of(raw))
    if b"\0" in (content := text.getvalue().rstrip(b"\0")):
        raise InputError("this is not a text file; save the table as CSV, or give arrays")
    return list(tables.read_lines(content.split(b"\n")))


def _count(row: TextRow) -> int:
    return sum(is_number(parse_number(cell)) for cell in row.cells)


def _at(numbers: list[float | None], column: int) -> float | None:
    return numbers[column] if column < len(numbers) else math.nan


def _transposed(rows: list[TextRow]) -> list[TextRow]:
    """Turn a table with one line for q and one for S into one with a row for each q."""
    if len({len(row.cells) for row in rows}) > 1:
        sizes = ", ".join(f"line {row.line} has {len(row.cells)}" for row in rows)
        raise InputError(f"the lines must have equally many values, but {sizes}")
    columns = zip(*(row.cells for row in rows), strict=True)
    return [TextRow(number, list(cells)) for number, cells in enumerate(columns, 1)]


@dataclass(frozen=True)
class _Shape:
    """The usual number of cells in a row of data, and which of them are numbers."""

    width: int
    numeric: list[int]
    separator: str

    @classmethod
    def of(
        cls,
        rows: list[TextRow],
        numbers: dict[int, list[float | None]],
        separator: str,
        counted_in: str,
    ) -> "_Shape":
        rows = [row for row in rows if any(map(is_number, numbers[row.line]))]
        if not rows:
            raise InputError("the file holds no numbers; give one row for each wave number")
        ((width, _),) = Counter(len(row.cells) for row in rows).most_common(1)
        if width > 1000:
            raise InputError(
                f"{counted_in} {rows[0].line} has {width} cells; give one row for each wave number"
            )
        counts = Counter(
            i for row in rows for i, one in enumerate(numbers[row.line]) if is_number(one)
        )
        numeric = [i for i in range(width) if counts[i] > len(rows) / 4]
        if len(numeric) < 2:
            line, cells, _ = rows[len(rows) // 2]
            raise InputError(
                f"there is only one column of numbers ({counted_in} {line} is "
                f"{' '.join(cells)[:40]!r}), so there are no wave numbers; give q and the value in "
                "two columns"
            )
        return cls(width, numeric, separator)

    def is_misaligned(self, numbers: list[float | None]) -> bool:
        """Tell whether it is unclear which of a row's cells belongs to which column."""
        gap = self.separator == " " and 1 < len(numbers) < self.width and None not in numbers
        return gap or is_number(_at(numbers, self.width))

    def fits(self, numbers: list[float | None]) -> bool:
        values = [_at(numbers, column) for column in self.numeric]
        complete = None not in values and any(map(is_number, values))
        return complete and not self.is_misaligned(numbers)


def _header(line: str, separator: str, width: int) -> list[str]:
    """Split a line into the names of the columns. The list is empty if it cannot hold them."""
    line = re.sub(r"^[#%!/ ]*(col\w*s? ?:)?", "", line, flags=re.I)
    without_units = re.sub(r" [\[(].*?[\])]", "", line)
    for one in (separator, ",", " "):
        for text in (line, without_units):
            if len(cells := tables.split_cells(text, one)) == width:
                return cells
    return []


def choose(block: NumberBlock, symbol: str, named: Sequence[str | int] | None) -> tuple[int, int]:
    """Choose the columns of q and of `symbol`: as named, by the header, or by their values."""
    if named is not None:
        return _as_named(block, named[0]), _as_named(block, named[1])
    for header in block.headers:
        q, value = (
            [i for i in block.columns if _NAMES[name].fullmatch(_bare(header[i]))]
            for name in ("q", symbol)
        )
        if len(q) == len(value) == 1:
            return q[0], value[0]
        names = [_bare(header[i]) for i in block.columns]
        if not q and not value and any(map(_PAIR_DISTRIBUTION.fullmatch, names)) and "r" in names:
            raise InputError(
                f"its columns are called {', '.join(header)[:40]}: is this g(r)? Give {symbol}(q); "
                "S(q) = 1 + 2π n ∫ r J0(q r) (g(r) − 1) dr, with n = 4φ/π"
            )
    return _by_content(block, symbol)


def heading(block: NumberBlock, column: int) -> str:
    """Collect what the lines above the data say about the column of q."""
    own = " ".join(header[column] for header in block.headers)
    numbers = block.columns.values()
    if sum(_monotonic(values) and not _counts_rows(values) for values in numbers) > 1:
        return own  # Another column may be q in another unit.
    return " ".join([own, *(said[0] for line in block.titles for said in _ABOUT_Q.finditer(line))])


def inverse_length(text: str) -> str | None:
    """Find the unit of length in a text that has one such as 1/µm or nm^-1."""
    without_latex = re.sub(r"[$\\]", "", re.sub(r"\bmu ?", "µ", text))
    found = _INVERSE_LENGTH.search(without_latex)
    # A lower-case a is the radius or the lattice constant, and no Ångström.
    return unit if found and (unit := found[1] or found[2]) != "a" else None


def _bare(name: str) -> str:
    """Remove the units and punctuation from a column's name."""
    return re.sub(r"\[.*\]|\(.*\)|/.*|[\W_]", "", name.lower())


def _as_named(block: NumberBlock, name: str | int) -> int:
    if isinstance(name, int) and name - 1 in block.columns:
        return name - 1
    for header in block.headers:
        if header.count(str(name)) == 1:
            return header.index(str(name))
    raise InputError(f"there is no column {name!r:.40}; {_describe(block)}")


def _describe(block: NumberBlock) -> str:
    names = block.headers[0] if block.headers else None
    listed = (
        f"{i + 1} ({names[i][:20]!r})" if names else str(i + 1) for i in [*block.columns][:10]
    )
    return f"the columns in question are {', '.join(listed)}"


def _by_content(block: NumberBlock, symbol: str) -> tuple[int, int]:
    columns = block.columns
    row = block.rows[len(block.rows) // 2]
    if all(re.fullmatch(r"-?\d+", row.cells[i]) for i in columns):
        raise InputError(
            f"{block.counted_in} {row.line} reads as the whole numbers "
            f"{', '.join(row.cells)[:60]}; if commas mark decimals, give q and the value in two "
            "columns with a semicolon between them"
        )
    if len(columns) > 2:
        columns = {i: values for i, values in columns.items() if not _counts_rows(values)}
    ordered = [i for i, values in columns.items() if _monotonic(values)]
    pairs = [(i, j) for i in ordered or columns for j in columns if i != j]
    if len(columns) == 2:
        # Wave numbers climb to q_max, and neither S nor c rises that far.
        pairs = [max(pairs, key=lambda pair: np.nanmedian(columns[pair[0]]))]
    elif symbol == "S":
        pairs = [(i, j) for i, j in pairs if _tends_to_one(columns[i], columns[j])]
        if len(pairs) > 1:
            pairs = [(i, j) for i, j in pairs if _peaks_in_place(columns[i], columns[j])] or pairs
    if len(pairs) != 1:
        raise InputError(
            f"cannot tell which columns are q and {symbol}: {_describe(block)}; "
            + _NAME_THEM % symbol
        )
    return pairs[0]


def _counts_rows(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _tends_to_one(q: np.ndarray, S: np.ndarray) -> bool:
    tail = S[(q > np.nanmedian(q)) & np.isfinite(S)]
    return len(tail) > 1 and abs(np.median(tail) - 1) < 0.3 and np.ptp(tail) > 0


def _peaks_in_place(q: np.ndarray, S: np.ndarray) -> bool:
    peak = q[np.argmax(np.where((q > 1) & np.isfinite(S), S, 0))]
    return PEAK_RANGE[0] <= peak <= PEAK_RANGE[1]
