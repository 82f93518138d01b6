"""What the theory of several species must satisfy, whatever its numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import abpmct

Q = [2.5, 7.5]
UNLIKE = {
    "a": {"fraction": 0.6, "diameter": 0.8, "v0": 6, "D_r": 3, "D_t": 1.25},
    "b": {"fraction": 0.4, "diameter": 1.25, "D_r": 0.5, "D_t": 0.8},
}


def solve(packing_fraction, species=None, v0=0, **more):
    host = {"packing_fraction": packing_fraction, "v0": v0, "species": species}
    return abpmct.solve(**{"host": host, "q": Q, "structure": {"model": "fmt"}, **more})


@pytest.mark.parametrize("v0", [0, 5])
def test_a_species_split_in_two_is_the_same_host(v0):
    one, two = solve(0.64, v0=v0), solve(0.64, {"a": {"fraction": [0.2, 1]}, "b": {}}, v0)
    # What is left is the tolerance of the iteration in each time step.
    for name in ("collective", "tagged"):
        assert abs(two[name] - one[name]).max() < 1e-5
    for name in ("tau_collective", "tau_tagged", "msd", "viscosity"):
        assert abs(two[name] / one[name] - 1).max() < 1e-5


@pytest.mark.parametrize("rare", [{"v0": 4, "D_r": 2, "D_t": 0.7}, {"v0": 0, "D_r": 2}])
def test_a_vanishing_species_is_a_tracer(rare):
    species = UNLIKE | {"b": UNLIKE["b"] | {"fraction": None}}
    species["rare"] = rare | {"fraction": [0, 1e-7], "diameter": 1.1}
    result = solve(0.55, species, tracer={"like": "rare"})
    assert abs(result.partial.sel(species="rare", species_p="rare") - result.tagged).max() < 1e-5


def test_a_barely_active_species_is_a_passive_one():
    """The modes l ≠ 0 of a passive species are not solved with the others."""
    result = solve(0.6, UNLIKE | {"b": UNLIKE["b"] | {"v0": [0, 1e-6]}})
    assert_allclose(*result.partial.values, rtol=0, atol=3e-4)
    assert result.partial.sel(species="b", species_p="b", l=1, lp=1, q=2.5, t=0.1).real.min() > 0.5


def test_the_order_of_the_species_does_not_matter():
    one, other = solve(0.6, UNLIKE), solve(0.6, dict(reversed(UNLIKE.items())))
    assert list(one.species) == ["a", "b"] and list(other.species) == ["b", "a"]
    for name in ("partial", "collective", "tagged", "msd"):
        assert_allclose(other.reindex_like(one)[name], one[name], rtol=1e-8, atol=1e-8)


def test_the_totals_are_sums_of_the_partials():
    result = solve(0.5, UNLIKE, particles={"size_std": 0.1, "classes": 2}, t_max=1)
    root = np.sqrt([0.6, 0.4])
    assert_allclose(
        np.einsum("a,b,ab...", root, root, result.partial), result.collective, atol=1e-12
    )
    assert_allclose(
        root @ result.partial_structure_factor[..., 1].values @ root, result.structure_factor[1]
    )
    start = result.partial.isel(t=0)
    assert_allclose(start.sel(l=0, lp=0), result.partial_structure_factor, atol=1e-12)
    assert_allclose(start.sel(l=1, lp=1, q=7.5), np.eye(2), atol=1e-12)


def test_a_spread_of_sizes_is_its_classes():
    spread = solve(0.6, particles={"size_std": 0.2}, structure={})
    offset = 0.2 * np.sqrt(9 / 5)
    classes = {"small": {"fraction": 5 / 18, "diameter": 1 - offset}, "mean": {}}
    classes["large"] = {"fraction": 5 / 18, "diameter": 1 + offset}
    assert_allclose(spread.collective, solve(0.6, classes, structure={}).collective, atol=1e-7)
    assert "partial" not in spread
    assert spread.tau_tagged.sel(q=7.5) == pytest.approx(0.100, abs=5e-4)


def test_diameters_are_used_as_given():
    """Twice the lengths and four times the times are the same system."""
    large = {"all": {"diameter": 2, "v0": 2, "D_r": 0.25}}
    scaled = solve(0.64, large, tracer={"like": "all"}, q=[1.25, 3.75], numerics={"q_max": 20})
    plain = solve(0.64, v0=4)
    assert_allclose(scaled.tau_tagged, 4 * plain.tau_tagged.values, rtol=1e-4)
    assert_allclose(scaled.viscosity, plain.viscosity, rtol=1e-4)
    assert_allclose(scaled.swim_velocity, plain.swim_velocity / 2, rtol=1e-4)


def test_the_doped_glass_holds_its_plateau():
    species = {"swimmers": {"fraction": 0.3, "v0": 8}, "rest": {}}
    result = solve(0.71, species, closure="longitudinal", q=[1e-3, 1e-2, 7.5])
    assert result.state == "glass" and result.attrs["warnings"] == []
    density = result.collective.sel(l=0, lp=0).real
    assert_allclose(density.sel(q=7.5, t=slice(100, 1e10)), 0.69, atol=2e-3)
    assert density.sel(q=7.5, t=slice(100, 1e10)).std() < 1e-6
    assert_allclose(*density.sel(q=[1e-3, 1e-2], t=1e10), rtol=1e-3)


def test_the_grid_follows_a_large_tracer():
    default, fine = (
        solve(0.4, tracer={"diameter": 5}, numerics={"nodes": nodes}) for nodes in (None, 256)
    )
    assert_allclose(default.tagged, fine.tagged, atol=1e-4)
    with pytest.warns(abpmct.ResultWarning, match="grid is not converged"):
        solve(0.4, tracer={"diameter": 5}, numerics={"nodes": 96})


def test_a_cutoff_that_is_too_low_for_the_smallest_disk_is_reported():
    with pytest.warns(abpmct.ResultWarning, match="too low for disks of diameter 0.3"):
        small = solve(0.4, tracer={"diameter": 0.3})
    better = solve(0.4, tracer={"diameter": 0.3}, numerics={"q_max": 70})
    assert better.attrs["warnings"] == [] and better.diffusion < small.diffusion


@pytest.mark.long
def test_five_species_are_five_tracers_of_a_dilute_gas():
    species = {
        str(n): {
            "fraction": 0.2,
            "diameter": 0.6 + 0.3 * n,
            "v0": 2 * n,
            "D_r": 1 + n,
            "D_t": 2 / (1 + n),
        }
        for n in range(5)
    }
    result = solve(1e-7, species).sel(t=slice(0, 10))
    for name, fields in species.items():
        tracer = {key: fields[key] for key in ("v0", "D_r", "D_t")}
        free = abpmct.free(tracer=tracer, q=Q, numerics={"L": 1}).sel(t=result.t)
        assert_allclose(result.partial.sel(species=name, species_p=name), free.tagged, atol=2e-3)
