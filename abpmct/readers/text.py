"""What all readers of people's text files share: encodings, separators and spellings of numbers."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Sequence

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_PLAIN = str.maketrans("−–‐“”’", '---""\'', "\ufeff\u200b\u200e\u200f\x1a")
# On a tie the first wins. A blank stands for any run of white space.
_SEPARATORS = ("\t", ";", ",", ", ", "|", " ")
COMMENT = re.compile(r"\s*\"?(#(?!N/A|DIV/0|NUM!|VALUE!)|[%!@]|//)")
TRAILING_COMMENT = re.compile(r"\s(#(?!N/A|DIV/0|NUM!|VALUE!)|//|[%!]\s).*")
_MISSING = re.compile(r"|[+-]?nan|n/?a|n\.a\.|null|none|missing|-+|\?|\.|#[a-z/0]+[!?]?", re.I)
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(?:(?:[ed]| ?[×x*·] ?10\^?)([+-]?\d+))?", re.I)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?")
#: A number whose mark may stand for decimals or for thousands.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def encoding_of(raw: bytes) -> str:
    """Of a file that starts with these bytes. "utf-8" stands for any that extends ASCII."""
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8")
    for name, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if encoding == "utf-8" and len(high_bytes) * 0.9 < high_bytes.count(0) < len(raw) * 0.55:
            encoding = name
    return encoding


def plain(text: str) -> str:
    """Without typographic signs, quotes and blanks, and without invisible marks."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def separator_of(lines: Sequence[str]) -> str:
    """The one that makes the most of these lines into numbers."""
    sample = [line[:2000] for line in lines[:: 1 + len(lines) // 200]]
    return max(_SEPARATORS, key=lambda one: sum(_digits_read(line, one) for line in sample))


def split_cells(line: str, separator: str) -> list[str]:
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
    if not AMBIGUOUS.fullmatch(digits) and (grouped := _GROUPED.fullmatch(digits)):
        digits = re.sub(r"\D", "", grouped[1]) + (grouped[3] or "")
    try:
        return float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")
    except ValueError:
        return None


def is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _digits_read(line: str, separator: str) -> float:
    """How much of a line a separator turns into numbers; more if they are few and long."""
    cells = split_cells(line, separator)
    if len(cells) < 2:
        return 0
    numbers = [cell for cell in cells if is_number(parse_number(cell))]
    return sum(sum(map(str.isdigit, cell)) - 0.5 for cell in numbers)
