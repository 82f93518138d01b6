"""What the readers of all formats share: the file that they open, and the raw frames they give.

A raw frame is in the file's units and has its order of particles.
"""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from abpmct.errors import InputError
from abpmct.measurement.frames import Box
from abpmct.readers.text import CHUNK, NO_BREAK_SPACE, encoding_of, transcode
from abpmct.results import with_errors
from abpmct.results.findings import Finding, finding

AngleUnit = Literal["radians", "degrees"]
#: Steps stay exact as floats up to here.
LARGEST_STEP = 2**53
#: No row or header is longer, so a file with such a line is something else.
LONGEST_LINE = 2**16
#: A frame has at most so many rows, and a table, which is held in memory, at most so many.
MOST_PARTICLES, MOST_ROWS = 20_000_000, 50_000_000
#: No reader takes in more bytes without a line end, not even the padding that a crash leaves.
_LONGEST_RUN = 2**24
#: Beyond its first bytes, a compressed file may grow by this factor. Trajectories grow by 2 to 20.
_FIRST_BYTES, _MOST_GROWTH = 2**26, 100
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}

#: The variables that follow single particles, and so depend on their ids and on unwrapping.
OF_PATHS = ("tagged", "msd", "swim_velocity")
#: The variables that depend on the times of the frames.
OF_TIMES = (*OF_PATHS, "collective", "partial")
#: The variables that depend on which particle has which type.
OF_TYPES = (*OF_PATHS, "partial", "partial_structure_factor")
#: The variables that depend on each particle's diameter.
OF_DIAMETERS = ("local_density", "density_fluctuation")
#: The variables that depend on the orientations. The relaxation times do not.
OF_ANGLES = with_errors(["tagged", "collective", "partial", "swim_velocity"])


@dataclass(frozen=True, eq=False)
class FileBox:
    """A box as a file states it."""

    #: Its columns are the two edges.
    vectors: np.ndarray
    #: It has one value for each edge.
    periodic: tuple[bool, bool] = (True, True)
    corner: tuple[float, float] = (0.0, 0.0)

    @cached_property
    def box(self) -> Box:
        return Box(self.vectors, all(self.periodic))

    @cached_property
    def shortest(self) -> float:
        """Return the least distance between opposite sides."""
        return float(self.box.widths.min())

    def same(self, other: "FileBox") -> bool:
        return self is other or (
            (self.periodic, self.corner) == (other.periodic, other.corner)
            and self.vectors.tolist() == other.vectors.tolist()
        )


@dataclass(eq=False)
class RawFrame:
    """The particles of one frame. What the file does not hold is None."""

    #: Messages say by this where the frame is.
    place: str
    position: np.ndarray  #: (2 or 3, particle)
    cell: FileBox | None = None
    #: Whether the file says that the positions go on beyond the box.
    unwrapped: bool | None = None
    angle: np.ndarray | None = None  #: In radians
    ids: np.ndarray | None = None
    types: np.ndarray | None = None
    diameters: np.ndarray | None = None

    @property
    def own_ids(self) -> np.ndarray:
        """The ids, or else the numbers of the rows."""
        return np.arange(self.position.shape[1]) if self.ids is None else self.ids

    def only(self, rows: np.ndarray) -> "RawFrame":
        def kept(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else values[rows]

        own = map(kept, (self.angle, self.own_ids, self.types, self.diameters))
        return RawFrame(self.place, self.position[:, rows], self.cell, self.unwrapped, *own)

    @property
    def contents(self) -> set[str]:
        held = {"ids": self.ids, "types": self.types, "diameters": self.diameters, "box": self.cell}
        return {name for name, value in held.items() if value is not None}


@dataclass(eq=False)
class Source:
    """Frames that are counted, and read when they are needed."""

    name: str
    #: The number of particles in each frame.
    counts: np.ndarray
    #: Each frame's step number or time, if the file has them.
    steps: np.ndarray | None
    #: Gives the frames with these indices, one at a time.
    read: Callable[[Sequence[int]], Iterator[RawFrame]]
    kind: Literal["simulation", "table", "arrays"] = "simulation"
    #: The names of the types, if raw frames hold indices and not names.
    type_names: Sequence[str] | None = None
    #: Keywords of `measure` whose values the file states.
    stated: Mapping[str, object] = field(default_factory=dict)
    #: Each frame's time, if the file states it. Without step numbers, `steps` equals it.
    times: np.ndarray | None = None
    #: Whether the file has times alone, and no step numbers.
    counts_time: bool = False
    #: The files that hold the frames.
    paths: Sequence[Path] = ()


@dataclass
class ReadContext:
    """The options that the reader of any format is given, and the findings that it reports."""

    #: A folder for copies, which lasts as long as the source is read.
    scratch: Callable[[], Path]
    #: The file's own names for columns, by their roles. None leaves one unread.
    columns: Mapping[str, str | None] = field(default_factory=dict)
    angle_unit: AngleUnit | None = None
    #: Whether the orientations are needed. They may be read all the same.
    angles: bool = True
    #: Takes a stage of the work and the fraction of it that is done.
    progress: Callable[[str, float], None] = lambda stage, fraction: None
    findings: list[Finding] = field(default_factory=list)

    def warn(self, found: Finding) -> None:
        if found not in self.findings:
            self.findings.append(found)

    def radians(self, angle: np.ndarray) -> np.ndarray:
        return np.radians(angle) if self.angle_unit == "degrees" else angle


class _Unpacked(io.RawIOBase):
    """A compressed file that simply ends where it was cut off."""

    def __init__(self, packed: Any, raw: IO[bytes], name: str, context: ReadContext) -> None:
        self.packed, self.raw, self.name, self.context = packed, raw, name, context

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self.packed.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        try:
            data = self.packed.read1(len(buffer))
        except EOFError:
            self.context.warn(finding("file_cut_off", cause="compressed", file=self.name))
            return 0
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"its compressed data are damaged ({error})") from None
        if self.packed.tell() > max(_FIRST_BYTES, _MOST_GROWTH * self.raw.tell()):
            raise InputError(
                f"it unpacks to over {_MOST_GROWTH} times its size, which is the limit beyond "
                f"{_FIRST_BYTES >> 20} MiB. If it really holds a trajectory, unpack it first"
            )
        buffer[: len(data)] = data
        return len(data)


class _ShortLines(io.RawIOBase):
    """A text that is refused as soon as one line would fill the memory."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.run = stream, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if whence != io.SEEK_CUR:  # With that a buffer only asks where it is.
            self.run = 0
        return int(self.stream.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        data = self.stream.read1(min(len(buffer), CHUNK))
        self.run = 0 if b"\n" in data or b"\r" in data else self.run + len(data)
        if self.run > _LONGEST_RUN:
            raise InputError(
                f"a line is longer than the limit of {_LONGEST_RUN >> 20} MiB. A trajectory has "
                "one line for each particle in each frame"
            )
        buffer[: len(data)] = data
        return len(data)


class File:
    """A file that can be opened again and again, as plain bytes."""

    def __init__(self, path: Path, context: ReadContext) -> None:
        self.path, self.name, self.context = path, path.name, context
        with path.open("rb") as raw:
            start = raw.read(8)
        self.compression = next((m for k, m in _COMPRESSIONS.items() if start.startswith(k)), None)
        self.is_text = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream = self._raw = stack.enter_context(self.path.open("rb", buffering=CHUNK))
            if self.compression:
                packed = stack.enter_context(self.compression.open(self._raw))
                unpacked = _Unpacked(packed, self._raw, self.name, self.context)
                stream = io.BufferedReader(unpacked, CHUNK)
            yield io.BufferedReader(_ShortLines(stream), CHUNK) if self.is_text else stream

    def report(self) -> None:
        """Tell how far the open file has been read."""
        size = os.fstat(self._raw.fileno()).st_size
        self.context.progress("Scanning", self._raw.tell() / max(size, 1))

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(2**16)

    @contextmanager
    def replaced(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Open the file and an empty copy to write, which takes its place from then on."""
        with (
            self.open() as old,
            tempfile.NamedTemporaryFile(dir=self.context.scratch(), delete=False) as new,
        ):
            yield old, new
        self.path, self.compression = Path(new.name), None

    def unpack(self) -> None:
        """Replace a compressed file by a plain copy, for libraries that take a path."""
        if self.compression:
            with self.replaced() as (old, new):
                shutil.copyfileobj(old, new)

    def as_text(self) -> None:
        """See to it that digits and blanks are ASCII, and that lines end in a line feed."""
        self.is_text = True
        if self.compression:  # Unpacking alone meets the limits much sooner than parsing would.
            with self.open() as stream:
                while stream.read(CHUNK) and self._raw.tell() * _MOST_GROWTH < 2 * _FIRST_BYTES:
                    pass
        encoding = encoding_of(start := self.start())
        line_feeds = b"\n" in start or b"\r" not in start
        if encoding == "utf-8" and line_feeds and NO_BREAK_SPACE not in start:
            return
        with self.replaced() as (old, new):
            transcode(old, new, encoding)


def scalar_is_last(quaternions: np.ndarray) -> bool | None:
    """Tell the order of quaternions, (4, particle), or None if they do not show it.

    A turn in the plane is (w, 0, 0, z) or (0, 0, z, w).
    """
    a, b, c, d = np.einsum("ij,ij->i", quaternions, quaternions)
    if a == c or b + min(a, c) > 0.05 * (a + b + c + d):
        return None
    return bool(a < c)


def heading(quaternions: np.ndarray, scalar_last: bool = False) -> np.ndarray:
    """Compute the direction in the plane to which quaternions, (4, particle), turn the x axis.

    `scalar_last` gives their order where they do not show it themselves.
    """
    shown = scalar_is_last(quaternions)
    last = scalar_last if shown is None else shown
    w, x, y, z = quaternions[[3, 0, 1, 2]] if last else quaternions
    return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def naturally(name: object) -> list[tuple[int, str]]:
    """Make a key for sorting by which dump9 comes before dump10."""
    parts = re.split(r"([0-9]{1,30})", str(name))
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]


def some(items: Iterable[object], most: int = 4) -> str:
    """List the first few items, for a message."""
    texts = [f"{item:.15g}" if isinstance(item, float) else str(item) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "..."])
