"""Which columns of a file are the wave number and the value."""

import re
from collections.abc import Sequence

import numpy as np

from abpmct.errors import InputError
from abpmct.structure.table import PEAK_RANGE
from abpmct.structure.text import Cells

_NAMES = {
    "q": re.compile(r"[qk](σ|sigma|d)?|wave(number|vector)s?"),
    "S": re.compile(r"s(of)?[qk]?(σ|sigma)?|(static)?structurefactor"),
    "c": re.compile(r"cs?(of)?[qk]?(σ|sigma)?|(tracer)?directcorrelation(function)?"),
}
_PAIR_DISTRIBUTION = re.compile(
    r"g2?(of)?r?|rdf|(radial|pair)(distribution|correlation)(function)?"
)
_LENGTH = r"[µμumnc]m|m|[ÅA]|px|pix(?:els?)?|microns?|(?:micro|nano)met(?:er|re)s?|[aå]ngstr[oö]ms?"
# 1/µm, per µm or inverse µm, but no power of it; or µm^-1.
_INVERSE_LENGTH = re.compile(
    rf"(?:(?:1|rad|π|pi) ?/|per|inv(?:erse|\.)?)[ _]?({_LENGTH})(?![^\W_]|\^)"
    rf"|(?<![^\W_])({_LENGTH})[ _^*{{(]*(?:[-−⁻] ?[1¹](?![\d.])|inv)",
    re.I,
)
# What follows the name of q in a title. The q of S(q) does not count.
_ABOUT_Q = re.compile(
    r"(?<![^\W_])(?<!\()([qk]|wave ?(number|vector)s?)(?![^\W_])[^,;]{0,30}", re.I
)
_NAME_THEM = 'name them, as in {file = "...", columns = ["q", "%s"]} or columns = [1, 2]'


def choose(cells: Cells, symbol: str, named: Sequence[str | int] | None) -> tuple[int, int]:
    """The columns of q and of `symbol`: those named, or by the header, or by their numbers."""
    if named is not None:
        return _as_named(cells, named[0]), _as_named(cells, named[1])
    for header in cells.headers:
        q, value = (
            [i for i in cells.numeric if _NAMES[name].fullmatch(_bare(header[i]))]
            for name in ("q", symbol)
        )
        if len(q) == len(value) == 1:
            return q[0], value[0]
        names = [_bare(header[i]) for i in cells.numeric]
        if not q and not value and any(map(_PAIR_DISTRIBUTION.fullmatch, names)) and "r" in names:
            raise InputError(
                f"its columns are called {', '.join(header)[:40]}: is this g(r)? Give {symbol}(q); "
                "S(q) = 1 + 2π n ∫ r J0(q r) (g(r) − 1) dr, with n = 4φ/π"
            )
    return _by_content(cells, symbol)


def heading(cells: Cells, column: int) -> str:
    """What the lines above the data say about the column of q."""
    own = " ".join(header[column] for header in cells.headers)
    numbers = map(cells.values, cells.numeric)
    if sum(_monotonic(values) and not _counts_rows(values) for values in numbers) > 1:
        return own  # another column may be q in another unit
    return " ".join([own, *(said[0] for line in cells.titles for said in _ABOUT_Q.finditer(line))])


def inverse_length(text: str) -> str | None:
    """The unit of length, if the text has one such as 1/µm or nm^-1."""
    without_latex = re.sub(r"[$\\]", "", re.sub(r"\bmu ?", "µ", text))
    found = _INVERSE_LENGTH.search(without_latex)
    # A lower-case a is the radius or the lattice constant, and no Ångström.
    return unit if found and (unit := found[1] or found[2]) != "a" else None


def _bare(name: str) -> str:
    """A column's name without its units and punctuation."""
    return re.sub(r"\[.*\]|\(.*\)|/.*|[\W_]", "", name.lower())


def _as_named(cells: Cells, name: str | int) -> int:
    if isinstance(name, int) and name - 1 in cells.numeric:
        return name - 1
    for header in cells.headers:
        if header.count(str(name)) == 1:
            return header.index(str(name))
    raise InputError(f"there is no column {name!r:.40}; {_describe(cells, cells.numeric)}")


def _describe(cells: Cells, columns: Sequence[int]) -> str:
    names = cells.headers[0] if cells.headers else None
    listed = (f"{i + 1} ({names[i][:20]!r})" if names else str(i + 1) for i in columns[:10])
    return f"the columns in question are {', '.join(listed)}"


def _by_content(cells: Cells, symbol: str) -> tuple[int, int]:
    columns = {i: cells.values(i) for i in cells.numeric}
    row = cells.rows[len(cells.rows) // 2]
    if all(re.fullmatch(r"-?\d+", row.cells[i]) for i in columns):
        raise InputError(
            f"{row.place} reads as the whole numbers {', '.join(row.cells)[:60]}; if commas mark "
            "decimals, give q and the value in two columns with a semicolon between them"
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
            f"cannot tell which columns are q and {symbol}: {_describe(cells, cells.numeric)}; "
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
