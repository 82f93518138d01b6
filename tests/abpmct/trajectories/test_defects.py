"""Trajectories with exact answers go through every format, with and without each defect.

A defect must give the right number, or a finding that names its cause. Sound input gives none.
"""

import gzip
import json
from dataclasses import replace

import gsd.fl
import numpy as np
import pandas as pd
import pytest

import abpmct
from tests.abpmct.readers.trajectories.support import Walk, dump, walk, xyz

pytestmark = pytest.mark.filterwarnings("ignore::abpmct.ResultWarning")

SIDE, STEP, EVERY = 40.0, 1e-4, 100
#: These findings are about what the test's files lack, or about the statistics of a short run.
HARMLESS = {"no_packing_fraction", "no_orientations", "unknown_error"}


def swimmers(seed, v0=0.0, frames=30, count=60, gap=0.01, D_t=1.0, D_r=1.0, spin=0.0, side=SIDE):
    """Free disks, for which D_t and v0 may be lists. Their steps are those of the default `gap`."""
    rng, parts = np.random.default_rng(seed), 10
    shape, dt = (frames * parts, count), gap / parts
    turns = spin * dt + rng.normal(0, np.sqrt(2 * D_r * dt), shape)
    angle = rng.uniform(0, 2 * np.pi, count) + np.cumsum(turns, axis=0)
    kicks = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    moves = np.multiply(v0, dt) * np.exp(1j * angle) + np.sqrt(np.multiply(D_t, 2 * dt)) * kicks
    path = np.cumsum(moves, axis=0)[::parts]
    position = rng.random((count, 2)) * side + np.stack([path.real, path.imag], -1)
    angle = (angle[::parts] + np.pi) % (2 * np.pi) - np.pi
    steps = EVERY * np.arange(frames)
    return Walk(position, angle, steps, side * np.eye(2), np.zeros(2), np.ones(count, int))


def as_dump(run, path, times, wrapped=False):
    text = ""
    for n, position in enumerate(run.position % run.edges[0, 0] if wrapped else run.position):
        text += "" if times is None else f"ITEM: TIME\n{times[n]:.16g}\n"
        text += f"ITEM: TIMESTEP\n{run.steps[n]}\nITEM: NUMBER OF ATOMS\n{len(position)}\n"
        text += "ITEM: BOX BOUNDS pp pp pp\n" + f"0 {run.edges[0, 0]}\n" * 2 + "-0.5 0.5\n"
        text += f"ITEM: ATOMS id {'x y' if wrapped else 'xu yu'} theta\n"
        rows = np.c_[position, run.angle[n]].tolist()
        text += "".join(f"{i} {x} {y} {angle}\n" for i, (x, y, angle) in enumerate(rows, 1))
    path.write_text(text)
    return path


def as_xyz(run, path, times):
    text = ""
    for n, position in enumerate(run.position):
        text += f"{len(position)}\nProperties=species:S:1:pos:R:2:theta:R:1 step={run.steps[n]}"
        text += "\n" if times is None else f" Time={times[n]:.10g}\n"
        text += "".join(f"A {x} {y} {a}\n" for x, y, a in np.c_[position, run.angle[n]].tolist())
    path.write_text(text)
    return path


def as_gsd(run, path, times, once=()):
    """Write as HOOMD does, which leaves chunks out of later frames unless they are dynamic."""
    side, flat = run.edges[0, 0], np.zeros(len(run.types))
    with gsd.fl.open(str(path), "w", "test", "hoomd", [1, 4]) as file:
        for n, (position, half) in enumerate(zip(run.position, run.angle / 2, strict=True)):
            images = np.nan_to_num(np.floor(position / side + 0.5), posinf=0)
            chunks = {
                "configuration/step": np.uint64([run.steps[n]]),
                "configuration/box": np.float32([side, side, 0, 0, 0, 0]),
                "particles/N": np.uint32([len(flat)]),
                "particles/position": np.float32(np.c_[position - side * images, flat]),
                "particles/image": np.int32(np.c_[images, flat]),
                "particles/orientation": np.float32(np.c_[np.cos(half), flat, flat, np.sin(half)]),
            }
            for name, values in (
                chunks | ({} if times is None else {"log/time": times[[n]]})
            ).items():
                if not n or name.partition("/")[2] not in once:
                    file.write_chunk(name, values)
            file.end_frame()
    return path


def as_table(run, path, times):
    frames, count = run.angle.shape
    x, y = run.position.reshape(-1, 2).T
    data = pd.DataFrame({"y": y, "x": x, "angle": run.angle.ravel()})
    data = data.assign(frame=run.steps.repeat(count), particle=np.tile(range(count), frames))
    return data if times is None else data.assign(time=times.repeat(count))


def as_csv(run, path, times):
    as_table(run, path, times).to_csv(path)
    return path


def as_arrays(run, path, times):
    arrays = {"position": run.position, "angle": run.angle, "step": run.steps}
    return arrays if times is None else arrays | {"time": times}


FORMATS = {
    "dump": as_dump,
    "wrapped dump": lambda *given: as_dump(*given, wrapped=True),
    "xyz": as_xyz,
    "gsd": as_gsd,
    "csv": as_csv,
    "table": as_table,
    "arrays": as_arrays,
}


@pytest.fixture(params=[0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 6))])
def seed(request):
    return request.param


@pytest.fixture(params=FORMATS)
def through(request, tmp_path):
    def measure_saved(run, times=None, **keywords):
        with np.errstate(invalid="ignore"):
            source = FORMATS[request.param](run, tmp_path / "run", times)
        return measure(source, **keywords)

    measure_saved.format = request.param
    return measure_saved


def measure(source, **keywords):
    usual = {"diameter": 1, "step_time": STEP, "D_t": 1, "variables": ["msd", "swim_velocity"]}
    return abpmct.measure(source, **usual | keywords)


def codes(result):
    """The findings of the readers, as opposed to those about a result's statistics."""
    table = abpmct.results.codes.codes()
    found = set(abpmct.findings(result).code) - HARMLESS
    return {code for code in found if table[code].subject == "Trajectory files"}


def first_msd(position):
    return np.nanmean((np.diff(position, axis=0) ** 2).sum(axis=-1))


def test_sound_swimmers_give_their_numbers_and_no_finding(through, seed):
    run = swimmers(seed, v0=10)
    for times in (None, 5 + run.steps * STEP):
        result = through(run, times, v0=10)
        assert result.t[1] == 0.01 and not codes(result)
        assert result.msd[1] == pytest.approx(first_msd(run.position), rel=1e-4)
        assert result.swim_velocity == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("value", [0, -1, np.inf])
def test_placeholders_are_left_out(through, seed, value):
    if through.format == "wrapped dump" and value == -1:
        value = 7.5  # Wrapping would only move it, and any value may serve.
    run = swimmers(seed)
    lost = np.zeros(run.angle.shape, bool)
    lost[5, 3] = lost[12:20, 7] = lost[:4, 9] = lost[-1, 11] = lost[9, 20:25] = True
    run.position[lost] = value
    result = through(run)
    run.position[lost] = np.nan
    assert codes(result) == {"placeholder_positions"}
    assert result.msd[1] == pytest.approx(first_msd(run.position), rel=1e-4)


def test_arrays_that_are_padded_with_zeros(seed):
    run, frame = swimmers(seed), np.arange(30)[:, None]
    starts = np.random.default_rng(seed).integers(0, 20, 60)
    lost = (frame < starts) | (frame > starts + 10) | (frame == 15)
    result = measure(np.where(lost[..., None], 0, run.position), step_time=0.01)
    run.position[lost] = np.nan
    assert codes(result) == {"placeholder_positions"}
    assert result.msd[1] == pytest.approx(first_msd(run.position))


@pytest.mark.parametrize("defect", ["three swap", "all shift", "one strays"])
def test_jumps_are_no_motion(through, seed, defect):
    run = swimmers(seed)
    right = first_msd(run.position)
    if defect == "one strays":
        run.position[9, 4] += (3, 4)
    else:
        order = np.roll(range(60), 1) if defect == "all shift" else np.r_[57:60, 3:57, :3]
        run.position[17:] = run.position[17:, order]
    result = through(run)
    assert codes(result) == {"tracks_cut_at_jumps"} and result.attrs["particles"] == 60
    assert result.msd[1] == pytest.approx(right, rel=0.03)
    assert result.msd[10] == pytest.approx(0.4, rel=0.3)


@pytest.mark.parametrize("box", [(39, 40), (40, 40.7), (50, 50), (75, 40)])
def test_a_box_that_is_not_the_one_in_which_the_positions_wrap(seed, box):
    position = swimmers(seed, frames=100, count=200).position
    right = measure(position % SIDE, step_time=0.01, box=SIDE)
    assert not codes(right)
    for stray in position, position - SIDE * (position[np.arange(100) // 20 * 20] // SIDE):
        # LAMMPS wraps positions only now and then.
        result = measure(stray, step_time=0.01, box=SIDE)
        assert result.msd.values == pytest.approx(right.msd.values)
    with pytest.raises(ValueError, match=r"box: .* wrap around after about (39\.[6-9]|40)"):
        measure(position % SIDE, step_time=0.01, box=box)


def test_jumps_can_be_kept():
    run = swimmers(0)
    run.position[9:, 4] += 5
    result = measure(run.position, step_time=0.01, keep_jumps=True)
    assert result.msd[1] == pytest.approx(first_msd(run.position))


@pytest.mark.parametrize("step_time", [None, 1, STEP, 5 * STEP])
def test_a_stated_time_counts(through, step_time):
    fine = swimmers(0, frames=76)
    kept = np.r_[:10, 10:76:5]
    run = replace(fine[kept], steps=EVERY * np.arange(len(kept)))
    result = through(run, 0.01 * kept, step_time=step_time)
    assert result.t[-1] == pytest.approx(0.75) and not codes(result)
    assert result.msd.sel(t=0.05) == pytest.approx(0.2, rel=0.15)


def test_a_stated_time_overrules_step_time(through):
    run = swimmers(0)
    result = through(run, run.steps * STEP, step_time=3 * STEP)
    assert result.t[1] == 0.01 and codes(result) == {"step_time_overruled"}
    assert through(run, run.steps * STEP, step_time=3 * STEP, columns={"time": None}).t[1] == 0.03


def test_clocks_of_cameras():
    run = swimmers(0, gap=1 / 30)
    run.steps = frames = np.arange(30)
    jitter = np.random.default_rng(0).normal(0, 1e-3, 30)
    dates = np.array([f"12:00:{n:02}" for n in frames])
    for times in (np.round(frames / 30, 1), frames / 30 + jitter, frames / 0.03, frames + 1, dates):
        result = measure(as_table(run, None, times), step_time=1 / 30)
        assert result.t[1] == pytest.approx(1 / 30) and not codes(result)
    alone = as_table(run, None, frames / 30).drop(columns="frame")
    result = measure(alone, step_time=1 / 30)
    assert result.t[1] == pytest.approx(1 / 30) and codes(result) == {"step_time_overruled"}
    for times in (np.cumsum(np.exp(500 * jitter)), frames % 20 / 5):
        assert "stated_times_unused" in codes(measure(as_table(run, None, times), step_time=1 / 30))


@pytest.mark.parametrize(
    ("sign", "degrees", "heading"),
    [
        (-1, 90, "90-angle"),
        pytest.param(-1, 0, "-angle", marks=pytest.mark.long),
        pytest.param(1, -90, "angle+90", marks=pytest.mark.long),
        pytest.param(1, 180, "angle+180", marks=pytest.mark.long),
    ],
)
def test_angles_by_another_convention(through, seed, sign, degrees, heading):
    run = swimmers(seed, v0=10)
    right = float(measure(as_arrays(run, None, None), v0=10).swim_velocity)
    run.angle = (sign * run.angle + np.radians(degrees)) % (2 * np.pi)
    result = through(run, v0=10)
    assert codes(result) == {"orientations_against_motion"}
    assert any(f"heading={heading!r}" in text for text in result.attrs["warnings"])
    result = through(run, v0=10, heading=heading)
    assert result.swim_velocity == pytest.approx(right, rel=1e-4) and not codes(result)


def test_labels_that_the_motion_contradicts(through, seed):
    run = swimmers(seed, v0=10, D_r=3, frames=60)
    assert not codes(through(run, v0=10, D_r=3))
    assert codes(through(run, v0=5, D_r=3)) == {"faster_than_labelled"}
    for D_r in 1, 10:
        assert codes(through(run, v0=10, D_r=D_r)) == {"turning_unlike_label"}
    # A tracker that mistakes head and tail now and then spoils the correlators of l ≠ 0.
    flipped = np.random.default_rng(seed).random(run.angle.shape) < 0.05
    run.angle = (run.angle + np.pi * flipped) % (2 * np.pi)
    assert codes(through(run, v0=10, D_r=3)) == {"turning_unlike_label"}


def test_angles_in_another_unit_or_without_a_head(tmp_path, seed):
    for v0 in (0, 10):
        run = swimmers(seed, v0)
        degrees = as_dump(replace(run, angle=np.degrees(run.angle)), tmp_path / "run", None)
        assert codes(measure(degrees, v0=v0)) == {"angle_unit_doubtful"}
    result = measure(as_arrays(run, None, None), v0=10, angle_unit="degrees")
    assert codes(result) == {"angle_unit_doubtful"}
    run = swimmers(seed, v0=10, frames=100, count=100)
    run.angle = run.angle[:, ::-1]
    assert codes(measure(as_arrays(run, None, None), v0=10)) == {"orientations_against_motion"}


@pytest.mark.parametrize("order", ["quatw quati quatj quatk", "quati quatj quatk quatw"])
@pytest.mark.parametrize("name", ["c_orient", "c_q"])
def test_quaternions_in_either_order(tmp_path, order, name):
    run = swimmers(0, v0=10)
    titles = " ".join(f"{name}[{n}]" for n in range(1, 5))
    (path := tmp_path / "run").write_text(dump(run, f"id xu yu {order}").replace(order, titles))
    result = measure(path, v0=10)
    assert result.swim_velocity == pytest.approx(10, abs=1.5) and not codes(result)


def test_flags_that_never_change_do_not_spoil_a_lone_swimmer(tmp_path, seed):
    run = swimmers(seed, v0=np.r_[20, [0] * 59], D_t=np.r_[1, [0.01] * 59], gap=0.1, side=20.0)
    run.position[:, 0] -= run.position[0, 0] - 1
    keywords = {"step_time": 10 * STEP, "D_t": None, "v0": 0}
    result = measure(as_gsd(run, tmp_path / "a", None, ["image"]), **keywords)
    assert result.msd[1] == pytest.approx(first_msd(run.position), rel=1e-4) and not codes(result)
    run.corner = np.array([-10.0, -10])
    (path := tmp_path / "c").write_text(dump(run, "id x y a b").replace(" a b", " ix iy"))
    result = measure(path, **keywords)
    assert result.msd[1] == pytest.approx(first_msd(run.position), rel=1e-4)
    assert codes(result) == {"image_flags_repaired"}


def test_other_chunks_of_the_first_frame_alone(tmp_path):
    run = swimmers(0, v0=10)
    result = measure(as_gsd(run, tmp_path / "a", None, ["orientation"]), v0=10)
    assert np.isnan(result.swim_velocity) and codes(result) == {"orientations_in_first_frame"}
    result = measure(as_gsd(run, tmp_path / "b", None, ["position", "image"]))
    assert "positions_in_first_frame" in codes(result)


@pytest.mark.parametrize("factor", [1 / 25, 25])
def test_the_slope_betrays_the_units(through, seed, factor):
    for v0 in (0, 4):
        result = through(
            swimmers(seed, v0), step_time=factor * STEP, v0=v0, packing_fraction=0.0295
        )
        assert codes(result) == {"short_time_slope"}


def test_noise_and_drift_are_named(through, seed):
    run = swimmers(seed)
    noise = np.random.default_rng(seed + 100).normal(0, 0.15, run.position.shape)
    drift = np.arange(30)[:, None, None] * np.array([0.1, 0])
    for shift, expected in (0, set()), (noise, {"localization_noise"}), (drift, {"drift"}):
        result = through(replace(run, position=run.position + shift))
        assert set(abpmct.findings(result).code) & {"localization_noise", "drift"} == expected
    removed = through(replace(run, position=run.position + drift), frame="center-of-mass")
    assert removed.msd[1] == pytest.approx(first_msd(run.position) * 59 / 60, rel=0.01)


def test_the_slope_is_checked_whatever_is_asked_for():
    result = measure(swimmers(0).position, step_time=0.01, D_t=0.4, q=3, variables="tau_tagged")
    assert codes(result) == {"short_time_slope"} and "msd" not in result


def sound_runs(seed):
    """Yield runs that come close to a defect, with the keywords that they need."""
    rng = np.random.default_rng(seed)
    yield "fast swimmers without their v0", swimmers(seed, v0=50), {"variables": "msd"}
    yield "distant frames", swimmers(seed, v0=8, gap=1), {"v0": 8, "D_r": 1, "step_time": 0.01}
    yield "circle swimmers", swimmers(seed, v0=30, spin=100), {"v0": 30}
    yield "one swimmer", swimmers(seed, v0=30, count=1, frames=300, D_r=0.01), {"v0": 30}
    yield "three frames", swimmers(seed, frames=3), {}
    yield "two particles", swimmers(seed, count=2, frames=6), {}
    yield "angles that wind", replace(run := swimmers(seed), angle=run.angle * 50), {}
    yield "a common start", replace(run, position=run.position - run.position[0]), {}
    yield "whole pixels", replace(run, position=np.rint(10 * run.position)), {"D_t": None}
    drift = np.arange(30)[:, None, None] * np.array([0.5, 0])
    yield (
        "aligned and drifting",
        replace(run, position=run.position + drift, angle=1 + 0.1 * run.angle),
        {"v0": 0},
    )
    noise = rng.normal(0, 0.15, run.position.shape)
    yield "noise", replace(run, position=run.position + noise), {}
    burst = np.zeros_like(run.position)
    burst[10:14, 5] = 3
    yield (
        "a burst of speed",
        replace(run, position=run.position + burst.cumsum(axis=0)),
        {"D_t": None},
    )
    run = swimmers(seed, v0=100, frames=60, D_r=0.1)
    run.position[10:50, :2] = np.nan
    yield "swimmers with gaps", run, {"v0": 100}
    yield (
        "logarithmic frames",
        swimmers(seed, v0=30, frames=513)[np.r_[0, 2 ** np.arange(10)]],
        {"v0": 30},
    )
    run, shape = swimmers(seed, D_t=0, frames=100), (100, 60, 2)
    for chance in (0, 0.002, 0.05):
        hops = rng.normal(0, 0.6, shape) * (rng.random(shape[:2]) < chance)[..., None]
        caged = run.position + rng.normal(0, 0.04, shape) + hops.cumsum(axis=0)
        yield "cages", replace(run, position=caged), {"step_time": 0.01, "packing_fraction": 0.78}
    dense = {"step_time": 0.05, "packing_fraction": 0.72}
    yield "a dense liquid", swimmers(seed, D_t=0.03, gap=5), dense


def test_sound_runs_draw_no_finding(seed):
    for name, run, keywords in sound_runs(seed):
        result = measure(as_arrays(run, None, None), **keywords)
        assert not codes(result), name


def test_columns_that_trackpy_writes_twice(tmp_path):
    data = as_table(run := swimmers(0), None, None).set_index(["frame", "particle"], drop=False)
    data.to_csv(path := tmp_path / "run.csv")
    assert measure(path).msd[1] == pytest.approx(first_msd(run.position))
    data.assign(frame=data.frame + 1).to_csv(path)
    with pytest.raises(ValueError, match="title 'frame', and they differ"):
        measure(path)


@pytest.mark.parametrize(
    "lattice",
    [
        "[[10,0,0],[0,8,0],[0,0,1]]",
        '"[[10.0, 0, 0], [0, 8, 0], [0, 0, 1]]"',
        "[10,0,0,0,8,0,0,0,1]",
    ],
)
def test_newer_spellings_of_extended_xyz(tmp_path, lattice):
    comment = f"Lattice={lattice} Properties=species:S:1:pos:R:3:Z:I:1 pbc=[T,T,F] step={{step}}"
    (path := tmp_path / "run").write_text(xyz(run := walk(), comment, "{x} {y} 0 18"))
    assert measure(path).msd[1] == pytest.approx(first_msd(run.position))


def test_the_xml_of_trackmate_names_the_export(tmp_path):
    (path := tmp_path / "run").write_text('<?xml version="1.0"?>\n<TrackMate version="7">\n')
    with pytest.raises(ValueError, match="Spots, then Export to CSV"):
        measure(path)


STARTS = {
    "dump": "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n400000000\nITEM: ATOMS id x y\n",
    "xyz": "400000000\n\n",
    "small xyz": "2\n",
    "table": "frame particle x y\n",
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize("piece", [b"12345678", b"1 1 1 1\n"])
def test_huge_texts_are_refused_quickly(tmp_path, start, piece):
    """Of 3.2 GB, at most 80 MB may be unpacked: a reader that goes on meets the damage there."""
    member, damage = gzip.compress(piece * 10**6), b"no gzip"
    content = gzip.compress(start.encode()) + 10 * member + damage + 390 * member
    (path := tmp_path / "run.gz").write_bytes(content)
    with pytest.raises(ValueError, match="limit"):
        measure(path)


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
def test_the_limits_hold_for_plain_files(tmp_path, monkeypatch, start):
    monkeypatch.setattr("abpmct.readers.trajectories.rows.MOST_PARTICLES", 1000)
    monkeypatch.setattr("abpmct.readers.trajectories.tracks.MOST_ROWS", 1000)
    for rest in ("1" * 2**25, "1 1 1 1\n" * 10**5)[: 1 if start == "2\n" else 2]:
        (path := tmp_path / "run").write_text(start + rest)
        with pytest.raises(ValueError, match="limit"):
            measure(path)


def test_a_stored_spec_measures_again(tmp_path, monkeypatch):
    run = swimmers(0)
    for n in (0, 15):
        as_dump(run[n : n + 15], tmp_path / f"part{n}", STEP * run.steps[n:])
    for pattern in ("part0", "part*"):
        monkeypatch.chdir(tmp_path)
        result = measure(pattern, step_time=None, heading="-angle")
        monkeypatch.chdir(tmp_path.parent)
        spec = result.attrs["spec"]
        assert abpmct.measure(spec).identical(result)
        assert abpmct.measure(**json.loads(spec)).identical(result)
    assert abpmct.measure(spec, t_max=0.05).t[-1] == 0.05
    with pytest.raises(ValueError, match="from the array, and no file"):
        abpmct.measure(measure(run.position).attrs["spec"])
