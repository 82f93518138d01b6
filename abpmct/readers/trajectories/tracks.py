"""Tables of particle tracking, with a row for each particle in each frame, in any order."""

import math
import re
from collections import deque
from collections.abc import Container, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import accumulate, chain, islice, product

import numpy as np
import pandas as pd

from abpmct.errors import InputError
from abpmct.readers.tables import (
    COMMENT,
    LabelColumn,
    NumberColumn,
    TextRow,
    label_text,
    numbered_labels,
    read_lines,
    read_rows,
    separator_of,
    split_cells,
    trimmed,
)
from abpmct.readers.text import CHUNK, is_number, parse_number
from abpmct.readers.trajectories import columns
from abpmct.readers.trajectories.source import (
    LONGEST_LINE,
    MOST_ROWS,
    OF_ANGLES,
    File,
    RawFrame,
    ReadContext,
    Source,
    naturally,
    some,
)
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
#: The titles are looked for among so many lines, and rows are converted so many at a time.
_HEAD, _BATCH = 300, 4096
_BINARY = re.compile(rb"[\x01-\x08]")


def _labels(roles: Container[str]) -> tuple[str, ...]:
    """List the columns that may hold text. Beside frame numbers, the time may be a date."""
    return ("particle", "type", "time") if "frame" in roles else ("particle", "type")


def _roles(titles: Sequence[str], context: ReadContext) -> Mapping[str, int]:
    """Find the column of each role, or raise `InputError` if a needed one has none."""
    usual = dict(_USUAL)
    if context.columns.get("time"):
        del usual["frame"]
    if context.columns.get("radius"):
        del usual["diameter"]
    found = columns.assign(titles, {k: v for k, v in usual.items() if k != "time"}, context.columns)
    try:
        timed = columns.assign(titles, usual, context.columns)
    except InputError:  # Beside frame numbers, a time that is in doubt is left unread.
        if "frame" not in found:
            raise
    else:
        if "frame" not in found or titles[timed.get("time", 0)] != "T":  # It may be a temperature.
            found = timed
    columns.require(found, titles, "x", "y", "particle", "time" if "time" in found else "frame")
    return found


@dataclass
class TrackTable:
    """Holds the columns by their roles. NaN is a missing value, and labels index `names`."""

    columns: dict[str, np.ndarray]
    names: dict[str, list[str]]
    #: What the header says of each column: its title, and any lines below that.
    titles: dict[str, str]


def _raw_lines(file: File) -> Generator[bytes, None, None]:
    with file.open() as stream:
        for number, raw in enumerate(iter(lambda: stream.readline(LONGEST_LINE), b""), 1):
            if len(raw) == LONGEST_LINE or _BINARY.search(raw):
                raise InputError(
                    f"line {number} is not one of a table. Known are GSD, text dumps of LAMMPS, "
                    "XYZ, .npy, .npz, and tables with titles that are saved as text"
                )
            if not number % _BATCH:
                file.report()
            yield raw


@dataclass(frozen=True)
class _Header:
    """The line of titles, and what follows from it for the rows below."""

    separator: str
    titles: list[str]
    #: The column of each role.
    at: Mapping[str, int]
    #: Whether a first column without a title counts the rows.
    counted: bool = False

    def is_data(self, cells: Sequence[str]) -> bool:
        """A row of data has numbers for x and y, or for its frame if those are missing."""
        x, y, frame = (
            parse_number(trimmed(cells[index])) if index < len(cells) else math.nan
            for index in (self.at["x"], self.at["y"], self.at.get("frame", self.at.get("time", 0)))
        )
        return (is_number(x) and is_number(y)) or (is_number(frame) and (x, y) != (None, None))

    def with_row_names(self, cells: Sequence[str]) -> "_Header":
        """Add a first title if the rows are numbered in a column without one, as R does."""
        if len(cells) == len(self.titles) + 1 and cells[-1].strip() and cells[0] in ("1", "0"):
            at = {role: index + 1 for role, index in self.at.items()}
            return _Header(self.separator, ["", *self.titles], at, counted=True)
        return self


def _header(head: list[str], context: ReadContext) -> tuple[int, _Header]:
    """Find the first line whose titles name all that is needed. Return its index too."""
    likely = separator_of([line for line in head if not COMMENT.match(line)])
    refusal, widest = None, 1
    for separator, (index, line) in product((likely, *",;\t"), enumerate(head)):
        titles = split_cells(line := re.sub(r"^(#|%|//)+ *", "", line), separator)
        if separator == " " and '"' not in line:  # A unit in brackets is no column.
            titles = re.split(r"\s+(?![\s\[(])", line.strip())
        if sum(is_number(parse_number(title)) for title in titles) > len(titles) / 2:
            continue
        try:
            return index, _Header(separator, titles, _roles(titles, context))
        except InputError as error:
            if (width := sum(map(bool, titles))) > widest:
                refusal, widest = error, width
    raise refusal or InputError(
        "it is no GSD file, LAMMPS dump or XYZ file, and no table with a line of titles such as "
        "frame, particle, x, y"
    )


def _data(rows: Iterator[TextRow], header: _Header, file: File) -> Iterator[TextRow]:
    """Yield the rows of data, each with a cell for every role."""
    titles, x, needed = header.titles, header.at["x"], max(header.at.values()) + 1
    # Empty cells at the end of a row may be left out, if a separator would have marked them.
    fewest = len(titles) if header.separator == " " else needed
    recent: deque[list[str]] = deque(maxlen=20)
    stray = None
    for row in rows:
        cells = row.cells
        if not row.ended and _is_cut(cells, recent, needed):
            file.context.warn(finding("file_cut_off", cause="row", file=file.name, line=row.line))
            return
        if len(cells) != len(titles) or not cells[x][-1:].isdigit():
            if not header.is_data(cells):
                if list(map(trimmed, cells[:needed])) != titles[:needed]:
                    stray = stray or row
                continue
            if len(cells) < fewest or any(map(trimmed, cells[len(titles) :])):
                raise InputError(
                    f"line {row.line} has {len(cells)} cells and there are {len(titles)} titles; "
                    "keep to one separator, which is not the decimal mark"
                )
        if stray:  # Below the table it would be a summary, but here it is damage.
            raise InputError(
                f"line {stray.line} ({header.separator.join(stray.cells)[:40]!r}) has no numbers "
                "for x and y; correct it, or start it with #"
            )
        if header.counted and recent and naturally(cells[0]) <= naturally(recent[-1][0]):
            raise InputError("its rows have one cell more than it has titles; add the missing one")
        recent.append(cells)
        yield row
    if stray:
        file.context.warn(finding("text_below_table", file=file.name, line=stray.line))


def _is_cut(cells: list[str], before: Sequence[list[str]], needed: int) -> bool:
    """Tell whether a file's last row has lost cells or digits, to judge by the rows before it."""
    if not before or len(cells) < min(map(len, before)):
        return bool(before)
    shortest = min(len(row[-1].lstrip("-")) for row in before)
    return len(cells) == needed and len(cells[-1].lstrip("-")) < shortest


def _read_table(file: File) -> TrackTable:
    with closing(_raw_lines(file)) as raw_lines:
        lines = read_lines(raw_lines)
        head = list(islice(lines, _HEAD))
        start, header = _header([line.rstrip("\r\n") for _, line in head], file.context)
        said = {role: header.titles[index] for role, index in header.at.items()}
        collected = {role: _column(role, title, header.at) for role, title in said.items()}
        rows = read_rows(chain(head[start + 1 :], lines), header.separator, free_text=True)
        for first in islice(rows, _HEAD):
            if header.with_row_names(first.cells).is_data(first.cells):
                break
            if sum(is_number(parse_number(trimmed(cell))) for cell in first.cells) > 1:
                break  # It is damaged, which is said below.
            # TrackMate has more titles, and then the units.
            for role, index in header.at.items():
                said[role] = " ".join([said[role], *first.cells[index : index + 1]])
        else:
            raise InputError("there are no rows of numbers below its titles")
        header = header.with_row_names(first.cells)
        data = _data(chain([first], rows), header, file)
        while batch := list(islice(data, _BATCH)):
            numbers = [row.line for row in batch]
            for role, index in header.at.items():
                collected[role].add([row.cells[index] for row in batch], numbers)
            for one, other in columns.twins(header.titles, header.at):
                pairs = {(row.cells[one], *row.cells[other : other + 1]) for row in batch}
                if any(len({label_text(trimmed(cell)) for cell in pair}) > 1 for pair in pairs):
                    raise columns.unlike_twins(header.titles[one])
    if not collected["x"].parts:
        raise InputError("there are no rows of numbers below its titles")
    values = {role: column.values() for role, column in collected.items()}
    names = {
        role: column.names
        for role, column in collected.items()
        if isinstance(column, LabelColumn) and role in _labels(header.at)
    }
    return TrackTable(values, names, said)


def _column(role: str, title: str, roles: Container[str]) -> NumberColumn | LabelColumn:
    if role in (*_labels(roles), "frame"):
        return LabelColumn(title, whole=role in ("particle", "frame"), numeric=role == "frame")
    return NumberColumn(title)


def open_table(file: File) -> Source:
    with file.open() as stream:
        counts = (chunk.count(b"\n") for chunk in iter(lambda: stream.read(CHUNK), b""))
        if any(lines > MOST_ROWS for lines in accumulate(counts)):
            raise InputError(
                f"it has more lines than the limit of {MOST_ROWS:,} for a table, which is held in "
                "memory. Split it, or save it as GSD or .npy, which are read frame by frame"
            )
    return _source(file.name, _read_table(file), file.context)


def open_data_frame(data: pd.DataFrame, context: ReadContext) -> Source:
    # trackpy keeps the frame both as a column and as the index.
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    data = data.reset_index(levels) if levels else data
    titles = list(map(str, data.columns))
    table = TrackTable({}, {}, {})
    roles = _roles(titles, context)
    for one, other in columns.twins(titles, roles):
        if not data.iloc[:, one].equals(data.iloc[:, other]):
            raise columns.unlike_twins(titles[one])
    for role, index in roles.items():
        column, table.titles[role] = data.iloc[:, index], titles[index]
        if role in _labels(roles):
            indices, labels = pd.factorize(column)
            table.columns[role], table.names[role] = numbered_labels(indices, labels.tolist())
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
    return _source("the table", table, context)


def _source(name: str, table: TrackTable, context: ReadContext) -> Source:
    found = dict(table.columns)
    if counts_time := "frame" not in found:
        found["frame"] = found.pop("time")
    if "radius" in found:
        found["diameter"] = 2 * found.pop("radius")
    found = _unique(_complete(found, table, context), table, context)
    if "angle" in found:
        found["angle"] = _radians(found["angle"], table.titles["angle"], context)
    steps, starts, counts = np.unique(found.pop("frame"), return_index=True, return_counts=True)
    times = steps if counts_time else None
    if "time" in found:
        times = _frame_times(found.pop("time"), table.names["time"], starts)

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        for index in indices:
            rows = {k: v[starts[index] : starts[index] + counts[index]] for k, v in found.items()}
            yield RawFrame(
                f"{name}, frame {steps[index]:.15g}",
                np.array([rows[axis] for axis in "xyz" if axis in rows]),
                angle=rows.get("angle"),
                ids=rows["particle"],
                types=rows["type"].astype(int) if "type" in rows else None,
                diameters=rows.get("diameter"),
            )

    names = table.names.get("type")
    return Source(name, counts, steps, read, "table", names, times=times, counts_time=counts_time)


def _frame_times(labels: np.ndarray, names: list[str], starts: np.ndarray) -> np.ndarray | None:
    """Return each frame's time, or None if the column is something else, such as a track's age."""
    values = np.array([*map(parse_number, names), None], float)
    times = values[np.nan_to_num(labels, nan=-1).astype(int)]
    first, last = np.fmin.reduceat(times, starts), np.fmax.reduceat(times, starts)
    if (first != last).any() and not (last[:-1] < first[1:]).all():
        return None
    return (first + last) / 2


def _complete(
    found: dict[str, np.ndarray], table: TrackTable, context: ReadContext
) -> dict[str, np.ndarray]:
    """Keep the rows that lack nothing, and sort them by frame and particle."""
    if "-1" in (names := table.names["particle"]):  # What trackers call a spot without a track.
        found["particle"] = np.where(
            found["particle"] == names.index("-1"), np.nan, found["particle"]
        )
    keep = np.isnan(found["particle"]) | ~(np.isinf(found["x"]) | np.isinf(found["y"]))
    if not keep.all():
        context.warn(finding("placeholder_positions", cause="infinite", count=(~keep).sum()))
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
        context.warn(lost)
    if not keep.any():
        raise InputError("no row has a frame, a particle, x and y")
    order = np.flatnonzero(keep)[np.lexsort((found["particle"][keep], found["frame"][keep]))]
    return {role: values[order] for role, values in found.items()}


def _unique(
    found: dict[str, np.ndarray], table: TrackTable, context: ReadContext
) -> dict[str, np.ndarray]:
    """Leave out repeated rows, and tracks that are at two places in one frame."""

    def repeats(*roles: str) -> np.ndarray:
        return np.r_[False, np.all([found[k][1:] == found[k][:-1] for k in roles], axis=0)]

    if (copies := repeats("frame", "particle", "x", "y")).any():
        context.warn(finding("rows_repeated", count=copies.sum()))
        found = {role: values[~copies] for role, values in found.items()}
    if len(forked := np.unique(found["particle"][repeats("frame", "particle")])):
        names = some(table.names["particle"][int(number)] for number in forked[:5])
        if (rows := np.isin(found["particle"], forked)).mean() > 0.5:
            raise InputError(
                f"most particles ({names}) are at several places in one frame. Measure each movie "
                "by itself, or name the column of the tracks, as in columns={'particle': 'NAME'}"
            )
        context.warn(finding("tracks_split", count=len(forked), tracks=names))
        found = {role: values[~rows] for role, values in found.items()}
    return found


def _radians(angle: np.ndarray, title: str, context: ReadContext) -> np.ndarray:
    if context.angle_unit:
        return context.radians(angle)
    if re.search(r"deg|°", title, re.I):
        return np.radians(angle)
    if np.abs(angle).max() > 2 * np.pi + 0.01 and not re.search(r"rad", title, re.I):
        raise InputError(
            f"{title} reaches {np.abs(angle).max():.4g}, which may be degrees or several turns; "
            "give angle_unit, as 'degrees' or 'radians'"
        )
    return angle
