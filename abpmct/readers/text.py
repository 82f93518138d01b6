"""The encodings, line ends and spellings of numbers in the text files that people bring."""

import codecs
import io
import math
import re
import unicodedata
from typing import IO

#: Files are read in pieces of so many bytes.
CHUNK = 2**18
NO_BREAK_SPACE = "\N{NO-BREAK SPACE}".encode()
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_PLAIN = str.maketrans("−–‐“”’", '---""\'', "\ufeff\u200b\u200e\u200f\x1a")
_MISSING = re.compile(r"|[+-]?nan|n/?a|n\.a\.|null|none|missing|-+|\?|\.|#[a-z/0]+[!?]?", re.I)
_NUMBER = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(?:(?:[ed]| ?[×x*·] ?10\^?)([+-]?\d+))?", re.I)
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d*)?")
#: A number whose mark may stand for decimals or for thousands.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


def encoding_of(raw: bytes) -> str:
    """Tell the encoding from a file's first bytes. "utf-8" stands for any that extends ASCII."""
    encoding = next((name for marks, name in _MARKS if raw.startswith(marks)), "utf-8")
    for name, high_bytes in (("utf-16-le", raw[1::2]), ("utf-16-be", raw[::2])):
        if encoding == "utf-8" and len(high_bytes) * 0.9 < high_bytes.count(0) < len(raw) * 0.55:
            encoding = name
    return encoding


def transcode(old: IO[bytes], new: IO[bytes], encoding: str) -> None:
    """Copy a text so that its digits and blanks are ASCII and its lines end in a line feed."""
    # Latin-1 hands on the bytes of any encoding that extends ASCII.
    codec, into = ("latin-1", "latin-1") if encoding == "utf-8" else (encoding, "utf-8")
    text = io.TextIOWrapper(old, codec, errors="replace", newline="")
    while chunk := text.read(CHUNK) + text.readline(CHUNK):
        for line_end in ("\r\r\n", "\r\n", "\r"):
            chunk = chunk.replace(line_end, "\n")
        new.write(chunk.encode(into).replace(NO_BREAK_SPACE, b" "))


def decoded(raw: bytes) -> str:
    """Decode UTF-8, or else a code page. All share their digits, so a guess spoils no number."""
    try:
        return raw.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def plain(text: str) -> str:
    """Replace typographic signs, quotes and blanks by ASCII ones, and drop invisible marks."""
    return unicodedata.normalize("NFKC", text).translate(_PLAIN)


def parse_number(cell: str) -> float | None:
    """Read a cell with a decimal point or comma. A missing value is NaN, and text is None."""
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
