import bz2
import gzip
import re

import numpy as np
import pytest

from tests.abpmct.readers.trajectories.support import assert_same, dump, measure, walk, warned


@pytest.mark.parametrize("tilt", [0, 3.5, -3.5])
@pytest.mark.parametrize(
    "titles",
    ["id type x y z", "xu yu id", "id xs ys zs", "id xsu ysu", "id y x iy ix", "id xs ys ix iy"],
)
def test_every_kind_of_coordinate(saved, titles, tilt):
    run = walk(tilt=tilt)
    result = measure(saved(dump(run, titles)))
    assert_same(result, run)
    assert result.packing_fraction == pytest.approx(30 * np.pi / 4 / 80, rel=1e-5)


@pytest.mark.parametrize("titles", ["mux muy muz", "quatw quati quatj quatk", "theta"])
def test_orientations(saved, titles):
    assert_same(measure(saved(dump(run := walk(), f"id x y {titles}"))), run, angles=True)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("\n", " \n\n"),
        lambda text: text.replace(".", ","),
        lambda text: text.rstrip(),
        lambda text: text.replace("ITEM: ", "ITEM:\xa0", 1),
        lambda text: text + "\0" * 100,
        lambda text: "ITEM: UNITS\nlj\n" + text.replace("ITEM: TI", "ITEM: TIME\n0.5\nITEM: TI"),
    ],
)
def test_however_it_was_saved(saved, resave):
    result = measure(saved(resave(dump(run := walk(), "id x y", ".6f"))))
    assert_same(result, run)
    assert not warned(result, "cut off")


def test_files_go_by_their_steps_and_not_by_their_names(saved, tmp_path):
    run = walk(frames=12)
    paths = [saved(dump(run[n : n + 1]), f"dump{step}.txt") for n, step in enumerate(run.steps)]
    for source in (tmp_path / "dump*.txt", paths[::-1], tmp_path.glob("*.txt")):
        assert_same(measure(source), run)
    joined = "".join(path.read_text() for path in sorted(paths))
    assert_same(measure(saved(joined)), run)


def test_two_runs_are_not_taken_for_one(saved):
    with pytest.raises(ValueError, match="both start at step 0"):
        measure([saved(dump(walk(seed=seed)), f"{seed}.dump") for seed in (1, 2)])


def test_lags_go_by_steps(saved):
    run = walk(frames=9)
    run.steps = np.array([0, 10, 55, 100, 550, 1000, 5500, 10000, 55000])
    result = measure(saved(dump(run)))
    assert_same(result, run)
    assert {10, 55, 5500} <= set(result.t.values)


@pytest.mark.parametrize(("before", "start"), [([0, 37], 0), ([0], 0), ([0, 100, 137], 200)])
def test_frames_of_a_minimizer_are_left_out(saved, before, start):
    minimizer, run = walk(frames=len(before), seed=5), walk()
    minimizer.steps, run.steps = np.array(before), run.steps + start
    result = measure(saved(dump(minimizer) + dump(run)))
    assert_same(result, run)
    assert warned(result, "left out")


def test_a_restart_replaces_what_it_repeats(saved):
    run, lost = walk(frames=10), walk(frames=10, seed=3)
    crashed = dump(run[:5]) + dump(lost[5:8])[:-25]
    result = measure(saved(crashed + dump(run[5:])))
    assert_same(result, run)
    assert warned(result, "go back from 600 to 500") and warned(result, "cut off")


def test_a_part_of_the_run(saved):
    assert_same(measure(saved(dump(run := walk())), first_step=150, last_step=600), run[2:7])


def test_a_cut_off_archive_gives_the_rest(saved):
    run = walk()
    result = measure(saved(gzip.compress(dump(run).encode())[:-100]))
    assert_same(result, run[:-1])
    assert warned(result, "cut off")


@pytest.mark.parametrize("swapped", [False, True])
def test_particles_that_come_and_go(saved, swapped):
    """With as many in each frame, only reading shows that they are not the same."""
    run = walk()
    run.position[:3, 0] = np.nan
    run.position[3 if swapped else 6 :, 1] = np.nan
    with np.errstate(invalid="ignore"):
        text = re.sub(r".*nan.*\n", "", dump(run, "id xu yu"))
    frames = [one.replace("\n30\n", f"\n{one.count(chr(10)) - 9}\n") for one in text.split("STEP")]
    assert_same(measure(saved("STEP".join(frames))), run)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n10 ", "\n7 ", "line 1: the id 7 comes twice"),
        ("\n10 ", "\n10 1 ", "line 11 has 6 values, and the header names 5"),
        ("\n10 2", "\nnan 2", "line 11 has 'nan' for id"),
        ("\n30\n", "\n29\n", "line 1, it has 30 rows for its 29 atoms"),
        ("x y z", "vx vy vz", "no column is known to hold x or y"),
        ("x y z", "xu y z", "different kinds of coordinate"),
        ("-3.0 7.0", "-3.0 -3.0", "the box has the edges"),
        ("-3.0 7.0", "-3.0", "not a line of the box's bounds"),
        (" 0\n", " 4\n", "three-dimensional"),
    ],
)
def test_refusals_name_the_cause(saved, old, new, message):
    text = dump(walk(), shuffle=False).replace(old, new, 1)
    with pytest.raises(ValueError, match=f"run.txt.*{message}"):
        measure(saved(text))
