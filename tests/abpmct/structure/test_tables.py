"""Solves on tabulated structure."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import identity, parse_spec
from abpmct.model import Host
from tests.abpmct.structure.support import (
    REFUSED,
    TABLES,
    USABLE,
    fields,
    fmt_direct_correlation,
    messages,
    spec_with,
    structure_factor,
)

Q = np.arange(1, 421) / 10
S = structure_factor(Q)


@pytest.fixture(scope="module")
def reference():
    return abpmct.solve(**fields())


@pytest.mark.parametrize("name", USABLE)
def test_a_usable_file_gives_the_tau_of_its_model(reference, name):
    result = abpmct.solve(**fields(table=TABLES / name))
    assert result.tau_tagged.item() == pytest.approx(reference.tau_tagged.item(), rel=1e-3)
    assert result.tau_collective.item() == pytest.approx(reference.tau_collective.item(), rel=1e-3)
    assert len(json.loads(result.attrs["spec"])["structure"]["table"]["S"]) > 400
    assert len(result.attrs["warnings"]) == (USABLE[name] is not None)
    assert all(re.search(USABLE[name], text) for text in result.attrs["warnings"])


@pytest.mark.parametrize("name", REFUSED)
def test_an_unusable_file_is_refused(name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        abpmct.solve(**fields(table=TABLES / name))


def key(spec):
    return identity(spec.tasks(next(spec.points()))[0])


def test_the_numbers_and_nothing_else_identify_a_task():
    clean = key(spec_with(table="clean.csv"))
    assert clean == key(spec_with(table="spreadsheet.csv"))
    assert len({clean, key(spec_with(table="empty-bins.csv")), key(spec_with())}) == 3


def test_arrays_in_any_form_are_one_table():
    forms = [(Q, S), np.c_[Q, S], {"S": S[::-1], "q": Q[::-1]}, xr.DataArray(S, {"q": Q})]
    assert len({key(spec_with(table=form)) for form in forms}) == 1


def test_the_interpolation_is_accurate_down_to_zero_on_a_coarse_table():
    q, coarse = np.linspace(1e-6, 40, 999), np.arange(1, 81) / 2
    structure = spec_with(table=(coarse, structure_factor(coarse))).structure.build()
    c = structure.direct_correlation(q, Host(0.6))[0, 0]
    np.testing.assert_allclose(1 / (1 - 2.4 / np.pi * c), structure_factor(q), rtol=2e-3)


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ((Q[9:], S[9:]), "begins at q = 1 and is continued to 0"),
        ((Q[:399], S[:399]), "extrapolated from its last q = 39.9"),
        ((2 * Q, S), "may not be in inverse diameters"),
        ((Q, 1.015 * S), "tends to 1.01"),
        ((Q, S * np.random.default_rng(0).normal(1, 0.03, len(Q))), "scatter by about 0.03"),
        ({"q": Q, "S": [None, *S[1:]]}, r"row 1 (q = 0.1)"),
    ],
)
def test_doubts_are_reported_once_and_survive_the_wire(table, warning):
    spec = parse_spec(json.loads(spec_with(table=table).model_dump_json()))
    (note,) = messages(spec)
    assert warning in note


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"table": (Q[:390], S[:390])}, "ends at q = 39"),
        ({"table": (Q / 2, S)}, "ends at q = 21.*may not be in inverse diameters"),
        ({"table": (Q[30:], S[30:])}, "begins only at q = 3.1"),
        ({"table": (Q, np.where(abs(Q - 20) < 1, np.nan, S))}, "too coarse between q = 19 and 21"),
        ({"table": (Q, S[1:])}, "one length"),
        ({"table": (Q, ["x"] * len(Q))}, "lists of numbers"),
        ({"table": (np.arange(20_001), np.ones(20_001))}, "the limit is 20000"),
        ({"table": (Q, S), "model": "fmt"}, "keep one of them"),
        ({"tracer_table": (Q, S)}, "tends to 1, not 0"),
        ({"simulation": xr.Dataset(attrs={"kind": "solve"})}, "give one of 'simulate'"),
    ],
)
def test_refusals(structure, message):
    with pytest.raises(abpmct.SpecError, match=message):
        spec_with(**structure)


@pytest.mark.parametrize("densities", [[0.6], [0.5, 0.6]])
def test_a_table_describes_one_density(densities):
    with pytest.raises(abpmct.SpecError, match="one density"):
        abpmct.solve(host={"packing_fraction": densities}, structure={"table": (Q, S)})


def test_without_a_folder_no_file_is_opened():
    with pytest.raises(abpmct.SpecError, match="opens no file"):
        parse_spec(fields(table=str(TABLES / "clean.csv")))


def test_a_tracer_table_changes_the_tracer_alone(reference, tmp_path):
    c = fmt_direct_correlation(Q, 0.6)
    np.savetxt(tmp_path / "c.txt", np.c_[c, Q])
    alike = abpmct.solve(**fields(tracer_table=tmp_path / "c.txt"))
    assert alike.tau_tagged.item() == pytest.approx(reference.tau_tagged.item(), rel=1e-4)
    ghost = abpmct.solve(**fields(tracer_table=(Q, 0 * c)))
    assert ghost.tau_tagged.item() == pytest.approx(1 / 7.5**2, rel=2e-3)
    xr.testing.assert_equal(ghost.collective, reference.collective)


def test_codes_travel_beside_the_warnings_and_leave_the_task_as_it_is():
    sent = json.loads(spec_with(table="empty-bins.csv").model_dump_json())
    received = parse_spec(sent)
    assert [note.code for note in received.notes()] == ["table_rows_left_out"]
    del sent["structure"]["table"]["codes"]
    earlier = parse_spec(sent)
    assert [note.code for note in earlier.notes()] == ["unclassified"]
    assert (messages(earlier), key(earlier)) == (messages(received), key(received))
    assert "codes" not in spec_with(table="clean.csv").model_dump_json()


def test_a_doubt_about_the_tracers_table_does_not_concern_the_host():
    (note,) = spec_with(tracer_table=(Q[9:], fmt_direct_correlation(Q[9:], 0.6))).notes()
    assert note.concerns(["tau_tagged"]) and not note.concerns(["tau_collective", "viscosity"])
