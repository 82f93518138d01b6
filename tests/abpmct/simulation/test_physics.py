"""Against closed forms and reference values. `-m long -s` prints the figures of the docs."""

import numpy as np
import pytest
from scipy.linalg import expm

import abpmct
from abpmct.structure import baus_colot

long = pytest.mark.long
# βP/n of monodisperse disks by nσ², from molecular dynamics (Kolafa and Rottner 2006).
PRESSURES = {0.4: 2.15144, 0.6: 3.66369, 0.7: 5.08236, 0.8: 7.47649}
# Packing fraction, v0, τ at q = 7.5 and its standard error, from a second implementation.
RELAXATION_TIMES = [
    (0.5, 0, 0.0280, 0.0001),
    pytest.param(0.7, 0, 0.100, 0.002, marks=long),
    pytest.param(0.77, 0, 1.44, 0.11, marks=long),
    pytest.param(0.77, 2, 0.575, 0.016, marks=long),
    pytest.param(0.77, 4, 0.286, 0.005, marks=long),
]


def warned(result, text):
    return any(text in warning for warning in result.attrs["warnings"])


def free_particle(q, t, v0, D_r, D_t):
    """The central 3 × 3 block of exp(−ωt) at L = 30."""
    l = np.arange(-30, 31)
    omega = np.diag(D_t * q**2 + D_r * l**2) - 0.5j * q * v0 * (np.abs(l[:, None] - l) == 1)
    return np.array([expm(-omega * time)[29:32, 29:32] for time in t])


@pytest.mark.parametrize(("time_step", "seeds"), [(1e-3, 1), pytest.param(1e-4, 4, marks=long)])
@pytest.mark.parametrize("density", PRESSURES)
def test_pressure(density, time_step, seeds):
    """Equilibrium is exact at any step, so the short form can take long ones."""
    result = abpmct.simulate(
        host={"packing_fraction": np.pi / 4 * density},
        particles={"size_std": 0},
        q=7.5,
        t_max=1e-3,
        seeds=seeds,
        numerics={"time_step": time_step, "duration": 12 / density},
    )
    found, error = result.compressibility_factor.item(), result.compressibility_factor_error.item()
    print(f"nσ² = {density}: {found:.4f} ± {error:.4f} against {PRESSURES[density]}")
    assert found == pytest.approx(PRESSURES[density], rel=0.005)
    assert not warned(result, "ordered")


@pytest.mark.parametrize(("packing_fraction", "v0", "tau", "error"), RELAXATION_TIMES)
def test_relaxation_time(packing_fraction, v0, tau, error):
    result = abpmct.simulate(
        host={"packing_fraction": packing_fraction, "v0": v0},
        q=7.5,
        t_max=10 if tau > 1 else 1,
        seeds=4 if packing_fraction > 0.7 else 2,
    )
    found, found_error = result.tau_tagged.item(), result.tau_tagged_error.item()
    print(f"φ = {packing_fraction}, v0 = {v0}: {found:.4g} ± {found_error:.2g} against {tau}")
    assert abs(found - tau) < max(3 * np.hypot(error, found_error), 0.03 * tau)
    assert all(text.startswith("diffusion is NaN") for text in result.attrs["warnings"])


@pytest.mark.parametrize(
    ("fields", "motion"),
    [
        ({"host": {"packing_fraction": 0, "v0": 8}}, (8, 1, 1)),
        (
            {"host": {"packing_fraction": 0}, "tracer": {"v0": 5, "D_r": 20, "D_t": 0.3}},
            (5, 20, 0.3),
        ),
        ({"host": {"packing_fraction": 0, "D_r": 3}}, (0, 3, 1)),
        pytest.param(
            {
                "host": {"packing_fraction": 0.1, "v0": 8, "D_r": 5},
                "particles": {"count": 1},
                "numerics": {"duration": 1500, "time_step": 2e-3},
            },
            (8, 5, 1),
            marks=long,
        ),
    ],
)
def test_free_particle(fields, motion):
    result = abpmct.simulate(**fields, q=2.5, t_max=1, seeds=2)
    (v0, D_r, D_t), t = motion, result.t.values
    miss = np.abs(result.tagged.values[0] - free_particle(2.5, t, *motion)).max()
    msd = 4 * D_t * t + 2 * (v0 / D_r) ** 2 * (D_r * t + np.expm1(-D_r * t))
    print(f"{motion}: off by {miss:.2g}, msd by {np.abs(result.msd[1:] / msd[1:] - 1).max():.2g}")
    few = "particles" in fields
    assert miss < (0.025 if few else 0.007)
    assert result.msd.values == pytest.approx(msd, rel=0.04 if few else 0.015)


def test_the_collective_correlator_of_a_thin_gas_is_that_of_a_free_particle():
    result = abpmct.simulate(
        host={"packing_fraction": 0.005, "v0": 8},
        particles={"count": 50},
        q=2.5,
        t_max=0.3,
        numerics={"duration": 15, "origin_interval": 0.1, "time_step": 1e-3},
    )
    exact = free_particle(2.5, result.t.values, 8, 1, 1)
    assert np.abs(result.collective.values[0] - exact).max() < 0.025


@pytest.mark.parametrize(
    ("count", "time_step"), [(200, 1e-3), pytest.param(1000, 1e-4, marks=long)]
)
def test_tracers_with_another_mobility_leave_the_statics_unchanged(count, time_step):
    result = abpmct.simulate(
        host={"packing_fraction": 0.6},
        tracer={"D_t": [1, 0.25], "count": count // 2},
        particles={"count": count},
        q=np.arange(2, 20),
        t_max=time_step,
        seeds=6,
        numerics={"time_step": time_step, "equilibration": 2, "duration": 10},
    )
    change = result.structure_factor.diff("tracer_D_t")[0]
    error = np.sqrt((result.structure_factor_error**2).sum("tracer_D_t"))
    print(f"χ²/n = {((change / error) ** 2).mean():.2f}")
    assert ((change / error) ** 2).mean() < 2.5
    plain, mixed = result.compressibility_factor.values
    assert mixed == pytest.approx(plain, rel=0.005)
    assert result.msd.values[:, 1] / (4 * time_step) == pytest.approx([1, 0.25], rel=0.15)


def test_the_structure_factor_is_that_of_baus_and_colot():
    """Their direct correlation function is a fit that is good to a few percent at this density."""
    result = abpmct.simulate(
        host={"packing_fraction": 0.5},
        particles={"size_std": 0},
        t_max=1e-3,
        seeds=1,
        numerics={"time_step": 1e-3, "duration": 30},
    )
    direct = baus_colot.direct_correlation(result.q_shell.values, 0.5)
    ratio = result.structure_factor.values * (1 - 4 * 0.5 / np.pi * direct)
    assert np.abs(ratio - 1)[1:].max() < 0.08 and (ratio - 1).std() < 0.03


def asymmetry(seeds, t_max, **numerics):
    """Elements (0, 0), (0, 1) and (1, 0), the last two with the paper's real phase."""
    result = abpmct.simulate(
        host={"packing_fraction": 0.77, "v0": 8, "D_r": 200},
        average="transient",
        q=7.5,
        t_max=t_max,
        seeds=seeds,
        numerics=numerics,
    )
    tagged = abpmct.rotate(result, np.pi / 2).tagged.sel(q=7.5).real
    elements = [tagged.sel(l=l, lp=lp, drop=True) for l, lp in [(0, 0), (0, 1), (1, 0)]]
    error = result.tagged_error.sel(q=7.5, l=0, lp=1)
    print(np.c_[result.t, *elements, error][::4].round(4), result.tau_tagged.values)
    return elements


def test_only_one_of_the_transient_cross_correlators_outlasts_rotation():
    _, lasting, passing = asymmetry(1, 0.1, equilibration=2, duration=4, origin_interval=0.01)
    early, late = {"t": slice(0.002, 0.005)}, {"t": slice(0.04, 0.1)}
    assert lasting.sel(early).mean() < -0.02 and passing.sel(early).mean() > 0.02
    assert lasting.sel(late).mean() < -0.02 and abs(passing.sel(late).mean()) < 0.008


@long
def test_the_lasting_cross_correlator_decays_with_the_structure():
    density, lasting, passing = asymmetry(6, 3.2, duration=48, origin_interval=0.1)
    for times in (0.04, 0.1), (0.1, 0.4), (0.4, 1.5):
        window = {"t": slice(*times)}
        # Fast rotation leaves the angle correlated with the last 1/D_r of the path alone.
        share = lasting.sel(window).mean() / density.sel(window).mean()
        assert -0.07 < share < -0.03
        assert abs(passing.sel(window).mean()) < 0.006
    assert density[-1] < 0.2 and abs(lasting[-1]) < 0.012


def test_the_densest_packing_runs_and_says_that_it_has_not_relaxed():
    lengths = {"equilibration": 0.1, "preparation": 0.05, "duration": 0.1}
    result = abpmct.simulate(
        host={"packing_fraction": 0.83, "v0": 4}, q=7.5, t_max=0.1, seeds=1, numerics=lengths
    )
    assert all(warned(result, f"Raise numerics.{phase}.") for phase in lengths)
    assert warned(result, "tau_tagged is NaN") and result.tau_tagged.isnull().all()
    assert not warned(result, "ordered")


@pytest.mark.parametrize("size_std", [0, 0.2])
def test_a_crystal_says_so(size_std):
    result = abpmct.simulate(
        host={"packing_fraction": 0.77},
        particles={"count": 200, "size_std": size_std},
        q=7.5,
        t_max=0.1,
        seeds=1,
        numerics={"equilibration": 3, "duration": 1},
    )
    assert warned(result, "crystallized") == (size_std == 0)


def test_the_common_drift_is_reported_and_can_be_taken_out():
    fields = {"host": {"packing_fraction": 0.8}, "particles": {"count": 40}, "t_max": 1, "q": 7.5}
    box, moving = (
        abpmct.simulate(
            **fields, seeds=2, numerics={"equilibration": 1, "duration": 8, "frame": frame}
        )
        for frame in ("box", "center-of-mass")
    )
    assert warned(box, "drift") and not warned(moving, "drift")
    assert (box.msd - moving.msd).sel(t=0.1) == pytest.approx(4 * 0.1 / 40, rel=0.2)
