"""One table, saved in many ways."""

import contextlib
import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from abpmct import SpecError
from abpmct.readers.structure.columns import MAX_FILE_BYTES
from abpmct.readers.text import parse_number
from tests.abpmct.structure.support import TABLES, spec_with

ROWS = [tuple(line.split(",")) for line in (TABLES / "clean.csv").read_text().split()[1:]]
Q, S = ([float(row[column]) for row in ROWS] for column in (0, 1))


def saved(pattern="{q},{S}", head="q,S\n", rows=ROWS, end="\n"):
    lines = (
        pattern.format(q=q, S=S, i=i, x=float(q), y=float(S), twice=2 * float(q))
        for i, (q, S) in enumerate(rows)
    )
    return head + end.join(lines) + end


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return spec_with(table={"file": path, **options}).structure.table

    return read


SAME = {
    **{
        encoding: saved(head="Größe\nq,S\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "carriage returns": saved(head="q,S\r", end="\r"),
    "blank lines": saved(end="\r\n\r\n"),
    "mixed line ends": saved(rows=ROWS[:99], end="\r")
    + saved(head="", rows=ROWS[99:], end="\r\r\n"),
    "an open quote in a title": saved(head='"Run 3\nq,S\n'),
    "one stray decimal comma": saved("{q};{y:.6f}", "")
    .replace("0.3000;", "0,3;")
    .replace("1.1000;", "1.100;"),
    "no header": saved(head=""),
    "aligned": saved("  {q:>10} {S:>12}  ", "#    k [1/σ]    S(k)\n"),
    "decimal commas and tabs": commas(saved("{q}\t{S}", "")),
    "decimal commas and blanks": commas(saved("{q} {S}", "")),
    "decimal commas after commas": commas(saved("{q}, {S}", "")),
    "quoted decimal commas": commas(saved('"{q}","{S}"')),
    "separator line": "sep=;\n" + commas(saved("{q};{S};;", "q;S;;\n")) + ";;;\n",
    "markdown": saved("| {q} | {S} |", "| q | S |\n|---|---|\n"),
    "fortran": saved("{x:.6E} {y:.8E}", "").replace("E", "D"),
    "typographic minus": saved("{x:+.6e};{y:.8e}", "").replace("-", "−"),
    "titles with numbers": saved("{q} {S}", "Run 3 at 0.6\n2024-01-05\nN = 1000\nq S\n1/σ -\n"),
    "a title like a header": saved("{q} {S}", "# S(q) data\n"),
    "comments": saved("{q} {S}  # fine", "% made by hand\n") + "# end\n",
    "footer": saved() + "\nSource: experiment 12\n",
    "repeated header": saved(rows=ROWS[:200]) + saved(rows=ROWS[199:]),
    "descending": saved(rows=ROWS[::-1]),
    "shuffled and swapped": saved("{S},{q}", "", random.Random(1).sample(ROWS, len(ROWS))),
    "index column": saved("{i},{q},{S}", ",Wellenzahl,Faktor\n"),
    "row names of R": saved('"{i}" {q} {S}', '"q" "S"\n'),
    "errors first": saved("0.01,{S},{q}", ""),
    "q in two units": saved("{twice},{q},{S}", ""),
    "a column of text": saved("run A,{q},{S}", "sample,q,S\n"),
    "several curves, one named": saved("{q},1.001,{S}", "q [1/σ],S_fit,S(q)\n"),
    "transposed": "\n".join(",".join(line) for line in zip(("q", "S"), *ROWS, strict=True)),
}


@pytest.mark.parametrize("form", SAME)
def test_a_resaved_table_is_the_same_table(read, form):
    table = read(SAME[form])
    assert (table.q, table.S, table.warnings) == (Q, S, [])


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (saved().replace("0.040310", ""), "line 3 (q = 0.3)"),
        (saved().replace("0.040310", "#DIV/0!"), "line 3 (q = 0.3)"),
        (saved("{q} {S}", "").replace(" 0.040310", ""), "line 2 (q = 0.3)"),
        (saved(head='0,"1,000.0"\n0.1,2.5\n'), "line 1 (q = 0), line 2 (q = 0.1)"),
        (saved(head="0,0\n"), "line 1 (q = 0)"),
        (saved(head="0,inf\n"), "line 1 (q = 0)"),
        (saved().replace("0.040137", "0.04O137"), "line 2"),
        (saved().replace("0.2000", "about 0.2", 1), "line 2"),
    ],
)
def test_rows_that_are_left_out_are_named(read, text, named):
    table = read(text)
    assert named in " ".join(table.warnings)
    assert set(zip(table.q, table.S, strict=True)) <= set(zip(Q, S, strict=True))
    assert len(table.q) >= len(Q) - 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no numbers"),
        (b"PK\x03\x04\x14\0\0\0\x08\0" + bytes(range(256)), "not a text file"),
        (b"1" * (MAX_FILE_BYTES + 1), "larger than 5 MiB"),
        (commas(saved()), "if commas mark decimals"),
        (commas(saved("{S}", "")), "if commas mark decimals"),
        (saved().replace("0.040310", "O.04"), "line 3 has 'O.04' for S, which is not a number"),
        (saved().replace("0.040310", "0,040310"), "line 3 has 3 cells"),
        (saved("{q} {S} 0.01", "").replace(" 0.040310", ""), "line 2 has 2 cells"),
        (commas(saved("{q};{S}")).replace("1,016575", "1.016"), "line 418: the '.' in '1.016'"),
        (saved().replace("1.016575", "1016575"), "line 418 .* far from both its neighbours"),
        (saved() + "0.3,0.05\n", "line 420 .* line 3 has another value"),
        (saved(head="1000,0.6\n"), "line 1 .* far beyond the other wave numbers"),
        (saved("{q},{S},{y:.2f}", "q,S_1,S_2\n"), r"cannot tell which columns.*3 \('S_2'\)"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_is_ambiguous_is_refused(read, content, message):
    with pytest.raises(SpecError, match=message):
        read(content)


def test_columns_can_be_named(read):
    text = saved("{y:.2f},{q},{S}", "S_1,k,S_2\n")
    assert read(text, columns=["k", "S_2"]).S == read(text, columns=[2, 3]).S == S
    with pytest.raises(SpecError, match="no column 'S_3'"):
        read(text, columns=["k", "S_3"])


def test_a_missing_file_is_named():
    with pytest.raises(SpecError, match=r"cannot read .*nothing\.csv"):
        spec_with(table="nothing.csv")


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 234,5", 1234.5),
        ("1,234", 1.234),
        ("-.5", -0.5),
        ("4,1×10^-2", 0.041),
        ("1_0", None),
        ("1.2.3", None),
    ],
)
def test_number_formats(cell, value):
    assert parse_number(cell) == value


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 900), st.integers(0, 900), st.text('0159.,;e-"#\t \n\rqSna', max_size=30))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, start, length, junk):
    text = saved(rows=ROWS[::5])
    with contextlib.suppress(SpecError):
        assert min(read(text[:start] + junk + text[start + length**2 // 400 :]).S) > 0
