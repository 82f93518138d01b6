import numpy as np
import pandas as pd
import pytest

from tests.abpmct.readers.trajectories.support import assert_same, measure, table, walk, warned


def with_gaps(every=1):
    run = walk(frames=12, every=every)
    run.position[np.random.default_rng(2).random(run.angle.shape) < 0.2] = np.nan
    run.position[:5, 0] = run.position[7:, 1] = np.nan
    return run


def trackmate(run):
    rows = table(run).sample(frac=1, random_state=0)
    text = (
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS,COLOR\n"
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame,Radius,Manual spot color\n"
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame,R,Spot color\n"
        ",,,(µm),(µm),(µm),(sec),,(µm),\n"
    )
    for n, row in enumerate(rows.itertuples()):
        text += f"ID{n},{n},{row.particle},{row.x},{row.y},0.0,{row.frame / 4},{row.frame},0.4,\n"
    return text


def test_a_table_of_trackpy(saved):
    data = table(run := with_gaps()).astype({"particle": float})
    indexed = data.set_index("frame", drop=False)
    sources = data, indexed, data.set_index(["frame", "particle"]), data.to_dict("list")
    for source in (*sources, saved(data.to_csv())):
        assert_same(measure(source), run, angles=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,", "\t,"])
def test_a_table_of_trackmate(saved, encoding, separator, decimal):
    text = trackmate(run := with_gaps()).replace(",", separator).replace(".", decimal)
    result = measure(saved(text.replace("\n", "\r\n").encode(encoding)))
    assert_same(result, run)
    assert np.isnan(result.packing_fraction) and warned(result, "packing_fraction is NaN")


@pytest.mark.parametrize(
    "resave",
    [
        lambda data: data.to_csv(index=False, decimal=","),
        lambda data: data.to_csv(index_label=False, sep=" "),
        lambda data: "Movie 3, 20 fps\n\n" + data.to_csv(sep="|") + "\nmean of all\n",
        lambda data: "# " + data.to_string(index=False) + "\n",
        lambda data: data.rename(columns={"x": "X (µm)", "y": "Y [µm]"}).to_csv(sep="\t"),
        lambda data: data.assign(note='two\nlines, "quoted"').to_csv(),
        lambda data: data.assign(particle="cell " + data.particle.astype(str)).to_csv(),
        lambda data: data.assign(frame=data.frame.map("{:,}".format)).to_csv(),
        lambda data: data.assign(note="padded").to_csv().replace("padded", "padded\0\0"),
        lambda data: data[:99].to_csv() + data[99:].to_csv(),
        lambda data: pd.concat([data, data[:5]]).to_csv(),
    ],
)
def test_however_it_was_saved(saved, resave):
    assert_same(measure(saved(resave(table(run := with_gaps(every=250))))), run, rel=1e-4)


def test_times_stand_for_frames():
    data = table(run := with_gaps())
    data["time"] = np.round(data.pop("frame") / 30 + 2, 3)
    result = measure(data)
    assert_same(result, run, tick=result.t.values[1])
    assert result.t[1] == pytest.approx(1 / 30, rel=2e-3)


def test_rows_without_a_track_and_tracks_that_split_are_left_out():
    data = table(run := with_gaps())
    loose, twin = data[:9].assign(particle=np.nan), data[data.particle == 3][2:].assign(x=0.0)
    result = measure(pd.concat([data, loose, twin]))
    run.position[:, 3] = np.nan
    assert_same(result, run)
    assert warned(result, "9 of") and warned(result, "split or merge were left out, 1 in all: 3")


def test_columns_can_be_named():
    data = table(run := walk()).rename(columns={"x": "u", "angle": "psi"}).assign(track_id=1)
    with pytest.raises(ValueError, match="both 'particle' and 'track_id'"):
        measure(data)
    with pytest.raises(ValueError, match="no column is known to hold x"):
        measure(data, columns={"particle": "particle"})
    assert_same(
        measure(data, columns={"particle": "particle", "x": "u", "angle": "psi"}), run, True
    )


def test_the_unit_of_angles_is_not_guessed():
    data = table(run := walk())
    data["angle"] = np.degrees(data["angle"])
    with pytest.raises(ValueError, match="give angle_unit"):
        measure(data)
    assert_same(measure(data, angle_unit="degrees"), run, angles=True)
    assert_same(measure(data.rename(columns={"angle": "Angle (deg)"})), run, angles=True)


def test_drift_is_removed_while_tracks_come_and_go():
    data = table(with_gaps())
    drifting = data.assign(x=data.x + 0.7 * data.frame)
    still, moved = (measure(one, frame="center-of-mass") for one in (data, drifting))
    np.testing.assert_allclose(moved.msd, still.msd)
    assert measure(drifting).msd[5] > 3 * still.msd[5]


def test_a_field_of_view_gives_the_packing_fraction():
    data = table(walk(move=0.05))
    assert measure(data, box=(10, 8)).packing_fraction == pytest.approx(3 * np.pi / 32, rel=1e-5)
    assert measure(data, box=(20, 15)).packing_fraction == pytest.approx(3 * np.pi / 32, rel=0.15)
    with pytest.raises(ValueError, match="more than the box"):
        measure(data, box=2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0;1;0.5;oops\n1;1;0.5;0.5", "line 2 has 'oops' for y"),
        ("0;1;0.5;0.5\nso far\n1;1;0.5;0.5", "line 3 .* has no numbers"),
        ("0;1;0.5;0.5\n1;1;0;5;0;5", "line 3 has 6 cells"),
        ("0;1;999.5;0.5\n1;1;1,002;0.5", "may mark decimals or thousands"),
        ("0;1;0.5;0.5\n0;1;7.5;0.5", "several places in one frame"),
        ("0;1;0.5;0.5;7\n0;2;0.5;0.5;7", "one cell more than it has titles"),
        ("", "no rows of numbers"),
    ],
)
def test_refusals_name_the_cause(saved, rows, message):
    with pytest.raises(ValueError, match=f"run.txt: .*{message}"):
        measure(saved(f"frame;particle;x;y\n{rows}\n"))
