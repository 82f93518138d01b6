"""Extended XYZ, and plain XYZ as one with no keys in its comment lines."""

import re
from array import array
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import decoded, parse_number, plain
from abpmct.readers.trajectories.rows import (
    ColumnLayout,
    FrameIndex,
    check_frame_size,
    numbers,
    whole,
)
from abpmct.readers.trajectories.source import LONGEST_LINE, File, FileBox, RawFrame, Source

_PAIR = re.compile(r"""\b(\w+)\s*[=:]\s*("[^"]*"|'[^']*'|\{[^}]*\}|\[[^=]*\]|\S+)""")
_PROPERTY = re.compile(r"([^:]+):([SRIL]):(\d{1,3})(?::|$)", re.I)
#: Keys that count the frames, the best first. "timestep" may also be the length of a step.
_CLOCKS = ("step", "timestep", "time", "t", "frame", "i")
_VECTORS = {
    **dict.fromkeys(("pos", "position", "positions"), ("x", "y", "z")),
    **dict.fromkeys(("image", "images", "periodic_image"), ("ix", "iy", "iz")),
    **dict.fromkeys(
        ("mu", "dipole", "dipoles", "director", "orientation", "dipole_orientation"),
        ("mux", "muy", "muz"),
    ),
}


def recognizes(start: bytes) -> bool:
    return bool(re.match(r"\s*\d+[ \t\r]*(\n|$)", plain(decoded(start[:200]))))


def _keys(comment: bytes) -> dict[str, str]:
    pairs = _PAIR.findall(plain(decoded(comment[:LONGEST_LINE])))
    return {key.lower(): value.strip("\"'{}[],;") for key, value in pairs}


def _titles(properties: str | None, first_row: bytes) -> tuple[str, ...]:
    if properties is None:
        width = len(first_row.split())
        return ("species", "x", "y", "z", *(f"column{n}" for n in range(5, width + 1)))[:width]
    titles: list[str] = []
    for name, kind, size in _PROPERTY.findall(properties):
        if name == "Z" and (kind in "Ii" or "pos" in properties.lower()):
            titles.append("atomic_number")
        elif int(size) == 1:
            titles.append(name)
        elif int(size) <= 3 and name.lower() in _VECTORS:
            titles += _VECTORS[name.lower()][: int(size)]
        else:
            titles += [f"{name}[{n}]" for n in range(1, int(size) + 1)]
    return tuple(titles)


def _cell(keys: dict[str, str]) -> FileBox | None:
    if "lattice" not in keys:
        return None

    def listed(key: str, sizes: tuple[int, ...]) -> list[float]:
        # Only between blanks, and outside brackets, can a comma be a decimal mark.
        is_list = "]" in keys[key] or " " not in keys[key]
        text = re.sub(r"[\[\],]" if is_list else r",(?=\s)", " ", keys[key])
        return numbers(text, f"a valid {key}", sizes)

    lattice = listed("lattice", (4, 9))
    edges = np.reshape(lattice, (2, 2) if len(lattice) == 4 else (3, 3))
    if not edges.any():
        return None
    if edges[:2, 2:].any():
        raise InputError("the first two edges of Lattice leave the plane of x and y")
    sides = [word in "t1" for word in re.findall(r"\b[tf01]", keys.get("pbc", "").lower())]
    x, y = listed("origin", (2, 3))[:2] if "origin" in keys else (0.0, 0.0)
    return FileBox(
        edges[:2, :2].T, (sides[0], sides[1]) if len(sides) > 1 else (True, True), (x, y)
    )


def open_xyz(file: File) -> Source:
    @cache
    def layout(titles: tuple[str, ...]) -> ColumnLayout:
        return ColumnLayout(titles, file.context)

    def parse(block: bytes, line: int, place: str) -> RawFrame:
        _, comment, rows = block.split(b"\n", 2)
        keys = _keys(comment)
        first_row = rows[:LONGEST_LINE].partition(b"\n")[0] or b"A 0 0"
        columns = layout(_titles(keys.get("properties"), first_row))
        try:
            cell = _cell(keys)
        except InputError as error:
            raise InputError(f"in line {line + 1}, {error}") from None
        found = columns.parse(rows.rstrip(b"\0\x1a"), line + 2)
        return columns.raw_frame(place, found, cell)

    index, line, blanks = FrameIndex(file), 1, 0
    clocks: dict[str, array[float]] = defaultdict(lambda: array("d"))
    with file.open() as stream:
        while first := stream.readline(LONGEST_LINE):
            if not plain(decoded(first)).strip("\0 \t\r\n"):
                line, blanks = line + 1, blanks + 1
                if blanks > LONGEST_LINE:
                    raise InputError(
                        f"it has more blank lines in a row than {LONGEST_LINE}, the limit"
                    )
                continue
            try:
                count = whole(first, "a number of particles")
            except InputError as error:
                raise InputError(f"a frame should start at line {line}, but {error}") from None
            check_frame_size(count, line)
            offset, comment = stream.tell() - len(first), stream.readline()
            rows, keys = list(islice(stream, count)), _keys(comment)
            cut = len(rows) < count or not comment.endswith(b"\n")
            if rows and not cut and rows[-1][-1:] not in b"\r\n":
                text = b"".join(rows[-200:]).rstrip(b"\0\x1a")
                columns = layout(_titles(keys.get("properties"), rows[0]))
                cut = not rows[-1].strip(b"\0\x1a \t") or columns.is_cut(text)
            if cut:
                if any(row.strip().isdigit() for row in rows[1:-1]):
                    raise InputError(f"line {line} says {count} particles, but the frame has fewer")
                index.cut.append(line)
                break
            for key in keys.keys() & _CLOCKS:
                value = parse_number(keys[key])
                clocks[key].append(np.nan if value is None else value)
            index.add(offset, stream.tell() - offset, line, count)
            line, blanks = line + 2 + count, 0
    frames = len(index.entries) // 4
    clock = _clock(clocks, frames)
    return replace(
        index.source(clocks[clock] if clock else None, parse),
        times=np.array(clocks["time"]) if len(clocks["time"]) == frames else None,
        counts_time=clock == "time",
    )


def _clock(clocks: dict[str, "array[float]"], frames: int) -> str | None:
    """Find the key that counts the frames."""
    for key in _CLOCKS:
        if len(values := clocks.get(key, array("d"))) and (frames == 1 or len(set(values)) > 1):
            if len(values) < frames or not np.isfinite(values).all():
                raise InputError(f"some frames give a number as their {key}, and others do not")
            return key
    return None
