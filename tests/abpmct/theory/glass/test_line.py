import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct
from abpmct.theory.glass.critical import exponents


@pytest.fixture(scope="module")
def passive():
    return abpmct.glass_line(q=[6.5, 7.5, 12])


def test_passive_transition(passive):
    assert passive.critical_packing_fraction == pytest.approx(0.69063, abs=3e-5)
    assert 0 < passive.critical_packing_fraction_error < 1e-5
    assert passive.attrs["warnings"] == []


@pytest.mark.parametrize(
    ("spec", "expected", "tolerance"),
    [
        ({"numerics": {"q_max": 80}}, 0.69063, 3e-5),
        ({"structure": {"model": "baus-colot"}}, 0.719, 1e-3),
        ({"host": {"v0": 8}}, 0.7035, 2e-4),
        ({"host": {"v0": 4}}, 0.6942, 2e-4),
        ({"host": {"v0": 8, "D_r": 200}}, 0.6929, 2e-4),
    ],
)
def test_independent_values(spec, expected, tolerance):
    result = abpmct.glass_line(**spec)
    assert result.critical_packing_fraction == pytest.approx(expected, abs=tolerance)
    assert result.critical_packing_fraction_error < 1e-4
    assert result.exponent_gamma.isnull() == ("host" in spec)


def test_gamma_is_the_slope_of_tau(passive):
    distance = np.array([4e-4, 1e-4])
    densities = passive.critical_packing_fraction.item() - distance
    tau = abpmct.solve(host={"packing_fraction": densities}, q=[7.5]).tau_tagged.values[:, 0]
    slope = -np.diff(np.log(tau)) / np.diff(np.log(distance))
    assert slope.item() == pytest.approx(passive.exponent_gamma.item(), rel=0.03)


def test_critical_limits_are_where_the_glass_begins(passive):
    densities = passive.critical_packing_fraction.item() + np.array([2.5e-5, 1e-4])
    glass = abpmct.solve(host={"packing_fraction": densities}, q=passive.q).sel(l=0, lp=0)
    for name in ("f_collective", "f_tagged"):
        near, far = glass[name].real.values  # f − f_c goes as the root of the distance
        assert_allclose(2 * near - far, passive[f"critical_{name}"], rtol=5e-3)


def test_exponents_where_they_are_known():
    assert exponents(0.5)[1] == pytest.approx(1)
    assert exponents(np.pi / 4)[1] == pytest.approx(0.5)
    assert exponents(0.735) == pytest.approx((0.312, 0.583, 2.46), rel=2e-3)  # hard spheres


def test_no_line_under_strong_driving():
    with pytest.warns(abpmct.ResultWarning, match="No glass line"):
        result = abpmct.glass_line(host={"v0": 30}, numerics={"nodes": 128})
    assert result.critical_packing_fraction.isnull()
    assert list(abpmct.findings(result).code) == ["active_glass_line", "no_glass_line"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"host": {"packing_fraction": 0.7}}, "leave it out"),
        ({"closure": "published"}, "longitudinal"),
        ({"structure": {"table": "sq.csv"}}, "one density"),
        ({"host": {"v0": 1}, "numerics": {"L": 0}}, "L = 1 or more"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(ValueError, match=message):
        abpmct.glass_line(**spec)


def two_sizes(fraction, small, large):
    return {"small": {"fraction": fraction, "diameter": small}, "large": {"diameter": large}}


@pytest.mark.parametrize(
    ("model", "species", "expected"),
    [
        ("percus-yevick", None, 0.69133),
        ("mhnc", None, 0.69447),
        ("fmt", two_sizes(0.5, 5 / 6, 7 / 6), 0.69447),
        ("percus-yevick", two_sizes(0.5, 5 / 6, 7 / 6), 0.68589),
        (None, two_sizes(0.5, 5 / 6, 7 / 6), 0.68989),
        ("percus-yevick", two_sizes(0.8, 0.6, 1.6), 0.70124),
    ],
)
def test_other_structures_and_mixtures(model, species, expected):
    job = {"host": {"species": species}, "tracer": {"like": "large"} if species else None}
    result = abpmct.glass_line(**job, structure={"model": model}, q=7.5)
    assert result.critical_packing_fraction == pytest.approx(expected, abs=2e-4)
    assert result.attrs["warnings"] == []


def test_a_foreign_tracer_casts_no_doubt_on_the_line():
    host = {"species": two_sizes(0.5, 5 / 6, 7 / 6)}
    found = abpmct.findings(abpmct.glass_line(host=host, structure={"model": "fmt"}, q=7.5))
    assert found.code.tolist() == ["foreign_tracer"]
    assert list(found.variables[0]) == ["critical_f_tagged"]


def test_a_mixtures_critical_point_is_that_of_its_solves():
    spec = {"tracer": {"like": "large"}, "structure": {"model": "fmt"}, "q": [6.0]}
    species = two_sizes(0.6, 0.8, 1.25)
    line = abpmct.glass_line(host={"species": species}, **spec)
    densities = line.critical_packing_fraction.item() + np.array([-4e-4, -1e-4, 2.5e-5, 1e-4])
    host = {"packing_fraction": densities, "species": species}
    solved = abpmct.solve(host=host, numerics={"nodes": 224}, t_max=1e12, **spec).sel(l=0, lp=0)

    assert list(solved.state) == ["liquid", "liquid", "glass", "glass"]
    far, near = solved.tau_tagged.values[:2, 0]
    assert np.log(near / far) / np.log(4) == pytest.approx(line.exponent_gamma.item(), rel=0.03)
    for name in ("partial", "collective", "tagged"):
        near, far = solved[name].isel(t=-1).real.values[2:]
        assert_allclose(2 * near - far, line[f"critical_f_{name}"], rtol=0, atol=4e-3)


def test_an_active_tracer_has_no_critical_limit():
    with pytest.warns(abpmct.ResultWarning, match="critical_f_tagged is NaN"):
        line = abpmct.glass_line(tracer={"v0": 3}, q=7.5)
    assert line.critical_f_tagged.isnull().all() and line.critical_f_collective.notnull().all()
    found = abpmct.findings(line)
    assert [*found.code, *found.variables] == ["no_tagged_limit", ("critical_f_tagged",)]


@pytest.mark.long
def test_swimmers_among_passive_disks_melt_less_than_swimmers_alone():
    species = {"swimmers": {"fraction": [0, 0.3, 1], "v0": 8}, "rest": {}}
    none, some, only = abpmct.glass_line(host={"species": species}).critical_packing_fraction.values
    assert none == pytest.approx(0.69063, abs=2e-4) and only == pytest.approx(0.7035, abs=2e-4)
    assert none + 2e-3 < some < only - 2e-3
