import codecs
import json
import tomllib

import pytest

from abpmct import SpecError
from abpmct.jobs.registry import parse_spec
from abpmct_api import read_spec

TOML = """\
# Tracers at φ = 0.6
kind = "solve"
name = "Müller's “first” try"
q = [2.5, 7.5]

[host]
packing_fraction = [0.6, 0.68]
  D_r = 1e-1
"""
FIELDS = tomllib.loads(TOML)
JSON = json.dumps(FIELDS, indent=1, ensure_ascii=False)
SAVED = {
    "utf-8": str.encode,
    "marked utf-8": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "marked utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: f"\n \n{text}\n\n".encode(),
    "no last newline": lambda text: text.strip().encode(),
}


def read(tmp_path, raw, name="job.txt"):
    (tmp_path / name).write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    return read_spec(tmp_path / name)


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved(tmp_path, text, how):
    assert read(tmp_path, SAVED[how](text)) == parse_spec(FIELDS)


def test_pasted_from_a_word_processor(tmp_path):
    spec = read(tmp_path, "kind\u00a0=\u00a0“solve”\n[host]\npacking_fraction = 6e−1")
    assert spec == parse_spec({"host": {"packing_fraction": 0.6}})


def test_a_code_page_does_no_harm_in_comments_and_is_not_guessed_in_values(tmp_path):
    host = "[host]\npacking_fraction = 0.6"
    assert read(tmp_path, f"# Müller\n{host}".encode("cp1252")).host.packing_fraction == 0.6
    with pytest.raises(SpecError, match=r"'M.ller'.*UTF-8"):
        read(tmp_path, f'name = "Müller"\n{host}'.encode("cp1252"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[host]\npacking_fraction = 0,6", "line 2.*with a point"),
        ("[host]\npacking_fraction = .6", "line 2.*digit on each side"),
        ("kind = solve", "line 1.*in quotes"),
        ('[structure]\ntable = "C:\\data\\sq.csv"', "line 2.*instead of"),
        ('{"host": {"v0": 1, "v0": 2}}', "'v0' is given twice"),
        ('{"host": {"v0": 1,}}', "line 1.*no comma"),
        ('{"q": ' + "[" * 100_000, "nested"),
        ("q = " + "[" * 20 + "]" * 20, "nested"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08", "not plain text"),
        ("", "is empty"),
        ("// a job\n{}", "no comments"),
        ("[host]\npacking_fracton = 0.6", "Did you mean 'packing_fraction'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(SpecError, match=message):
        read(tmp_path, text)


def test_a_missing_file_or_a_folder(tmp_path):
    with pytest.raises(SpecError, match=r"none\.toml: No such file"):
        read_spec(tmp_path / "none.toml")
    with pytest.raises(SpecError, match="directory"):
        read_spec(tmp_path)
