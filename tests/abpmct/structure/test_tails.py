"""`structure.tail`: a model for what a table lacks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import abpmct
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.sections.structure import MODELS, StructureSection
from abpmct.model import Host, Species
from tests.abpmct.structure.support import (
    TABLES,
    fields,
    fmt_direct_correlation,
    messages,
    mixture,
    spec_with,
    total_structure_factor,
)

HOST, MHNC = Host(0.6), MODELS["mhnc"]
Q, FINE = np.arange(1, 151) / 10, np.linspace(0, 40, 801)
S = total_structure_factor("mhnc", Q, HOST)


def test_a_table_continued_by_its_own_model_gives_that_models_tau():
    continued = abpmct.solve(**fields(table=(Q, S), tail="mhnc"))
    whole = abpmct.solve(**fields(model="mhnc"))
    assert continued.attrs["warnings"] == []
    assert_allclose(continued.tau_tagged, whole.tau_tagged, rtol=1e-4)


def test_the_table_holds_to_its_end_and_joins_another_model_without_a_jump():
    spec = spec_with(table=(Q, S), tail="fmt")
    c = spec.structure.build().direct_correlation(FINE, HOST)[0, 0]
    assert spec.notes() == []
    assert_allclose(c[:301], MHNC.direct_correlation(FINE[:301], HOST)[0, 0], atol=1e-3)
    assert_allclose(c[400:], fmt_direct_correlation(FINE[400:], 0.6), atol=1e-9)
    assert abs(np.diff(c[280:360])).max() < 0.03


def test_a_tail_leaves_a_long_table_alone():
    with_tail, without = (spec_with(table="clean.csv", tail=tail) for tail in ("mhnc", None))
    assert with_tail.notes() == []
    c = (spec.structure.build().direct_correlation(FINE, HOST) for spec in (with_tail, without))
    assert_array_equal(*c)


def test_a_tail_takes_the_place_of_padding():
    padded = np.r_[Q, 16:41], np.r_[S, np.ones(25)]
    specs = [spec_with(table=table, tail="mhnc") for table in (padded, (Q, S))]
    (note,) = messages(specs[0])
    assert "beyond q = 15 it is constant" in note
    assert_array_equal(*(spec.structure.build().direct_correlation(FINE, HOST) for spec in specs))


def test_a_tail_that_does_not_belong_to_the_table_is_noticed():
    spread = mixture(0.6, [0.732, 1, 1.268], [5 / 18, 8 / 18, 5 / 18])
    (note,) = messages(spec_with(table=(Q, total_structure_factor("fmt", Q, spread)), tail="mhnc"))
    assert "oscillates unlike the model" in note


def test_a_tracers_table_is_continued_for_its_diameter():
    c = MHNC.tracer_direct_correlation(Q, HOST, 1.5)[0]
    structure = spec_with(model="mhnc", tracer_table=(Q, c), tail="mhnc").structure.build()
    expected = MHNC.tracer_direct_correlation(FINE, HOST, 1.5)
    assert_allclose(structure.tracer_direct_correlation(FINE, HOST, 1.5), expected, atol=1e-3)


@pytest.mark.parametrize("tail", ["fmt", None])
def test_beside_a_table_a_tracer_of_another_size_is_a_models(tail):
    job = fields(table="clean.csv", tail=tail) | {"tracer": {"diameter": [1, 2]}}
    spec = parse_spec(job, TABLES)
    c = spec.structure.build().tracer_direct_correlation(FINE, HOST, 2)
    assert_array_equal(c, MODELS[tail or "mhnc"].tracer_direct_correlation(FINE, HOST, 2))
    assert ["tracer of diameter 2," in note for note in messages(spec)] == [True] * (tail is None)


def test_one_table_serves_species_of_one_size_whatever_that_is():
    host = Host(0.6, (Species(diameter=2, fraction=0.3, v0=4), Species(diameter=2, fraction=0.7)))
    section = StructureSection(table={"q": Q / 2, "S": S}, tail="mhnc")
    section.check([host], 40, [2])
    assert section.notes(host, 1, 40) == []
    c = section.build().direct_correlation(FINE, host)
    assert_allclose(c, MHNC.direct_correlation(FINE, host), atol=4e-3)
    with pytest.raises(ValueError, match="describes disks of one size"):
        section.check([mixture(0.6, [1.8, 2], [0.5, 0.5])], 40)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"tail": "mhnc"}, "tail continues a table"),
        ({"table": (Q, S), "model": "mhnc"}, "name it as tail"),
        ({"table": (Q[:80], S[:80]), "tail": "mhnc"}, "too early to be continued"),
        ({"table": (Q, S), "tail": "hnc"}, "'percus-yevick' or 'mhnc'"),
        ({"diameter": 2}, "converts the unit of table"),
        ({"simulation": "0123", "diameter": 2}, "converts the unit of table"),
        ({"table": (Q, S), "diameter": -1}, "structure.diameter"),
        ({"table": (Q, S), "diameter": [1, 2]}, "structure.diameter"),
    ],
)
def test_refusals(structure, message):
    with pytest.raises(abpmct.SpecError, match=message):
        parse_spec(fields(**structure), TABLES)
