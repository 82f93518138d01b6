"""The structure of a simulation or a trajectory as the theory's input."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import abpmct
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.sections.structure import MODELS
from abpmct.results import default_wave_numbers
from abpmct.results.findings import Finding, with_findings
from abpmct.structure.base import structure_factor
from tests.abpmct.structure.support import TABLES, messages, mixture

Q = np.array(default_wave_numbers())
SPECIES = {"small": {"fraction": 0.5, "diameter": 5 / 6}, "big": {"diameter": 7 / 6}}
HOST = {"packing_fraction": 0.6, "species": SPECIES}


def as_if_simulated(diameters, fractions, v0=0.0):
    """A point with the structure of `mhnc`, and with its species called 0, 1, …"""
    names, root = [str(index) for index in range(len(diameters))], np.sqrt(fractions)
    S = structure_factor(MODELS["mhnc"], Q, mixture(0.6, diameters, fractions))
    coords = {"q": Q, "species": names, "species_p": names, "packing_fraction": 0.6, "v0": v0}
    for name, diameter, fraction in zip(names, diameters, fractions, strict=True):
        coords |= {f"{name}_diameter": diameter, f"{name}_fraction": fraction, f"{name}_v0": v0}
    variables = {
        "partial_structure_factor": (("species", "species_p", "q"), S),
        "structure_factor": ("q", root @ (root @ S)),
        "q_shell": ("q", Q),
    }
    return xr.Dataset(variables, coords, {"kind": "simulate"})


def spec(result, host=HOST, **fields):
    """As a service gets it."""
    job = {"host": host, "q": [7.5], **fields}
    job["structure"] = {"simulation": result} | fields.get("structure", {})
    return parse_spec(json.loads(parse_spec(job, TABLES).model_dump_json()))


def assert_is_mhnc(parsed):
    host, q = parsed.host.at(next(parsed.points())), np.linspace(0, 40, 401)
    S = (structure_factor(one, q, host) for one in (parsed.structure.build(), MODELS["mhnc"]))
    assert_allclose(*S, atol=2e-3)


def test_partial_structure_factors_give_the_solution_of_their_model():
    job = {"host": HOST, "tracer": {"like": "big"}, "q": [2.5, 7.5]}
    simulated = as_if_simulated([5 / 6, 7 / 6], [0.5, 0.5])
    found, expected = abpmct.solve(**job, structure={"simulation": simulated}), abpmct.solve(**job)
    assert found.attrs["warnings"] == expected.attrs["warnings"]
    assert_allclose(found.partial, expected.partial, atol=2e-3)
    assert_allclose(found.tau_tagged, expected.tau_tagged, rtol=5e-3)


def test_species_are_matched_by_size_in_any_order_split_or_absent():
    parsed = spec(as_if_simulated([7 / 6, 2, 5 / 6, 7 / 6], [0.2, 0, 0.5, 0.3]))
    assert_is_mhnc(parsed)
    (note,) = {*messages(parsed)} - {*messages(spec(None))}
    assert "says nothing of a tracer of diameter 1," in note


def test_a_short_or_gappy_result_is_continued():
    result = as_if_simulated([5 / 6, 7 / 6], [0.5, 0.5]).sel(q=slice(15))
    result["partial_structure_factor"].loc[{"q": 12.0, "species": "0"}] = np.nan
    parsed = spec(result, structure={"tail": "mhnc"}, tracer={"like": "small"})
    assert "left out for no value: q = 12" in messages(parsed)[0]
    assert_is_mhnc(parsed)


def test_from_a_sweep_the_hosts_composition_is_taken_at_rest():
    def point(x, v0):
        result = as_if_simulated([5 / 6, 7 / 6], [x, 1 - x], v0)
        return result.assign(partial_structure_factor=result.partial_structure_factor * (1 + v0))

    rows = [
        xr.concat(
            [point(x, v0) for v0 in (4.0, 0.0)],
            "v0",
            data_vars="all",
            coords="different",
            compat="equals",
        )
        for x in (0.2, 0.5, 0.8)
    ]
    sweep = xr.concat(rows, "0_fraction", data_vars="all", coords="different", compat="equals")
    parsed = spec(sweep, tracer={"like": "small"})
    assert_is_mhnc(parsed)
    assert not any("activity" in note for note in messages(parsed))


def test_the_steps_in_q_must_resolve_the_largest_disks():
    def with_large(diameter):
        species = {"small": {"fraction": 0.9}, "large": {"diameter": diameter}}
        return spec(as_if_simulated([1, diameter], [0.9, 0.1]), HOST | {"species": species})

    assert any("barely resolve" in note for note in messages(with_large(2)))
    with pytest.raises(abpmct.SpecError, match="too coarse"):
        with_large(3)


def test_a_host_of_one_size_takes_the_total_with_a_warning():
    parsed = spec(as_if_simulated([0.9, 1.1], [0.5, 0.5], 4), {"packing_fraction": 0.6})
    active, unlike = messages(parsed)[:2]
    assert "activity" in active and "differ in size" in unlike


def test_a_table_inherits_the_findings_about_its_structure_factor_alone(tmp_path):
    found = [
        Finding("about_S", ("structure_factor",), stored="S is rough."),
        Finding("about_tau", ("tau_tagged",), stored="τ is rough."),
        Finding("elsewhere", point={"packing_fraction": 0.5}, stored="Another point failed."),
    ]
    result = with_findings(as_if_simulated([1], [1]), found)
    for given in (result, abpmct.save(result, tmp_path / "run.nc")):
        (note,) = spec(given, {"packing_fraction": 0.6}).notes()
        assert (note.code, note.variables) == ("about_S", None)
        assert note.message == "structure.table (a simulation): S is rough."


def test_a_result_with_very_many_warnings_still_serves():
    result = as_if_simulated([1], [1]).assign_attrs(warnings=[f"{n}" for n in range(60)])
    assert "20 more warnings" in messages(spec(result, {"packing_fraction": 0.6}))[-1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"host": HOST | {"packing_fraction": 0.61}}, "belongs to its own density"),
        ({"host": HOST | {"species": SPECIES | {"big": {"diameter": 1.4}}}}, "the same host.spec"),
        ({"host": HOST | {"species": SPECIES | {"big": {"diameter": -1}}}}, "big.diameter"),
        (
            {
                "host": HOST
                | {"species": SPECIES | {"small": {"fraction": [0.5, 0.6], "diameter": 5 / 6}}}
            },
            "60% of diameter 0.8333.*that one composition",
        ),
        ({"particles": {"size_std": 0.1}}, "size_std = 0"),
        ({"structure": {"diameter": 2}}, "converts the unit of table"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(abpmct.SpecError, match=message):
        spec(as_if_simulated([5 / 6, 7 / 6], [0.5, 0.5]), **{"tracer": {"like": "big"}} | fields)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda S: S / 2, "tends to 0.5, not 1"),
        (lambda S: S + 1 - np.eye(2)[:, :, None], "Faber and Ziman"),
        (lambda S: S + (1 - np.eye(2)[:, :, None]) * 2 * (Q < 5), "not positive definite"),
        (lambda S: S[0], "S.0.0"),
        (lambda S: S[:1], "for each pair"),
        (lambda S: [S[0].tolist(), [S[1, 0].tolist(), [1.0]]], "for each pair"),
    ],
)
def test_a_partial_table_of_ones_own_is_checked(change, message):
    S = as_if_simulated([5 / 6, 7 / 6], [0.5, 0.5]).partial_structure_factor.values
    table = {"q": Q, "S": change(S), "diameters": [5 / 6, 7 / 6], "fractions": [0.5, 0.5]}
    with pytest.raises(abpmct.SpecError, match=message):
        spec(None, tracer={"like": "big"}, structure={"partial_table": table})


LENGTHS = {"time_step": 1e-3, "equilibration": 2, "duration": 10, "L": 0}
QUICK = {"t_max": 1e-3, "seeds": 2, "numerics": LENGTHS}


def test_a_simulated_table_cut_at_15_and_continued_gives_the_tau_of_the_whole():
    job = {"host": {"packing_fraction": 0.5}}
    # The whole table's noise at large q slows its τ: by up to 5% with two seeds.
    disks = {"count": 400, "size_std": 0}
    simulated = abpmct.simulate(**job, **QUICK | {"seeds": 6}, particles=disks)
    whole, continued = (
        abpmct.solve(**job, q=[2.5, 7.5], structure=structure)
        for structure in (
            {"simulation": simulated},
            {"simulation": simulated.sel(q=slice(15)), "tail": "mhnc"},
        )
    )
    for name in ("tau_tagged", "tau_collective"):
        assert_allclose(continued[name], whole[name], rtol=0.05)
    doubts = " ".join(whole.attrs["warnings"] + continued.attrs["warnings"])
    assert not re.search("like that of|padded|unlike|normalization", doubts)


def test_a_simulated_mixture_and_its_trajectory_give_the_tau_of_mhnc():
    job = {"host": HOST, "tracer": {"like": "big"}}
    frames = {"trajectory": {"interval": 0.05}, "particles": {"count": 400}}
    simulated = abpmct.simulate(**job, **QUICK, **frames)
    arrays = {
        "position": simulated.position.values[0],
        "type": simulated.particle_species.values.astype(int),
        "diameter": simulated.diameter.values,
    }
    measured = abpmct.measure(
        arrays, diameter=1, step_time=0.05, box=simulated.box_length.item(), t_max=0.05, L=0
    )
    expected = abpmct.solve(**job, q=[7.5])
    for result in (simulated, measured):
        found = abpmct.solve(**job, q=[7.5], structure={"simulation": result})
        assert json.loads(found.attrs["spec"])["structure"]["partial_table"]
        assert_allclose(found.tau_tagged, expected.tau_tagged, rtol=0.15)
        # Smoothing moves the table within its noise, and towards the true structure.
        S, given = found.partial_structure_factor.values, result.sel(q=[7.5])
        assert_allclose(S, expected.partial_structure_factor, atol=0.03)
        moved = abs(S - given.partial_structure_factor.values)
        assert (moved < 3 * given.partial_structure_factor_error.values).all()
