"""Each observable against a slow literal version or a closed form."""

import numpy as np
import pytest
from scipy.special import j0

from abpmct.free_particle import Particle
from abpmct.measurement import sampling
from abpmct.measurement.frames import Box, Frame
from abpmct.measurement.shells import find_shells
from abpmct.measurement.trajectory import Measurement
from tests.abpmct.measurement.support import measured, swimmers, warned

BOX = Box.square(20)


def with_gaps(position, share=0.3):
    """Tracks that start, end and skip frames."""
    rng, (frames, _, count) = np.random.default_rng(1), position.shape
    first, frame = rng.integers(-frames, frames, count), np.arange(frames)[:, None]
    absent = (frame < first) | (frame > first + frames) | (rng.random((frames, count)) < share)
    return np.where(absent[:, None], np.nan, position)


@pytest.mark.parametrize("gaps", [False, True])
def test_moments_and_tagged_are_means_over_all_pairs(gaps):
    position, _ = swimmers(40, np.arange(60))
    position[:, 0] += 0.3 * np.arange(60)[:, None]  # No average over a few directions would do.
    position = with_gaps(position) if gaps else position
    tracers = np.arange(3, 40, 2)
    result = measured(position, q=[0.5, 9.0], tracers=tracers)
    assert result.sizes["t"] > 20
    for t in result.t.values[1:]:
        lag, at = round(t / 0.01), result.sel(t=t, l=0, lp=0)
        r = np.hypot(*(position[lag:] - position[:-lag])[..., tracers].swapaxes(0, 1))
        r = r[~np.isnan(r)]
        assert at.msd == pytest.approx((r**2).mean())
        assert at.non_gaussian == pytest.approx((r**4).mean() / (2 * (r**2).mean() ** 2) - 1)
        assert at.tagged.values == pytest.approx([j0(0.5 * r).mean(), j0(9 * r).mean()], abs=2e-5)
    assert warned(result, "no box") and warned(result, "no orientations")
    assert result.tagged.sel(l=1).isnull().all() and not warned(result, "too costly")


def test_free_swimmers_meet_their_closed_forms_within_their_errors():
    position, angle = swimmers(300, np.arange(400), v0=6, D_r=8)
    result = measured(position, angle, BOX, t_max=2)
    free, t = Particle(v0=6, D_r=8), result.t.values
    for name, exact in [("msd", free.msd(t)), ("swim_velocity", 6), ("diffusion", 1 + 36 / 16)]:
        assert (abs(result[name] - exact) <= 4 * result[f"{name}_error"]).all()
        assert (result[f"{name}_error"] <= 0.06 * exact).all()
    assert (abs(result.collective - result.tagged) < 5 * result.collective_error + 1e-3).all()
    assert (abs(result.radial_distribution - 1) < 5 * result.radial_distribution_error + 0.01).all()
    # The density of the grid's cells changes too slowly for so short a run.
    position, _ = swimmers(300, np.arange(400), v0=6, D_r=8, dt=0.1)
    slow = measured(position, box=BOX, dt=0.1, variables=["density_fluctuation"])
    assert abs(slow.density_fluctuation - 1) < 4 * slow.density_fluctuation_error < 0.6
    assert result.packing_fraction == pytest.approx(300 * np.pi / 4 / 400, rel=1e-5)
    assert not warned(result, "separated")


def test_errors_are_the_scatter_between_independent_trajectories():
    runs = [
        measured(
            swimmers(32, np.arange(64), seed=seed)[0],
            box=BOX,
            q=[6.0],
            t_max=0.1,
            variables=["msd", "tau_tagged", "structure_factor", "collective"],
        ).sel(q=6, t=0.03, l=0, lp=0)
        for seed in range(60)
    ]
    for name in "msd", "tagged", "tau_tagged", "structure_factor", "collective":
        scatter = np.std([run[name].real for run in runs], ddof=1)
        assert 0.7 < np.mean([run[f"{name}_error"] for run in runs]) / scatter < 1.6, name


def test_errors_allow_for_particles_that_move_as_one():
    one = swimmers(1, np.arange(400))[0]
    alone, copied = (measured(np.repeat(one, n, 2), variables=["msd"]) for n in (1, 50))
    assert copied.msd_error[1] == pytest.approx(alone.msd_error[1].item())
    assert 0.5 < alone.msd_error[1] / (0.04 / np.sqrt(400)) < 2


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "box", [None, BOX, Box.rectangle(20, 14, 6)], ids=["none", "square", "tilt"]
)
def test_cage_relative_moves_are_less_those_of_the_first_neighbours(box, gaps):
    position, _ = swimmers(90, np.arange(4))
    position = with_gaps(position, 0.1) if gaps else position
    tracers, squares = np.arange(10, 70), []
    for then, now in zip(position, position[2:], strict=False):
        for i in tracers[~np.isnan((now - then)[0, tracers])]:
            apart = then - then[:, [i]]
            if box is not None:
                images = box.vectors @ np.mgrid[-2:3, -2:3].reshape(2, -1)
                apart = apart[..., None] + images[:, None]
            distance = np.hypot(*apart).reshape(90, -1).min(axis=1)
            moves = (now - then)[:, np.argsort(distance)[1:7]]
            squares.append((((now - then)[:, i] - np.nanmean(moves, axis=1)) ** 2).sum())
    result = measured(position, box=box, frame="cage", tracers=tracers, variables=["msd"])
    assert result.msd.values[[0, 2]] == pytest.approx([0, np.mean(squares)])


def test_a_long_wave_leaves_the_cage_relative_msd_alone():
    sites = np.mgrid[:40, :40].reshape(2, -1) + 0.0
    rattle = 0.05 * np.random.default_rng(0).normal(size=(6, 2, 1600))
    wave = np.arange(6)[:, None, None] * 0.1 * np.sin(2 * np.pi * sites[::-1] / 40)
    lab, cage = (
        measured(sites + rattle + wave, box=Box.square(40), frame=frame, variables=["msd"]).msd[-1]
        for frame in ("box", "cage")
    )
    assert lab > 0.25 and cage == pytest.approx(4 * 0.05**2 * 7 / 6, rel=0.1)


def test_drift_is_taken_out_although_particles_come_and_go():
    position = with_gaps(swimmers(400, np.arange(30))[0])
    flow = np.random.default_rng(0).normal(1, 1, (30, 2, 1)).cumsum(axis=0)
    still, flowing = (measured(p, frame="center-of-mass").msd for p in (position, position + flow))
    assert flowing.values == pytest.approx(still.values)
    assert still[1:6].values == pytest.approx(4 * still.t[1:6].values, rel=0.06)


@pytest.mark.parametrize("edges", [(20, 20), (31, 12), (17, 25, 8), (9, 30)])
def test_the_radial_distribution_counts_all_pairs(edges):
    box = Box.rectangle(*edges)
    points = box.vectors @ np.random.default_rng(0).uniform(-2, 3, (2, 200))
    result = measured(points[None], box=box, variables=["radial_distribution"])
    inside = box.vectors @ (np.linalg.solve(box.vectors, points) % 1)
    images = box.vectors @ np.mgrid[-1:2, -1:2].reshape(2, -1)
    r = np.hypot(*(inside[:, :, None, None] - inside[:, None, :, None] + images[:, None, None]))
    counts, rims = np.histogram(r[r > 0], 250, (0, 5))
    expected = counts * box.area / (200**2 * np.pi * np.diff(rims**2))
    expected[rims[1:] > min(edges[:2]) / 2 + 1e-9] = np.nan
    assert result.radial_distribution.values == pytest.approx(expected, nan_ok=True)


def test_the_edges_of_a_field_of_view_do_not_show():
    points = 100 + np.random.default_rng(0).uniform(0, [[25], [15]], (150, 2, 400))
    result = measured(points, box=Box.rectangle(25, 15, periodic=False), t_max=0.01)
    assert result.radial_distribution.coarsen(r=50).mean().values == pytest.approx(1, abs=0.012)
    assert result.structure_factor.item() == pytest.approx(1, abs=0.05)
    assert result.density_fluctuation == pytest.approx(1, abs=0.1)
    mean = (result.local_density * result.local_packing_fraction).sum() * 0.02
    assert mean == pytest.approx(result.packing_fraction.item(), rel=0.02)


def test_a_dense_slab_beside_a_gas_is_phase_separation():
    rng = np.random.default_rng(0)
    slab = np.mgrid[:30, :60].reshape(2, -1) + rng.uniform(0, 0.1, (2, 1800))
    points = np.c_[slab, rng.uniform([[30], [0]], 60, (2, 230))]
    result = measured(points[None], box=Box.square(60))
    assert warned(result, "phase-separated")
    peaks = [
        result.local_density.sel(local_packing_fraction=slice(*s)) for s in [(0, 0.4), (0.4, 2)]
    ]
    assert [p.idxmax().item() for p in peaks] == pytest.approx([0.1, np.pi / 4], abs=0.04)


def test_so_is_a_bubble_in_a_dense_system_but_not_an_ideal_gas_of_that_density():
    sites = np.mgrid[:50, :50].reshape(2, -1) + 0.0
    bubble = sites[:, np.hypot(*(sites - 22)) > 7]
    gas = np.random.default_rng(0).uniform(0, 50, bubble.shape)
    results = [measured(points[None], box=Box.square(50)) for points in (bubble, sites, gas)]
    assert [warned(result, "phase-separated") for result in results] == [True, False, False]
    assert results[0].density_fluctuation < 2


def test_partial_structure_factors_are_the_literal_sums():
    position, _ = swimmers(60, np.arange(3))
    species = {"b": np.arange(15), "none": np.arange(0), "a": np.arange(15, 60)}
    box = Box.rectangle(20, 16, 3)
    result = measured(position, box=box, species=species)
    shells = find_shells([2.5], box)
    waves = np.exp(1j * np.einsum("xk,fxi->fki", [shells.kx, shells.ky], position))
    modes = np.array([waves[..., species[s]].mean(-1) * len(species[s]) ** 0.5 for s in "ba"])
    expected = (modes[:, None].conj() * modes).real.mean(axis=(2, 3))
    found = result.partial_structure_factor.sel(species=["b", "a"], species_p=["b", "a"], q=2.5)
    assert found.values == pytest.approx(expected, abs=1e-5)
    assert result.species.values.tolist() == list(species) and warned(result, "'none'")
    plain = measured(position, box=box)
    assert result.structure_factor.values == pytest.approx(plain.structure_factor.values, abs=1e-5)


def test_partial_correlators_follow_their_species_and_add_up():
    fast, slow = (
        swimmers(n, np.arange(1200), dt=dt, seed=n)[0] for n, dt in [(40, 0.01), (120, 0.002)]
    )
    species = {"fast": np.arange(40), "slow": np.arange(40, 160)}
    result = measured(np.c_[fast, slow], box=BOX, species=species, q=[5.0], t_max=0.2, L=0)
    partial, error = (
        result[name].values[:, :, 0, :, 0, 0] for name in ("partial", "partial_error")
    )
    exact = np.eye(2)[..., None] * np.exp(-25 * np.outer([1, 0.2], result.t))
    assert (abs(partial - exact) < 5 * error).all() and error.max() < 0.05
    roots = np.sqrt([0.25, 0.75])
    assert result.collective.values.ravel() == pytest.approx(
        roots @ (roots @ partial.swapaxes(0, 1))
    )


def test_what_gaps_and_distant_frames_do_to_the_numbers_is_said():
    position, _ = swimmers(200, np.arange(20))
    unseen = np.random.default_rng(0).random((20, 1, 200)) < 0.2
    full, flickering = (
        measured(p, box=BOX, q=[5, 12]) for p in (position, np.where(unseen, np.nan, position))
    )
    left = (~unseen[1:] & ~unseen[:-1]).mean() / (~unseen).mean()
    assert warned(flickering, f"Tracks end or have gaps: {left:.0%}") and not warned(full, "gaps")
    assert warned(full, "τ is rough") and warned(full, "tau_tagged at q = 12.")


def test_thinned_origins_are_reported_and_lose_little(monkeypatch):
    position, _ = swimmers(100, np.arange(200))
    full = measured(position, variables=["msd"])
    monkeypatch.setattr(sampling, "MEMORY", 1e4)
    thin = measured(position, variables=["msd"])
    assert warned(thin, "too costly: msd takes one in 1 to") and not warned(full, "too costly")
    assert (abs(thin.msd - full.msd) <= full.msd_error).all() and thin.msd[1] == full.msd[1]


def test_arrangements_stretch_with_the_box_and_moves_do_not():
    position, _ = swimmers(80, np.arange(3))
    names = ["msd", "structure_factor", "bond_order"]
    measurement = Measurement(range(3), 0.01, 80, [2.5], variables=names)
    for step, scale in enumerate([1, 1.1, 0.8]):
        wrapped = scale * (position[step] % 20)
        measurement.take(Frame(step, position[step], None, Box.square(20 * scale), None, wrapped))
    stretched, plain = measurement.result(), measured(position, box=BOX, variables=names)
    for name in names:
        assert stretched[name].values == pytest.approx(plain[name].values, rel=1e-5)


@pytest.mark.parametrize("edges", [(1e6, 1e6), (1e-3, 1e6), (1e6, 1e-3), (1e-3, 1e-3)])
def test_an_absurd_box_is_measured_too(edges):
    result = measured(*swimmers(80, np.arange(2)), Box.rectangle(*edges), np.array([0, 10**15]))
    assert result.msd[1] > 0


@pytest.mark.parametrize(("frames", "count"), [(1, 1), (1, 80), (2, 2), (3, 9), (12, 1), (12, 80)])
@pytest.mark.parametrize("frame", ["box", "cage"])
def test_every_nan_of_a_tiny_trajectory_has_its_reason(frames, count, frame):
    position, angle = swimmers(count, np.arange(frames), side=6)
    species = {"a": np.arange(1), "b": np.arange(1, count)}
    options = {"q": [0.1, 2.5, 40.0], "frame": frame, "species": species}
    measured(position, angle, Box.square(6), **options)
    measured(with_gaps(position), None, Box.square(6), **options)
    measured(0 * position, angle, None, **options)


def test_short_tracks_with_thinned_origins_leave_no_lag_unexplained(monkeypatch):
    position, angle = swimmers(100, np.arange(300))
    age = np.arange(300)[:, None, None] - 3 * np.arange(100)
    monkeypatch.setattr(sampling, "TIME", 1e6)
    result = measured(np.where((age < 1) | (age > 25), np.nan, position), angle, BOX)
    assert warned(result, "too costly") and result.t.max() < 0.25
