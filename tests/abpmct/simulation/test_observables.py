"""Against closed forms and reference values. `-m long -s` prints the figures of the docs."""

import numpy as np
import pytest
from scipy.special import j0, k0, k1

import abpmct
from tests.abpmct.measurement.support import warned

long = pytest.mark.long
# Packing fraction, size_std, v0, and swim_velocity / v0 of all disks at D_r = 1 with its standard
# error, from a second implementation.
SWIM_VELOCITIES = [
    (0.2, 0, 4, 0.743, 0.007),
    (0.5, 0, 4, 0.384, 0.006),
    (0.5, 0, 8, 0.409, 0.002),
    (0.6, 0.2, 4, 0.283, 0.004),
    (0.7, 0.2, 4, 0.135, 0.003),
]


@pytest.mark.parametrize(("D_r", "time_step"), [(0, 1e-3), (2, 1e-3), (300, 1e-3)])
def test_a_free_swimmer_has_its_own_speed_at_any_step(D_r, time_step):
    host = {"packing_fraction": 0, "v0": 30, "D_r": D_r}
    numerics = {"time_step": time_step, "duration": 10}
    result = abpmct.simulate(host=host, q=1, t_max=1e-3, seeds=2, numerics=numerics)
    assert result.swim_velocity == pytest.approx(30, rel=0.01)


@long
@pytest.mark.parametrize(("packing_fraction", "size_std", "v0", "ratio", "error"), SWIM_VELOCITIES)
def test_swim_velocity(packing_fraction, size_std, v0, ratio, error):
    result = abpmct.simulate(
        host={"packing_fraction": packing_fraction, "v0": v0},
        particles={"size_std": size_std},
        q=7.5,
        t_max=0.01,
    )
    found, found_error = result.swim_velocity.item() / v0, result.swim_velocity_error.item() / v0
    print(f"φ = {packing_fraction}, v0 = {v0}: {found:.3f} ± {found_error:.3f} against {ratio}")
    assert abs(found - ratio) < max(3 * np.hypot(error, found_error), 0.02 * ratio)
    assert not warned(result, "separated")


@long
def test_the_dilute_slope_of_the_swim_velocity():
    """The slope holds for φ → 0 and v0 → 0. A fast rotation keeps the response linear in v0.

    The rate of collisions has the contact value 1 + 1.6 φ as a factor, so the gas must be thin.
    """
    density, v0, D_r = 0.02, 2, 8
    result = abpmct.simulate(
        host={"packing_fraction": density, "v0": v0, "D_r": D_r},
        particles={"size_std": 0},
        q=7.5,
        t_max=0.01,
        seeds=32,
        numerics={"duration": 60, "time_step": 4e-4},
    )
    x, error = np.sqrt(D_r / 2), result.swim_velocity_error.item() / v0 / density
    slope, exact = (1 - result.swim_velocity.item() / v0) / density, 2 / (1 + x * k0(x) / k1(x))
    print(f"slope {slope:.3f} ± {error:.3f} against {exact:.3f}")
    assert slope == pytest.approx(exact, rel=0.1) and error < 0.04 * exact


def test_the_radial_distribution_gives_the_pressure_and_the_structure_factor():
    result = abpmct.simulate(
        host={"packing_fraction": 0.4},
        particles={"count": 300, "size_std": 0},
        q=[3.5, 6, 9],
        t_max=1e-3,
        seeds=2,
        numerics={"time_step": 1e-3, "duration": 40},
    )
    g, r = result.radial_distribution, result.r
    assert (g.sel(r=slice(0, 1)) == 0).all()
    near = g.sel(r=slice(1, 1.2))
    contact = np.exp(np.polynomial.Polynomial.fit(near.r, np.log(near), 1)(1))
    assert 1 + 2 * 0.4 * contact == pytest.approx(result.compressibility_factor.item(), rel=0.03)
    transform = 1 + 8 * 0.4 * ((g - 1) * j0(result.q_shell * r) * r).sum("r") * 0.02
    assert transform.values == pytest.approx(result.structure_factor.values, abs=0.03)
    assert result.swim_velocity == 0 and result.density_fluctuation < 0.4


def test_the_cage_frame_adds_the_neighbours_first_moves_and_keeps_the_trajectory():
    fields = {"host": {"packing_fraction": 0.3}, "particles": {"count": 200, "size_std": 0}}
    lengths = {"equilibration": 0.05, "duration": 0.2, "origin_interval": 2e-3}
    box, cage = (
        abpmct.simulate(**fields, q=7.5, t_max=1e-3, seeds=1, numerics=lengths | {"frame": frame})
        for frame in ("box", "cage")
    )
    assert cage.msd[1] / box.msd[1] == pytest.approx(7 / 6, rel=0.015)
    assert cage.structure_factor.values == pytest.approx(box.structure_factor.values, rel=1e-4)
    assert abs(box.non_gaussian[1]) < 0.03


@long
@pytest.mark.parametrize("size_std", [0, 0.2])
def test_fast_swimmers_warn_of_phase_separation(size_std):
    host = {"packing_fraction": 0.6, "v0": 100, "D_r": 3}
    result = abpmct.simulate(host=host, particles={"size_std": size_std}, q=7.5, t_max=0.1, seeds=1)
    print(f"size_std = {size_std}: {result.density_fluctuation.item():.2f}")
    assert warned(result, "phase-separated")


@long
def test_the_papers_baths_do_not():
    """The fastest swimmers at each of its densities."""
    result = abpmct.simulate(
        host={"packing_fraction": [0.5, 0.6, 0.7, 0.77], "v0": 8, "D_r": [1, 200]},
        q=7.5,
        t_max=0.1,
        seeds=1,
        numerics={"time_step": 4e-4, "equilibration": 1, "duration": 10},
    )
    print(result.density_fluctuation.to_pandas().round(2))
    assert not warned(result, "separated")
