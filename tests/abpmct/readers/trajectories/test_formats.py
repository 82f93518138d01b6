"""XYZ, GSD and arrays."""

import gzip

import numpy as np
import pytest

from tests.abpmct.readers.trajectories.support import (
    assert_same,
    measure,
    walk,
    warned,
    write_gsd,
    xyz,
)

PROPERTIES = "{lattice} step={step} Properties=species:S:1:"


@pytest.mark.parametrize(
    ("comment", "row", "tick"),
    [
        ("{lattice} Properties=:species:S:1:pos:R:2 Time={step}", "{x} {y}", 1),
        ('pbc="T T F" timestep=0.01 time={t} {lattice}', "{x} {y} 3.5", 0.001),
        ("{lattice} Atoms. Timestep: {step}", "{x} {y} 0", 1),
        (PROPERTIES + "velo:R:3:pos:R:3:theta:R:1", "1 2 3 {x} {y} 0 {a}", 1),
        (PROPERTIES + "pos:R:2:orientation:R:4", "{x} {y} 0 0 {k} {w}", 1),
        (PROPERTIES + "pos:R:2:orientation:R:4", "{x} {y} {w} 0 0 {k}", 1),
    ],
)
def test_xyz(saved, comment, row, tick):
    run = walk(tilt=2.0)
    assert_same(measure(saved(xyz(run, comment, row))), run, "Properties=s" in comment, tick)


def test_xyz_files_without_steps_are_counted_in_the_order_of_their_numbers(saved, tmp_path):
    run = walk(frames=12, every=1)
    for n in range(12):
        saved(xyz(run[n : n + 1], "{lattice}"), f"frame{n}.xyz")
    assert_same(result := measure(tmp_path / "*.xyz"), run)
    assert warned(result, "no step numbers")


def test_xyz_without_ids_needs_all_particles(saved):
    with pytest.raises(ValueError, match="changes from 30 to 20"):
        measure(saved(xyz(walk()[:4]) + xyz(walk(count=20)[4:])))


@pytest.mark.parametrize("images", [True, False])
def test_gsd(tmp_path, saved, images):
    path = write_gsd(tmp_path / "run.gsd", run := walk(tilt=-2.0), images)
    assert_same(result := measure(path), run, angles=True)
    assert result.B_fraction == result.A_fraction == 0.5
    assert_same(measure(saved(gzip.compress(path.read_bytes()))), run)


def test_a_cut_off_gsd_file_gives_the_rest(tmp_path, saved):
    content = write_gsd(tmp_path / "run.gsd", run := walk()).read_bytes()
    assert_same(result := measure(path := saved(content[:-100])), run[:-1])
    assert warned(result, "cut off in frame 7") and path.read_bytes() == content[:-100]
    with pytest.raises(ValueError, match="cut off"):
        measure(saved(content[:300]))


def test_arrays(tmp_path):
    run = walk(every=1)
    np.save(tmp_path / "run.npy", run.position)
    flat = np.pad(run.position, [(0, 0), (0, 0), (0, 1)])
    for source in (run.position, list(run.position), flat, tmp_path / "run.npy"):
        assert_same(measure(source), run)
    run.steps = run.steps * 0.25
    arrays = {"position": run.wrapped, "angle": np.degrees(run.angle), "step": run.steps}
    np.savez(tmp_path / "run.npz", **arrays)
    run.steps = np.arange(8)
    for source in (arrays, tmp_path / "run.npz"):
        assert_same(measure(source, box=(10, 8), angle_unit="degrees"), run, True, tick=0.25)


def test_masked_particles_are_absent():
    run = walk(every=1)
    mask = np.random.default_rng(0).random(run.angle.shape) < 0.3
    mask[4] = True
    masked = np.ma.array(run.position.copy(), mask=np.stack([mask, mask], -1))
    masked.data[mask], run.position[mask] = -999, np.nan
    for source in (masked, list(masked), run.position):
        assert_same(measure(source), run)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros((5, 2, 30)), r"shape \(5, 2, 30\)"),
        (np.random.default_rng(0).random((3, 50, 3)) * 9, "three-dimensional"),
        (np.full((3, 5, 2), np.inf), "infinite"),
        (np.full((3, 5, 2), np.nan), "no frame with any particle"),
        ([np.zeros((3, 2)), np.zeros((4, 2))], "equally many particles"),
        ({"positions": np.zeros((3, 5, 2))}, "give 'position'"),
        ({"position": np.zeros((3, 5, 2)), "angle": np.zeros(5)}, r"need \(3, 5\)"),
        ("no-such-*.dump", "no file has the name"),
        (".", "not a file"),
        ([], "no files"),
        (None, "array of real numbers"),
    ],
)
def test_what_is_no_trajectory_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        measure(source)
