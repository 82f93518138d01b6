"""Calibrations, comparisons and pictures of hosts with species."""

import io

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import parse_spec
from abpmct.plots import plot, plot_comparison
from tests.abpmct.analysis.support import HIDDEN, KNOWN, ODD, doped, made_up

QUICK = {"t_max": 3, "tracer": {"like": HIDDEN}, "structure": {"model": "fmt"}}


def host(packing_fraction, fraction=0.3, **swimmers):
    return {"packing_fraction": packing_fraction, "species": doped(fraction, **swimmers)}


@pytest.fixture(scope="module")
def passive():
    return made_up(0, host=host([0.4, 0.55], v0=0, diameter=1.3), **QUICK)


@pytest.fixture(scope="module")
def active():
    return made_up(0, host=host(0.55, diameter=1.3), **QUICK)


@pytest.fixture(scope="module")
def fitted(passive, active):
    return abpmct.calibrate(passive, active, fit={"model": "fmt"})


def spec(calibration, **fields):
    return parse_spec({"calibration": calibration} | fields, ".")


def test_the_known_map_of_a_mixture_is_recovered_and_applied(fitted, active):
    for name, value in KNOWN.items():
        assert fitted[name] == pytest.approx(value, rel=3e-3)
    fields = {"host": host(0.55, diameter=1.3), "tracer": {"like": HIDDEN}, "t_max": 3}
    theory = abpmct.solve(**fields, q=active.q, calibration=fitted)
    assert not [text for text in theory.attrs["warnings"] if "calibrat" in text]
    assert theory[f"theory_{ODD}_v0"] == pytest.approx(6.4, rel=3e-3)
    for correlator in ("tagged", "partial"):
        table = abpmct.compare(theory, active, correlator)
        np.testing.assert_allclose(table.tau_ratio, 1, rtol=2e-3)
    assert table.species.values.tolist() == [ODD, HIDDEN]


def test_a_mixture_is_solved_at_the_mapped_speeds():
    def tasks(**fields):
        parsed = parse_spec(fields | {"tracer": {"like": ODD}})
        return [parsed.tasks(point) for point in parsed.points()]

    assert tasks(host=host(0.7), calibration=KNOWN) == tasks(host=host(0.63, v0=6.4))
    # Without swimmers the host is passive, and a lone tracer keeps its speed.
    assert tasks(host=host(0.7, 0), calibration=KNOWN) == tasks(host=host(0.63, 0))


def test_use_for_another_system_is_flagged(fitted):
    def notes(calibration, host):
        return " ".join(one.message for one in spec(calibration, host=host).notes())

    renamed = {"b": {"fraction": 0.705}, "a": {"v0": 4, "diameter": 1.3}}
    assert notes(fitted, {"packing_fraction": 0.55, "species": renamed}) == ""
    assert "another system, 70% disks (diameter 1) and 30%" in notes(fitted, host(0.5))
    assert "another system" in notes(fitted, {"packing_fraction": 0.5})
    assert "factor was fitted to another" in notes(fitted, host(0.5, diameter=1.3, D_r=3))
    assert notes("default", host(0.7, v0=0)) == ""
    assert "factor was fitted to another system" in notes("default", host(0.7))
    assert "calibration was fitted to another" in notes("default", host(0.7, v0=0, diameter=1.4))
    with pytest.raises(ValueError, match="holds the effect of the simulation's sizes already"):
        spec("default", host={"packing_fraction": 0.7}, particles={"size_std": 0.2})


def test_simulations_of_several_systems_are_refused(passive, active):
    for name, value in (("diameter", 1.5), ("fraction", 0.5)):
        with pytest.raises(ValueError, match=r"differ in host\.species"):
            abpmct.calibrate(passive, active.assign_coords({f"{ODD}_{name}": value}))
    with pytest.raises(ValueError, match=r"fit\.model"):
        abpmct.calibrate(passive, fit={"model": "baus-colot"})


@pytest.mark.parametrize(
    ("species", "message"),
    [
        (doped([0.1, 0.2]), "one system; give one a .*_fraction"),
        ({"a": {"fraction": 0.5, "v0": [4, 6]}, "b": {"v0": 2}}, "keep their proportions"),
    ],
)
def test_a_job_for_several_systems_is_refused(species, message):
    with pytest.raises(abpmct.SpecError, match=message):
        abpmct.calibrate(host={"packing_fraction": [0.4, 0.5], "species": species})


@pytest.fixture(scope="module")
def sweep():
    tracer = {"like": [ODD, HIDDEN], "diameter": [1, 2]}
    fields = {"host": host(0.3, [0.2, 0.5]), "tracer": tracer, "t_max": 1}
    return abpmct.solve(**fields, q=[2.5, 5, 7.5, 10])


def as_measured(result):
    return result.assign_attrs(kind="measure", spec="{}").drop_vars("state")


def test_points_of_mixtures_are_matched_by_their_numbers(sweep):
    order = {f"{ODD}_fraction": [1], "tracer_like": [1, 0], "species": [1, 0]}
    other = as_measured(sweep.isel(order)).assign_coords(v0=9.0, packing_fraction=0.3000004)
    for correlator in ("tagged", "partial"):
        ratio = abpmct.compare(sweep, other, correlator).tau_ratio
        assert ratio.sizes["tracer_like"] == ratio.sizes["tracer_diameter"] == 2
        np.testing.assert_allclose(ratio, 1)
    with pytest.raises(ValueError, match="_rest_diameter is 1 in the theory and 2"):
        abpmct.compare(sweep, other.assign_coords(_rest_diameter=2.0))
    with pytest.raises(ValueError, match="has no packing fraction; give `measure`"):
        abpmct.compare(sweep, other.assign_coords(packing_fraction=np.nan))
    plain = abpmct.solve(host={"packing_fraction": 0.3, "v0": 9}, tracer={"v0": 0}, q=5, t_max=1)
    with pytest.raises(ValueError, match="other species"):
        abpmct.compare(plain, other)
    assert abpmct.compare(plain, other, ignore="species").tau_ratio.size == 1


def legend(figure):
    figure.savefig(io.BytesIO())
    return [text.get_text().replace("\\$", "$") for text in figure.axes[0].get_legend().texts]


def test_every_variable_of_a_mixture_is_drawn_with_the_species_names(sweep):
    one = {f"{ODD}_fraction": 0.5, "tracer_like": ODD, "tracer_diameter": 1}
    pairs = [f"{ODD}–{ODD}", f"{ODD}– {HIDDEN}", f" {HIDDEN}– {HIDDEN}"]
    assert legend(plot(sweep, "partial", **one)) == pairs
    assert legend(plot(sweep, "partial_structure_factor", **one)) == pairs
    assert legend(plot_comparison(sweep, as_measured(sweep), "partial", **one))[2:] == pairs
    (line,) = plot(sweep, "partial", species=HIDDEN, species_p=ODD, **one).axes[0].lines
    expected = sweep.partial.sel(one).sel(species=HIDDEN, species_p=ODD, q=7.5, l=0, lp=0)
    xr.testing.assert_equal(expected.real[1:], expected.real[1:].copy(data=line.get_ydata()[1:]))
    assert len(legend(plot(sweep))) == 8
    for x in ("tracer_like", f"{ODD}_fraction"):
        assert len(legend(plot(sweep, "swim_velocity", x=x))) == 4
