"""What is wrong with a recording gives the right number, or a finding. A sound one gives none."""

import re

import numpy as np
import pytest

import abpmct
from tests.abpmct.measurement.support import swimmers

NEW = {"localization_noise", "drift", "immobile_particles", "unvisited_area", "tau_from_short_run"}
NEW |= {"motion_blur", "tracks_not_linked"}
OF_PATHS = ["msd", "tau_tagged", "diffusion"]


def paths(count=200, frames=150, dt=0.01, **options):
    position, turns = swimmers(count, np.arange(frames), dt=dt, **options)
    return position.swapaxes(1, 2), 2 * np.pi * turns


def measure(source, dt=0.01, q=(3,), **keywords):
    return abpmct.measure(source, diameter=1, step_time=dt, q=list(q), **keywords)


def messages(result):
    table = abpmct.findings(result)
    return dict(zip(table.code, table.message, strict=True))


@pytest.mark.parametrize(("noise", "v0", "dt"), [(0.15, 0, 0.01), (0.04, 0, 0.01), (0.1, 5, 0.02)])
def test_localization_noise_is_named_with_its_size(noise, v0, dt):
    position = paths(v0=v0, dt=dt)[0]
    position += np.random.default_rng(1).normal(0, noise, position.shape)
    found = messages(measure(position, dt, v0=v0, variables=["tau_tagged"]))
    size = re.search(r"noise of about (\S+) σ", found["localization_noise"])[1]
    assert float(size) == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize(("exposure", "v0"), [(10, 0), (5, 0), (10, 4), (30, 0)])
def test_positions_that_are_averaged_over_time_are_named(exposure, v0):
    """Frames are ten steps apart, so the longest exposure is a moving average over three."""
    fine = paths(frames=1000, dt=0.001, v0=v0)[0]
    position = np.array([fine[n : n + exposure].mean(axis=0) for n in range(0, 970, 10)])
    assert "motion_blur" in messages(measure(position, v0=v0, variables=OF_PATHS))
    assert "motion_blur" not in messages(measure(fine[::10], v0=v0, variables=OF_PATHS))


@pytest.mark.parametrize("order", ["by chance", "by y"])
def test_ids_that_are_handed_out_anew_in_every_frame_are_not_taken_for_noise(order):
    position = paths(frames=30)[0]
    keys = position[..., 1] if order == "by y" else np.random.default_rng(1).random((30, 200))
    position = np.take_along_axis(position, keys.argsort(axis=1)[..., None], axis=1)
    found = messages(measure(position, variables=OF_PATHS))
    assert "tracks_not_linked" in found and "localization_noise" not in found


@pytest.mark.parametrize("kind", ["steady", "slow", "jitter", "swaying"])
def test_drift_is_named_and_can_be_removed(kind):
    frame = np.arange(150)[:, None, None] * np.array([1, 0])
    jitter = np.random.default_rng(1).normal(0, 0.1, frame.shape).cumsum(axis=0)
    shifts = {"steady": 0.1 * frame, "slow": 0.01 * frame, "swaying": np.sin(frame / 10)}
    position = paths()[0] + shifts.get(kind, jitter)
    assert "drift" in messages(measure(position, variables=OF_PATHS))
    removed = measure(position, variables=OF_PATHS, frame="center-of-mass")
    assert removed.tau_tagged.item() == pytest.approx(1 / 9, rel=0.04)
    assert NEW.isdisjoint(messages(removed))


def test_the_centre_of_mass_of_few_particles_takes_their_own_motion_along():
    few, many = (measure(paths(n)[0], frame="center-of-mass", variables=OF_PATHS) for n in (4, 30))
    assert few.msd[1] == pytest.approx(0.75 * 0.04, rel=0.15)
    assert "25% too small" in messages(few)["drift_of_few_particles"]
    assert "drift_of_few_particles" not in messages(many)


def test_pinned_guests_do_not_count_in_the_drift():
    position = paths(250)[0] + 0.1 * np.arange(150)[:, None, None] * np.array([1, 0])
    position[:, 200:] = position[0, 200:]
    source = {"position": position, "type": np.repeat([1, 2], [200, 50])}
    options = {"frame": "center-of-mass", "variables": OF_PATHS}
    guests = measure(source, species={2: {"guest": True}}, tracer=1, **options)
    assert guests.tau_tagged.item() == pytest.approx(1 / 9, rel=0.04)
    assert NEW.isdisjoint(messages(guests))
    assert "against the other" in messages(measure(source, tracer=1, **options))["drift"]
    assert "50 of 250" in messages(measure(position, **options))["immobile_particles"]


@pytest.mark.parametrize("known", ["labels", "angles", "neither"])
def test_a_diffusion_that_is_still_rising_is_unknown(known):
    position, angle = paths(2000 if known == "neither" else 200, v0=1, D_r=0.1)
    source = {"position": position, "angle": angle} if known == "angles" else position
    labels = {"v0": 1, "D_r": 0.1} if known == "labels" else {}
    result = measure(source, variables=["diffusion", "swim_velocity"], **labels)
    assert result.diffusion.isnull() and result.diffusion_error.isnull()
    assert {"persistent_motion", "not_diffusive"} & messages(result).keys()


@pytest.mark.parametrize(("v0", "D_r"), [(0, 0.01), (0.02, 0.1), (4, 20)])
def test_a_diffusion_that_has_settled_is_given(v0, D_r):
    position, angle = paths(v0=v0, D_r=D_r)
    source, variables = {"position": position, "angle": angle}, ["diffusion", "swim_velocity"]
    result = measure(source, v0=v0, D_r=D_r, variables=variables)
    assert abs(result.diffusion - 1 - v0**2 / (2 * D_r)) < 3 * result.diffusion_error


@pytest.mark.parametrize("dt", [0.03, 0.05, 0.06])
def test_the_tau_of_swimmers_is_right_between_distant_frames(dt):
    result = measure(paths(1000, 60, dt, v0=8)[0], dt, [2.5], v0=8, variables=["tau_tagged"])
    tau, error = result.tau_tagged.item(), result.tau_tagged_error.item()
    assert abs(tau - 0.0704) < min(2 * error, 0.001) and error < 0.003


def test_a_run_too_short_for_the_collective_tau_says_so():
    for seed in range(5):
        position = paths(frames=100, dt=0.04, side=40, seed=seed)[0]
        result = measure(position, 0.04, [0.5, 3], box=40, variables=["tau_collective"])
        if result.tau_collective.sel(q=0.5).notnull():
            assert "at q = 0.5:" in messages(result)["tau_from_short_run"]
        assert result.tau_collective.sel(q=3) == pytest.approx(1 / 9, rel=0.2)


SHAPES = {
    "disk": (lambda x, y: np.hypot(x, y) < 20, np.pi * 400),
    "ring": (lambda x, y: abs(np.hypot(x, y) - 14) < 6, np.pi * 336),
    "channel": (lambda x, y: abs(y) < 8, 640),
    "square": (lambda x, y: np.maximum(abs(x), abs(y)) < 20, 1600),
}


def confined(shape, count=400, frames=200, dt=1.0, seed=0):
    """An ideal gas, whose steps out of the sample are refused."""
    rng = np.random.default_rng(seed)

    def inside(r):
        return SHAPES[shape][0](*r.T) & (abs(r) < 20).all(axis=1)

    start = rng.uniform(-20, 20, (10 * count, 2))
    position = [start[inside(start)][:count]]
    for step in rng.normal(0, np.sqrt(2 * dt), (frames - 1, count, 2)):
        position.append(position[-1] + step * inside(position[-1] + step)[:, None])
    return np.array(position) + 20


@pytest.mark.parametrize("shape", SHAPES)
def test_an_ideal_gas_is_uniform_within_the_area_that_it_visits(shape):
    result = measure(confined(shape), 1, [0.5, 1], box=40, periodic=False, t_max=2)
    assert result.radial_distribution.coarsen(r=50).mean().values == pytest.approx(1, abs=0.03)
    assert result.packing_fraction == pytest.approx(100 * np.pi / SHAPES[shape][1], rel=0.02)
    for name in "structure_factor", "density_fluctuation":
        assert (abs(result[name] - 1) < 3 * result[f"{name}_error"]).all()
        assert result[name].values == pytest.approx(1, abs=0.35)
    assert "phase_separation" not in messages(result)
    assert ("unvisited_area" in messages(result)) == (shape != "square")


def test_a_sample_in_a_box_that_is_taken_as_periodic_is_named():
    result = measure(confined("disk", frames=50), 1, box=40, variables=["local_density"])
    assert "say periodic=False" in messages(result)["unvisited_area"]


@pytest.mark.parametrize(
    ("count", "frames", "dt"), [(1, 300, 0.01), (5, 20, 0.1), (20, 100, 0.1), (100, 6, 1e-3)]
)
@pytest.mark.parametrize("v0", [0, 10])
def test_sound_trajectories_draw_none_of_these_findings(count, frames, dt, v0):
    for seed, frame in enumerate(["box", "box", "center-of-mass", "cage"]):
        position = paths(count, frames, dt, v0=v0, seed=seed)[0]
        result = measure(position, dt, v0=v0 * (seed % 2), frame=frame, variables=OF_PATHS)
        assert NEW.isdisjoint(messages(result))
