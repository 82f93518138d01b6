"""Several species. `-m long -s` prints the figures of the docs."""

import numpy as np
import pytest

import abpmct
from abpmct.jobs.sections.structure import MODELS
from abpmct.model import Host, Species
from abpmct.structure.base import structure_factor
from tests.abpmct.measurement.support import unexplained, warned
from tests.abpmct.simulation.test_physics import free_particle

long = pytest.mark.long
BINARY = {"small": {"diameter": 5 / 6, "fraction": 0.5}, "large": {"diameter": 7 / 6}}
FIVE = {
    "a": {"fraction": 0.3, "diameter": 0.6, "v0": 3, "D_r": 5},
    "b": {"fraction": 0.25, "v0": 6, "D_t": 2},
    "c": {"fraction": 0.2, "diameter": 1.3, "D_t": 0.2, "v0": 0},
    "d": {"fraction": 0.15, "diameter": 0.8, "D_r": 20},
    "e": {"diameter": 3, "D_t": 0.5},
}
QUICK = {"equilibration": 0.05, "preparation": 0.02, "duration": 0.05}


@pytest.mark.parametrize(
    ("count", "D_t"),
    [(500, 1), pytest.param(1000, 1, marks=long), pytest.param(1000, 0.3, marks=long)],
)
def test_a_binary_mixture_has_the_pressure_and_the_structure_of_the_integral_equation(count, D_t):
    """Equilibrium is exact at any step and any D_t, so long steps will do."""
    species = BINARY | {"large": BINARY["large"] | {"D_t": D_t}}
    result = abpmct.simulate(
        host={"packing_fraction": 0.6, "species": species},
        tracer={"like": "large"},
        particles={"count": count},
        q=np.arange(3.25, 13.5, 0.5),
        t_max=1e-3,
        seeds=count // 250,
        numerics={"time_step": 1e-3, "duration": 40, "L": 0},
    )
    host = Host(0.6, tuple(Species(diameter=d, fraction=0.5) for d in (5 / 6, 7 / 6)))
    expected = structure_factor(MODELS["mhnc"], result.q_shell.values, host)
    misses = np.sqrt(((result.partial_structure_factor.values - expected) ** 2).mean(axis=-1))
    pressure = result.compressibility_factor.item()
    print(
        f"N = {count}, D_t = {D_t}: βP/n = {pressure:.4f}, S_ab off by {misses.round(4).tolist()}"
    )
    assert pressure == pytest.approx(6.34, rel=0.005)
    assert misses.max() < 0.015


@long
def test_unlike_mobilities_and_sizes_leave_the_equilibrium_as_it_is():
    """Without swaps, so that the collisions alone have to get it right."""
    species = {
        "small": {"fraction": 0.8, "diameter": 0.7},
        "large": {"diameter": 2, "D_t": [1, 0.1]},
    }
    result = abpmct.simulate(
        host={"packing_fraction": 0.6, "species": species},
        tracer={"like": "small"},
        particles={"count": 100},
        q=np.arange(3, 13),
        t_max=2e-3,
        seeds=8,
        numerics={"time_step": 2e-3, "swaps": False, "equilibration": 5, "duration": 25, "L": 0},
    )
    for name in "partial_structure_factor", "compressibility_factor":
        change = result[name].diff("large_D_t")
        variance = (result[f"{name}_error"] ** 2).sum("large_D_t")
        assert (change**2 / variance).mean() < (2.5 if "q" in change.dims else 9)


def test_in_a_thin_gas_each_of_five_species_moves_as_a_free_particle():
    result = abpmct.simulate(
        host={"packing_fraction": 0.002, "v0": 1, "species": FIVE},
        tracer={"like": "b"},
        particles={"count": 100},
        q=2.5,
        t_max=0.1,
        seeds=1,
        numerics={"equilibration": 0, "preparation": 0, "duration": 20, "time_step": 1e-3}
        | {"origin_interval": 0.15},
    )
    assert result.species.values.tolist() == list(FIVE)
    for name, own in FIVE.items():
        motion = own.get("v0", 1), own.get("D_r", 1), own.get("D_t", 1)
        exact = free_particle(2.5, result.t.values, *motion)
        assert np.abs(result.partial.sel(species=name, species_p=name)[0] - exact).max() < 0.05
        if name == "b":
            assert np.abs(result.tagged[0] - exact).max() < 0.025
    assert np.abs(result.partial.sel(species="a", species_p="e")).max() < 0.05


def test_a_sweep_from_no_swimmers_to_all_has_a_tracer_and_its_reasons_throughout():
    species = {"swimmers": {"fraction": [0, 0.3, 1], "v0": 8}, "crowders": {"diameter": 1.4}}
    result = abpmct.simulate(
        host={"packing_fraction": 0.6, "species": species},
        tracer={"like": ["swimmers", "crowders"]},
        particles={"count": 70},
        q=7.5,
        t_max=0.01,
        seeds=2,
        numerics=QUICK,
    )
    assert result.partial.dims[:4] == ("swimmers_fraction", "tracer_like", "species", "species_p")
    assert result.tagged.notnull().all() and result.collective.notnull().all()
    own = result.partial_structure_factor.sel(species="swimmers", species_p="swimmers", q=7.5)
    assert own.isnull().any("tracer_like").values.tolist() == [True, False, False]
    assert not unexplained(result) and warned(result, "'swimmers', of which there are no")
    mixed = result.sel(swimmers_fraction=0.3, tracer_like="swimmers")
    root = np.sqrt([0.3, 0.7])
    whole = np.einsum("a,b,ab...", root, root, mixed.partial.values)
    assert mixed.collective.values == pytest.approx(whole)


def test_species_too_unlike_to_swap_say_at_which_wave_numbers_they_have_not_mixed():
    result = abpmct.simulate(
        host={
            "packing_fraction": 0.6,
            "species": {"a": {"fraction": 0.5}, "b": {"diameter": [1.4, 2]}},
        },
        particles={"count": 100},
        q=[0.4, 3],
        t_max=1e-3,
        seeds=1,
        numerics={"time_step": 1e-3, "equilibration": 2, "duration": 0.01},
    )
    (text,) = [text for text in result.attrs["warnings"] if "how the species were mixed" in text]
    assert text.startswith("At b_diameter = 2.0: structure_factor at q = 0.4 still")


@pytest.mark.parametrize(("host", "tracer"), [(1, 0.2), (1, 5), (0.2, 5), (5, 0.2)])
def test_tracers_of_any_diameter_fit_into_a_dense_host(host, tracer):
    result = abpmct.simulate(
        host={"packing_fraction": 0.8, "species": {"all": {"diameter": host}}},
        tracer={"diameter": tracer, "v0": 4},
        particles={"count": 3000 if tracer > 5 * host else 400},
        q=7.5 / host,
        t_max=2e-3,
        seeds=1,
        numerics={"equilibration": 2e-3, "preparation": 0, "duration": 2e-3},
    )
    assert 0 < result.msd[-1] < 4 * 4 * 2e-3 and not unexplained(result)


def test_large_tracers_leave_the_pressure_of_the_host_and_say_what_they_do_to_its_structure():
    result = abpmct.simulate(
        host={"packing_fraction": 0.6},
        tracer={"diameter": [1, 5], "count": 2},
        particles={"count": 300, "size_std": 0},
        q=[0.6, 7.5],
        t_max=2e-3,
        seeds=2,
        numerics={"time_step": 2e-3, "duration": 12},
        trajectory={"interval": 12},
    )
    plain, doped = (result.compressibility_factor * 300 / result.box_length**2).values
    assert doped == pytest.approx(plain, rel=0.01)
    assert warned(result, "tracer_diameter = 5.0: The tracers' holes") and warned(
        result, "at q = 0.6, and"
    )
    assert not warned(result, "tracer_diameter = 1.0: The tracers' holes")
    assert result.structure_factor.sel(q=0.6).diff("tracer_diameter") > 0.3
