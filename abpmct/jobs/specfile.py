"""Jobs from TOML and JSON, however an editor saved them."""

import json
import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import errors_of
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.spec import Spec

MAX_FILE_BYTES = 16 * 2**20
MAX_NESTING = 16
# What word processors and web pages put in place of quotes, minus signs and blanks.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u2009\u202f\u3000", '"""\'\'--    ', "\u200b\ufeff")
_MISTAKES = {
    "\ufffd": "save the file as UTF-8",
    r"^```": "remove the lines with ```",
    r"^(//|/\*)": "JSON has no comments, and TOML's begin with #",
    r"^[}\]],?$|,\s*[}\]]": "JSON allows no comma before a closing bracket",
    r"[=:]\s*-?\d+,\d": "write decimals with a point, as in 0.68",
    r"[=:\[,]\s*-?\.\d|\d\.(?!\d)": "write a digit on each side of the point, as in 0.68",
    r'"[^"]*\\': "write a path with / instead of \\",
    r"=\s*(?!true|false|inf|nan)[^\W\d]": 'put text in quotes, as in kind = "solve"',
}


def _decode(raw: bytes) -> str:
    # The marks and zero bytes of UTF-16 and UTF-32 look the same in TOML as in JSON.
    text = raw.decode(json.detect_encoding(raw), "replace")
    return re.sub(r"\r*\n|\r", "\n", text).rstrip("\0\x1a \t\n").lstrip("\ufeff") + "\n"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key!r:.60} is given twice in one table; keep one")
        table[key] = value
    return table


def _json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_unique)


def _check(data: Any) -> None:
    level = [data]
    for _ in range(MAX_NESTING + 1):
        for value in level:
            if isinstance(value, str) and re.search("[\ufffd\ud800-\udfff]", value):
                raise InputError(f"the text {value!r:.60} is not valid Unicode; save it as UTF-8")
        tables = (value for value in level if isinstance(value, dict | list))
        level = [
            item
            for table in tables
            for item in ([*table, *table.values()] if isinstance(table, dict) else table)
            if not isinstance(item, int | float)
        ]
    if level:
        raise RecursionError


def _parse(text: str, parser: Callable[[str], Any]) -> Any:
    try:
        try:
            data = parser(text)
        except (json.JSONDecodeError, tomllib.TOMLDecodeError):
            data = parser(text.translate(_TYPOGRAPHY))
        _check(data)
    except RecursionError:
        raise InputError(f"it is nested more than {MAX_NESTING} deep, as no job is") from None
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(_explain(str(error), text)) from None
    except ValueError as error:  # Python refuses an integer of thousands of digits.
        raise InputError(str(error)) from None
    return data


def _explain(message: str, text: str) -> str:
    lines = text.split("\n")
    found = re.search(r"line (\d+)", message)
    if not found or not (line := lines[int(found[1]) - 1].strip()[:100]):
        return message
    remedy = next((remedy for sign, remedy in _MISTAKES.items() if re.search(sign, line)), None)
    return f"{message}, in {line!r}" + (f"; {remedy}" if remedy else "")


def parse_json(raw: bytes) -> Any:
    """Raises `InputError` for what is not JSON, is nested too deeply or repeats a key."""
    return _parse(_decode(raw), _json)


def parse_text(raw: bytes) -> dict[str, Any]:
    """The fields of a job in TOML or JSON. Raises `InputError`."""
    text = _decode(raw)
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError("it is not plain text; save the job as TOML or JSON")
    if not text.strip():
        raise InputError("it is empty")
    # The format is told by the content, as Notepad saves job.toml as job.toml.txt.
    is_json = text.translate(_TYPOGRAPHY).lstrip().startswith("{")
    return _parse(text, _json if is_json else tomllib.loads)


def is_job_text(value: Any) -> bool:
    """Whether it is the JSON of a job, as in a result's `attrs["spec"]`, and not a file's path."""
    return isinstance(value, str) and re.match(r'\s*\{\s*"', value) is not None


def read_fields(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """A job as its file or its JSON text has it, and the folder from which its paths count."""
    if is_job_text(path):
        with errors_of(""):
            return parse_text(str(path).encode()), Path.cwd()
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise InputError(f"it is larger than {MAX_FILE_BYTES >> 20} MiB, as no job is")
        data = parse_text(raw)
    except (OSError, ValueError) as error:
        raise SpecError([("", f"{path}: {getattr(error, 'strerror', None) or error}")]) from None
    return data, path.absolute().parent


def read_spec(path: str | os.PathLike[str]) -> Spec:
    """A validated job from a TOML or JSON file, with the tables that it names read in."""
    return parse_spec(*read_fields(path))
