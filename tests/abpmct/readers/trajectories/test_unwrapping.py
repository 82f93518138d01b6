import numpy as np
import pytest

from tests.abpmct.readers.trajectories.support import (
    assert_same,
    dump,
    measure,
    walk,
    warned,
    write_gsd,
    xyz,
)


def test_long_moves_need_flags(saved):
    run = walk(move=3)
    with pytest.raises(ValueError, match="cannot be unwrapped"):
        measure(path := saved(dump(run)))
    assert measure(path, variables="structure_factor").structure_factor > 0
    for titles in ("id x y ix iy", "id xu yu"):
        assert_same(measure(saved(dump(run, titles))), run)


def test_unwrapped_positions_show_by_their_spread():
    run = walk(move=3)
    assert_same(measure({"position": run.position, "step": run.steps}, box=run.edges), run)


def test_stale_flags_are_mended(tmp_path):
    run = walk(move=0.05, count=200)
    stale = np.broadcast_to(run.images[0] + 5, run.images.shape).copy()
    stale[1:, 0] += 1  # Flags that never change are written once, and then count as absent.
    result = measure(path := write_gsd(tmp_path / "run.gsd", run, stale))
    assert_same(result, run, angles=True)
    assert warned(result, f"{np.diff(run.images, axis=0).any(axis=2).sum() + 1} crossings")
    assert measure(path, unwrapped=True, keep_jumps=True).msd[1] > 10 * result.msd[1]


@pytest.mark.parametrize("who", [slice(None), slice(1)])
def test_true_flags_of_fast_particles_are_kept(saved, who):
    run = walk(move=0.05)
    run.position[:, who, 0] += np.arange(8)[:, None] * (11.5 if who.stop else 10.0)
    assert_same(measure(saved(dump(run, "id x y ix iy"))), run)


@pytest.mark.parametrize("flags", [True, False])
def test_a_breathing_box_moves_no_particle_by_its_images(tmp_path, flags):
    run = walk(move=0.1, count=100)
    images = run.images + np.random.default_rng(0).integers(-50, 50, (100, 2))
    edges = run.edges * (1 + 0.01 * np.sin(np.arange(8)))[:, None, None]
    wanted = {"variables": ["msd", "radial_distribution"]}
    result = measure(write_gsd(tmp_path / "a.gsd", run, flags and images, edges), **wanted)
    still = measure(write_gsd(tmp_path / "b.gsd", run), **wanted)
    np.testing.assert_allclose(result.msd, still.msd, rtol=0.1)
    assert warned(result, "box changes")


def test_arrangement_in_a_growing_box_is_that_of_the_wrapped_positions(tmp_path):
    """A lattice that drifts through the walls stays one."""
    run = walk(count=20)
    sites = (np.indices((5, 4)).reshape(2, -1).T + 0.5) * 2.0
    run.position = run.corner + sites + np.arange(8)[:, None, None] * np.array([1.9, 0])
    edges = run.edges * (1 + 0.03 * np.arange(8))[:, None, None]
    result = measure(
        write_gsd(tmp_path / "a.gsd", run, True, edges), variables="radial_distribution"
    )
    assert not result.radial_distribution.sel(r=slice(0, 1.95)).any()


def test_a_sheared_box_may_flip(saved):
    run = walk(tilt=4.0)
    flipped = run[4:]
    flipped.edges = np.array([[10.0, 0], [-6, 8]])
    assert_same(measure(saved(dump(run[:4], "id xu yu") + dump(flipped, "id xu yu"))), run)


def test_a_wall_is_not_crossed(saved):
    run = walk()
    run.position[..., 1] = np.random.default_rng(0).uniform(1, 9, (8, 30))
    assert_same(measure(saved(dump(run, boundary="pp ff pp"))), run)


def test_wrapped_positions_without_a_box_are_noticed(saved):
    run = walk(move=0.2, count=100)
    with pytest.raises(ValueError, match="jumps from one side to the other"):
        measure(path := saved(xyz(run, "step={step}")))
    assert_same(measure(path, box=(10, 8)), run)
