"""The text dumps of LAMMPS, of the styles atom and custom."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import IO

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.text import CHUNK, decoded, parse_number, plain
from abpmct.readers.trajectories.rows import (
    ColumnLayout,
    FrameIndex,
    check_frame_size,
    numbers,
    whole,
)
from abpmct.readers.trajectories.source import (
    LONGEST_LINE,
    OF_PATHS,
    File,
    FileBox,
    RawFrame,
    Source,
)
from abpmct.results.findings import finding

_START = b"ITEM: TIMESTEP"
_TITLES = re.compile(rb"ITEM: ATOMS(.*)\n")
_TIME = re.compile(rb"ITEM: TIME[ \t\r]*\n\s*(\S+)\s*$")
_BLANK = re.compile(rb"\n[ \t\r]*(?=\n)")
#: NUL pads a file after a crash, and old editors end one with Ctrl-Z.
_PADDING = b"\0\x1a"


def recognizes(start: bytes) -> bool:
    return _START in start


def _blocks(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Split the file before each frame, and give each part's first line too.

    A frame of a restarted run may begin within a line.
    """
    buffer, searched, line, rows = bytearray(), 1, 1, 0
    while chunk := stream.read(CHUNK):
        buffer += chunk
        while (end := buffer.find(_START, searched)) >= 0:
            yield line, bytes(buffer[:end])
            line += buffer.count(b"\n", 0, end)
            del buffer[:end]
            searched, rows = 1, 0
        if searched > 1:
            check_frame_size(rows := rows + chunk.count(b"\n"), line)
        searched = max(len(buffer) - len(_START), 1)
    yield line, bytes(buffer)


def _time_at_end(text: bytes) -> float:
    """Read the ITEM: TIME with which a text ends, or give NaN."""
    found = _TIME.search(text, max(len(text) - 200, 0))
    time = parse_number(plain(decoded(found[1]))) if found else None
    return np.nan if time is None else time


class _Frame:
    """The text of a frame in its parts. Raises `EOFError` if it ends within its header."""

    def __init__(self, block: bytes) -> None:
        if not (titles := _TITLES.search(block, 0, LONGEST_LINE)):
            if block.count(b"\n") > 30:
                raise InputError("it has no ITEM: ATOMS; write a dump of the style atom or custom")
            raise EOFError
        self.titles = tuple(plain(decoded(titles[1].replace(b"\0", b""))).split())
        self.header_lines = block.count(b"\n", 0, titles.end())
        # ITEM: TIME and ITEM: UNITS of the next frame come before its step.
        rows = block[titles.end() :].partition(b"ITEM:")[0]
        self.rows = rows.rstrip(_PADDING)
        self.items = [
            [line.strip() for line in item.split(b"\n") if line.strip()] or [b""]
            for item in block[: titles.start()].split(b"ITEM:")
        ]

    def _item(self, name: str, size: int) -> list[bytes]:
        for item in self.items:
            if item[0].startswith(name.encode()) and len(item) == 1 + size:
                return item
        raise InputError(f"it lacks ITEM: {name} with its {size} line{'s' * (size > 1)}")

    @property
    def step(self) -> int:
        return whole(self._item("TIMESTEP", 1)[1], "a step number")

    def time(self, before: float) -> float:
        """Return the time that stands `before` the step, as in LAMMPS, or else one after it."""
        after = [item for item in self.items if item[0] == b"TIME"]
        return _time_at_end(b"ITEM: " + b"\n".join(after[0])) if after else before

    @property
    def count(self) -> int:
        return whole(self._item("NUMBER OF ATOMS", 1)[1], "a number of atoms")

    @property
    def row_count(self) -> int:
        rows = self.rows.strip()
        return rows.count(b"\n") + 1 - len(_BLANK.findall(rows)) if rows else 0

    def cell(self) -> tuple[FileBox, float]:
        """Read the box, and its length along z."""
        title, *lines = self._item("BOX BOUNDS", 3)
        words = title.split()[2:]
        sides = [word == b"pp" for word in words if re.fullmatch(b"[pfsm]{2}", word)]
        periodic = (sides[0], sides[1]) if len(sides) == 3 else (True, True)
        size = 4 if b"abc" in words else 3 if b"xy" in words else 2
        x, y, z = (numbers(line, "a line of the box's bounds", [size]) for line in lines)
        if size == 4:
            return FileBox(np.array([x[:2], y[:2]]).T, periodic, (x[3], y[3])), z[2]
        xy, xz, yz = (x[2], y[2], z[2]) if size == 3 else (0, 0, 0)
        # The header of a tilted box holds the rectangle around it.
        left, right = x[0] - min(0, xy, xz, xy + xz), x[1] - max(0, xy, xz, xy + xz)
        low, high = y[0] - min(0, yz), y[1] - max(0, yz)
        vectors = np.array([[right - left, xy], [0.0, high - low]])
        return FileBox(vectors, periodic, (left, low)), z[1] - z[0]


def open_dump(file: File) -> Source:
    context = file.context

    @cache
    def layout(titles: tuple[str, ...]) -> ColumnLayout:
        # Old releases name no columns in the style atom.
        return ColumnLayout(titles or ("id", "type", "xs", "ys", "zs"), context)

    def is_whole(frame: _Frame) -> bool:
        if (rows := frame.row_count) > frame.count:
            raise InputError(f"it has {rows} rows for its {frame.count} atoms")
        if rows == frame.count and rows and frame.rows.rstrip(b" \t")[-1:] not in b"\r\n":
            return not layout(frame.titles).is_cut(frame.rows)
        return rows == frame.count

    def parse(block: bytes, line: int, place: str) -> RawFrame:
        frame = _Frame(block)
        columns = layout(frame.titles)
        found = columns.parse(frame.rows, line + frame.header_lines)
        try:
            cell, depth = frame.cell()
        except InputError as error:
            raise InputError(f"in the frame at line {line}, {error}") from None
        raw = columns.raw_frame(place, found, cell, depth)
        raw.unwrapped = bool(raw.unwrapped)
        if raw.ids is None:
            context.warn(finding("no_particle_ids", *OF_PATHS))
        if "z" not in found and depth > 0.5 * np.abs(cell.vectors).max():
            context.warn(finding("deep_box", depth=depth))
        return raw

    index, steps, times, offset, time = FrameIndex(file), array("q"), array("d"), 0, np.nan
    with file.open() as stream:
        for line, block in _blocks(stream):
            if block.startswith(_START):
                text = _without_stub(block)
                try:
                    if not is_whole(frame := _Frame(text)):
                        raise EOFError
                    steps.append(frame.step)
                    times.append(frame.time(time))
                    index.add(offset, len(text), line, frame.count)
                except EOFError:
                    index.cut.append(line)
                except InputError as error:
                    raise InputError(f"in the frame at line {line}, {error}") from None
                if len(text) < len(block):
                    index.cut.append(line + text.count(b"\n"))
            offset, time = offset + len(block), _time_at_end(block)
    return replace(index.source(steps, parse), times=np.array(times))


def _without_stub(block: bytes) -> bytes:
    """Remove the first letters of a next frame that was cut off there."""
    end = block.rfind(b"\n") + 1
    stub = block[end:].rstrip(_PADDING)
    return block[:end] if stub and _START.startswith(stub) else block
