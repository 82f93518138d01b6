"""Tables of particle tracking, with a row for each particle in each frame, in any order."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from abpmct.errors import InputError
from abpmct.readers.text import parse_number
from abpmct.readers.trajectories import columns
from abpmct.readers.trajectories.cells import LABELS, coded
from abpmct.readers.trajectories.delimited import Table, read_table
from abpmct.readers.trajectories.source import OF_ANGLES, Reader, Record, Source, some
from abpmct.readers.trajectories.streams import File
from abpmct.results.findings import finding

_USUAL: columns.Names = {
    **{
        a: (f"{a} position{a} pos{a} {a}pos {a}position center{a} centroid{a} {a}c",) for a in "xyz"
    },
    # TrackMate's ID is that of a spot, so a track's comes first.
    "particle": ("particle particleid track trackid trajectory trajectoryid tracknumber", "id"),
    "frame": ("frame framenumber frameid frames", "step timestep", "slice"),
    "time": ("t time positiont",),
    "angle": ("angle theta orientation",),
    "type": ("type species particletype",),
    # No radius or size: trackers report those of a spot of light.
    "diameter": ("diameter",),
}
#: If more of the rows than this lack an angle, the angles go and the rows stay.
_FEW = 0.05


def _choose(reader: Reader, titles: Sequence[str]) -> Mapping[str, int]:
    usual = dict(_USUAL)
    if reader.columns.get("time"):
        del usual["frame"]
    if reader.columns.get("radius"):
        del usual["diameter"]
    found = columns.assign(titles, {k: v for k, v in usual.items() if k != "time"}, reader.columns)
    if "frame" not in found:
        found = columns.assign(titles, usual, reader.columns)
    columns.require(found, titles, "x", "y", "particle", *["frame"] * ("time" not in found))
    return found


def open_table(file: File) -> Source:
    return _source(file.name, read_table(file, partial(_choose, file.reader)), file.reader)


def open_data_frame(data: pd.DataFrame, reader: Reader) -> Source:
    # trackpy keeps the frame both as a column and as the index.
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    data = data.reset_index(levels) if levels else data
    titles = list(map(str, data.columns))
    table = Table({}, {}, {})
    for role, index in _choose(reader, titles).items():
        column, table.titles[role] = data.iloc[:, index], titles[index]
        if role in LABELS:
            indices, labels = pd.factorize(column)
            table.columns[role], table.names[role] = coded(indices, labels.tolist())
        elif column.dtype.kind in "iuf":
            table.columns[role] = column.to_numpy(float, na_value=np.nan)
        else:
            values = [
                np.nan if pd.isna(cell) else parse_number(str(cell).strip()) for cell in column
            ]
            if None in values:
                raise InputError(
                    f"{titles[index]} holds {str(column.iloc[values.index(None)])[:40]!r}, which "
                    "is not a number; leave out such rows, or give the file's path"
                )
            table.columns[role] = np.array(values, float)
    return _source("the table", table, reader)


def _source(name: str, table: Table, reader: Reader) -> Source:
    found = dict(table.columns)
    found["frame"] = found.pop("frame" if "frame" in found else "time")
    found.pop("time", None)
    if "radius" in found:
        found["diameter"] = 2 * found.pop("radius")
    found = _unique(_complete(found, table, reader), table, reader)
    if "angle" in found:
        found["angle"] = _radians(found["angle"], table.titles["angle"], reader)
    steps, starts, counts = np.unique(found.pop("frame"), return_index=True, return_counts=True)

    def read(indices: Sequence[int]) -> Iterator[Record]:
        for index in indices:
            rows = {k: v[starts[index] : starts[index] + counts[index]] for k, v in found.items()}
            yield Record(
                f"{name}, frame {steps[index]:.15g}",
                np.array([rows[axis] for axis in "xyz" if axis in rows]),
                angle=rows.get("angle"),
                ids=rows["particle"],
                types=rows["type"].astype(int) if "type" in rows else None,
                diameters=rows.get("diameter"),
            )

    return Source(name, counts, steps, read, "table", table.names.get("type"))


def _complete(found: dict[str, np.ndarray], table: Table, reader: Reader) -> dict[str, np.ndarray]:
    """The rows that lack nothing, in the order of frames and particles."""
    if "-1" in (names := table.names["particle"]):  # What trackers call a spot without a track.
        found["particle"] = np.where(
            found["particle"] == names.index("-1"), np.nan, found["particle"]
        )
    keep = np.ones(len(found["x"]), bool)
    for role in ("frame", "particle", "x", "y", "z", "angle", "type", "diameter"):
        if role not in found or not (missing := np.isnan(found[role]) & keep).any():
            continue
        title = table.titles.get(role, role).split(" ")[0]
        count, total = missing.sum(), len(keep)
        if role in ("frame", "particle", "x", "y") or count <= _FEW * keep.sum():
            lost = finding("rows_incomplete", cause="table", count=count, total=total, title=title)
            keep &= ~missing
        elif role == "angle":
            lost = finding("angles_incomplete", *OF_ANGLES, count=count, total=total, title=title)
            del found[role]
        else:
            lost = finding("column_incomplete", count=count, total=total, title=title)
            del found[role]
        reader.warn(lost)
    if not keep.any():
        raise InputError("no row has a frame, a particle, x and y")
    order = np.flatnonzero(keep)[np.lexsort((found["particle"][keep], found["frame"][keep]))]
    return {role: values[order] for role, values in found.items()}


def _unique(found: dict[str, np.ndarray], table: Table, reader: Reader) -> dict[str, np.ndarray]:
    """With each particle once in a frame."""

    def repeats(*roles: str) -> np.ndarray:
        return np.r_[False, np.all([found[k][1:] == found[k][:-1] for k in roles], axis=0)]

    if (copies := repeats("frame", "particle", "x", "y")).any():
        reader.warn(finding("rows_repeated", count=copies.sum()))
        found = {role: values[~copies] for role, values in found.items()}
    if len(forked := np.unique(found["particle"][repeats("frame", "particle")])):
        names = some(table.names["particle"][int(number)] for number in forked[:5])
        if (rows := np.isin(found["particle"], forked)).mean() > 0.5:
            raise InputError(
                f"most particles ({names}) are at several places in one frame. Measure each movie "
                "by itself, or name the column of the tracks, as in columns={'particle': 'NAME'}"
            )
        reader.warn(finding("tracks_split", count=len(forked), tracks=names))
        found = {role: values[~rows] for role, values in found.items()}
    return found


def _radians(angle: np.ndarray, title: str, reader: Reader) -> np.ndarray:
    if reader.angle_unit:
        return reader.radians(angle)
    if re.search(r"deg|°", title, re.I):
        return np.radians(angle)
    if np.abs(angle).max() > 2 * np.pi + 0.01 and not re.search(r"rad", title, re.I):
        raise InputError(
            f"{title} reaches {np.abs(angle).max():.4g}, which may be degrees or several turns; "
            "give angle_unit, as 'degrees' or 'radians'"
        )
    return angle
