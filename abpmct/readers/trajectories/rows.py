"""Frames of text with one row a particle, as LAMMPS dumps and XYZ files have them."""

import io
import warnings
from array import array
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import decoded, parse_number, plain
from abpmct.readers.trajectories import columns
from abpmct.readers.trajectories.source import (
    MOST_PARTICLES,
    OF_ANGLES,
    File,
    FileBox,
    RawFrame,
    ReadContext,
    Source,
    heading,
    scalar_is_last,
    some,
)
from abpmct.results.findings import finding

#: Four numbered columns of these names hold a quaternion, in either order.
_NUMBERED = ("cq", "cquat", "cquaternion", "corient", "corientation", "orientation", "quaternion")
_USUAL: columns.Names = {
    **{axis: (f"{axis}u", f"{axis}su", axis, f"{axis}s") for axis in "xyz"},
    **{f"i{axis}": (f"i{axis}",) for axis in "xy"},
    "particle": ("id", "particleidentifier"),
    "type": ("typelabel", "type", "species", "element", "atomicnumber"),
    "diameter": ("diameter",),
    "radius": ("radius",),
    "angle": ("theta angle orientation",),
    **{f"mu{axis}": (f"mu{axis}",) for axis in "xy"},
    **{
        f"quat{part}": (f"quat{part}", " ".join(f"{name}[{n}]" for name in _NUMBERED))
        for n, part in enumerate("wijk", 1)
    },
}
_QUATERNION = ("quatw", "quati", "quatj", "quatk")


def numbers(line: bytes | str, what: str, sizes: Sequence[int] = (1,)) -> list[float]:
    """Read the finite numbers in a line of a header."""
    text = plain(decoded(line) if isinstance(line, bytes) else line)
    values = [parse_number(cell) for cell in text.split()]
    finite = [value for value in values if value is not None and np.isfinite(value)]
    if len(finite) < len(values) or len(values) not in sizes:
        raise InputError(f"{text.strip()[:60]!r} is not {what}")
    return finite


def whole(line: bytes, what: str) -> int:
    if line.strip().isdigit() and len(line) < 17:
        return int(line)
    (value,) = numbers(line, what)
    if value < 0 or value % 1 or value > 2**53:
        raise InputError(f"{value:g} is not {what}")
    return int(value)


def check_frame_size(rows: int, line: int) -> None:
    if rows > MOST_PARTICLES:
        raise InputError(
            f"the frame at line {line} has more rows than the limit of {MOST_PARTICLES:,}; save a "
            "part of the system"
        )


class ColumnLayout:
    """Which column of a frame's rows holds which quantity, and how they make a raw frame."""

    def __init__(self, titles: Sequence[str], context: ReadContext) -> None:
        self.titles, self.context = titles, context
        self.at = columns.assign(titles, _USUAL, context.columns)
        columns.require(self.at, titles, "x", "y")
        if not context.angles:
            self.at.pop("angle", None)
        if "angle" in context.columns or not context.angles:
            self.at = {k: i for k, i in self.at.items() if not k.startswith(("mu", "quat"))}
        if context.columns.keys() & {"diameter", "radius"}:
            for role in {"diameter", "radius"} - context.columns.keys():
                self.at.pop(role, None)
        self.numeric = {index for role, index in self.at.items() if role != "type"}
        #: Positions may be infinite or NaN, which marks a particle as lost.
        self.finite = self.numeric - {self.at.get(axis) for axis in "xyz"}
        kinds = dict.fromkeys(self.numeric, "f8") | {self.at.get("type"): "S64"}
        self.twins = columns.twins(titles, self.at)
        kinds |= {other: kinds[one] for one, other in self.twins}
        self.dtype = np.dtype([(str(i), kinds.get(i, "S1")) for i in range(len(titles))])
        #: LAMMPS marks scaled coordinates by an s, and unwrapped ones by a u.
        self.marks = [
            titles[self.at[axis]][1:] if titles[self.at[axis]][1:] in ("s", "u", "su") else ""
            for axis in "xyz"
            if axis in self.at
        ]

    def parse(self, text: bytes, first_line: int) -> dict[str, np.ndarray]:
        """Read a frame's rows into columns, by their roles."""
        try:
            with warnings.catch_warnings(action="ignore"):  # A frame may be empty.
                table = np.loadtxt(
                    io.BytesIO(text), self.dtype, comments=None, ndmin=1, encoding="latin-1"
                )
            if not all(np.isfinite(table[str(index)]).all() for index in self.finite):
                raise ValueError
        except ValueError:
            lines = enumerate(text.split(b"\n"), first_line)
            table = np.array([self._row(*line) for line in lines if line[1].strip()], self.dtype)
        for one, other in self.twins:
            if (table[str(one)] != table[str(other)]).any():
                raise columns.unlike_twins(self.titles[one])
        return {role: table[str(index)] for role, index in self.at.items()}

    def _row(self, number: int, line: bytes) -> tuple[object, ...]:
        """Read one row slowly, so as to take any spelling of a number and say what is wrong."""
        cells = plain(decoded(line)).split()
        if len(cells) != len(self.titles):
            raise InputError(
                f"line {number} has {len(cells)} values, and the header names {len(self.titles)}"
            )
        row: list[object] = [cell.encode() for cell in cells]
        for index in self.numeric:
            row[index] = value = parse_number(cells[index])
            if value is None or (index in self.finite and not np.isfinite(value)):
                raise InputError(
                    f"line {number} has {cells[index][:30]!r} for {self.titles[index]}. If the run "
                    "broke down there, end before it with last_step"
                )
        return tuple(row)

    def raw_frame(
        self, place: str, found: dict[str, np.ndarray], cell: FileBox | None, depth: float = 1.0
    ) -> RawFrame:
        """Make a raw frame of the columns. `depth` is the box's length along z."""
        position = np.array([found[axis] for axis in "xyz" if axis in found])
        if self.marks[0] != self.marks[1]:
            x, y = (self.titles[self.at[axis]] for axis in "xy")
            raise InputError(f"{x} and {y} are different kinds of coordinate; choose with columns")
        unwrapped = "u" in self.marks[0] or None
        position[np.isinf(position)] = np.nan
        if cell and "s" in self.marks[0]:
            position[:2] = cell.box.positions(position[:2]) + np.array(cell.corner)[:, None]
        if "z" in found and "s" in self.marks[2]:
            position[2] *= depth
        if cell and not unwrapped and {"ix", "iy"} <= found.keys():
            position[:2] += cell.box.positions(np.array([found["ix"], found["iy"]]))
            unwrapped = True
        diameters = found.get("diameter", 2 * found["radius"] if "radius" in found else None)
        angle, ids, types = self._angle(found), found.get("particle"), found.get("type")
        return RawFrame(place, position, cell, unwrapped, angle, ids, types, diameters)

    def _angle(self, found: dict[str, np.ndarray]) -> np.ndarray | None:
        if {"mux", "muy"} <= found.keys():
            if (still := (found["mux"] == 0) & (found["muy"] == 0)).all():
                return None
            if still.any():
                self.context.warn(finding("dipoles_missing", *OF_ANGLES))
            return np.arctan2(found["muy"], found["mux"])
        if found.keys() >= set(_QUATERNION):
            return self._heading(np.array([found[part] for part in _QUATERNION]))
        return self.context.radians(found["angle"]) if "angle" in found else None

    def _heading(self, quaternions: np.ndarray) -> np.ndarray:
        first = self.titles[self.at["quatw"]]
        if not first.endswith("]"):
            return heading(quaternions)
        if not quaternions[:3].any():  # No turn at all is likelier than half a turn for everyone.
            return heading(quaternions, scalar_last=True)
        last = first.lower().startswith("orientation")  # That is OVITO's name, and its order.
        if scalar_is_last(quaternions) is None and quaternions[1:3].any():
            cause = "last" if last else "first"
            self.context.warn(finding("quaternion_order_assumed", *OF_ANGLES, cause=cause))
        return heading(quaternions, last)

    def is_cut(self, rows: bytes) -> bool:
        """Tell whether rows that end without a line feed lack a part of the last one."""
        *others, last = (line.split() for line in rows.splitlines()[-200:] if line.strip())
        used = len(last) - 1 in self.at.values()
        if len(last) != len(self.titles) or not used or rows[-1:].isspace():
            return len(last) < len(self.titles)
        # Only a number's length can tell, and most are as long as the format makes them.
        sizes = sorted(len(row[-1].lstrip(b"-")) for row in others)
        return not sizes or len(last[-1].lstrip(b"-")) < sizes[len(sizes) // 10]


class FrameIndex:
    """The places of the frames in a text file, so that each can be read when it is needed."""

    def __init__(self, file: File) -> None:
        self.file = file
        #: For each frame its offset, size in bytes, first line and number of particles.
        self.entries = array("q")
        self.cut: list[int] = []

    def add(self, offset: int, size: int, line: int, count: int) -> None:
        self.entries.extend((offset, size, line, count))
        self.file.report()

    def source(
        self, steps: Sequence[float] | None, parse: Callable[[bytes, int, str], RawFrame]
    ) -> Source:
        """Make the source. `parse` takes a frame's text, its first line and its place."""
        file, entries = self.file, np.array(self.entries).reshape(-1, 4)
        if self.cut:
            file.context.warn(
                finding("file_cut_off", cause="frame", file=file.name, lines=some(self.cut))
            )

        def read(indices: Sequence[int]) -> Iterator[RawFrame]:
            with file.open() as stream:
                for index in indices:
                    offset, size, line, count = entries[index].tolist()
                    stream.seek(offset)
                    raw = parse(stream.read(size), line, f"{file.name}, line {line}")
                    if (found := raw.position.shape[1]) != count:
                        raise InputError(f"the frame at line {line} has {found} of {count} rows")
                    yield raw

        return Source(file.name, entries[:, 3], None if steps is None else np.array(steps), read)
