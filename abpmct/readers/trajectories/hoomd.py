"""GSD files, the format of HOOMD-blue, read and written through the `gsd` library."""

import json
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import gsd.fl
import gsd.hoomd
import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import (
    OF_ANGLES,
    OF_TIMES,
    File,
    FileBox,
    RawFrame,
    Source,
    heading,
)
from abpmct.results.findings import finding

#: Under this name a file of ours logs keywords of `measure`, as JSON.
KEYWORDS = "abpmct/keywords"
_MAGIC = (0x65DF65DF65DF65DF).to_bytes(8, "little")
_ENTRY = np.dtype(
    [("frame", "<u8"), ("N", "<u8"), ("at", "<i8"), ("M", "<u4"), ("id", "<u2"), ("type", "u1", 2)]
)
_TIME = re.compile(r"log/(.*/)?time", re.I)
_UNIT_BOX = np.array([1.0, 1, 1, 0, 0, 0])
_TYPE_SIZES = np.array([0, 1, 2, 4, 8, 1, 2, 4, 8, 4, 8, 1])


def recognizes(start: bytes) -> bool:
    return start.startswith(_MAGIC)


class _Chunks:
    """The data of a GSD file. By its schema, what a frame leaves out is as in the first frame."""

    def __init__(self, handle: Any) -> None:
        self.handle, self.names = handle, set(handle.find_matching_chunk_names(""))
        if "particles/types" in self.names:  # Then the default type has a name.
            self.names.add("particles/typeid")
        self.first = {
            name: handle.read_chunk(0, name)
            for name in self.names
            if handle.nframes and handle.chunk_exists(0, name)
        }

    def get(self, frame: int, name: str, default: Any = None) -> Any:
        if name in self.names and self.handle.chunk_exists(frame, name):
            return self.handle.read_chunk(frame, name)
        return self.first.get(name, default)

    def only_in_first(self, name: str) -> bool:
        """Tell whether a file of several frames has this chunk in its first frame alone."""
        later = range(1, self.handle.nframes)
        if name not in self.first or not later:
            return False
        return not any(self.handle.chunk_exists(frame, name) for frame in later)

    def of_particles(self, frame: int, name: str, count: int, default: Any) -> Any:
        """Return a value for each particle, or None if no frame has this chunk."""
        if (name := f"particles/{name}") not in self.names:
            return None
        values = self.get(frame, name)
        if values is None or len(values) != count:
            return np.broadcast_to(default, (count, *np.shape(default)))
        return values


@contextmanager
def _opened(file: File) -> Iterator[_Chunks]:
    try:
        with gsd.fl.open(str(file.path), "r") as handle:
            if handle.schema != "hoomd":
                raise InputError(f"its schema is {handle.schema!r}, and only 'hoomd' is known")
            yield _Chunks(handle)
    except (RuntimeError, KeyError, IndexError, MemoryError, UnicodeError):
        raise InputError("the gsd library finds it damaged") from None


def _drop_cut_frames(file: File) -> None:
    """gsd refuses a file whose index points beyond its end, so it gets a mended copy."""
    size, start = file.path.stat().st_size, file.start()
    at, allocated = np.frombuffer(start[8:24].ljust(16, b"\0"), "<u8").tolist()
    if at + allocated * _ENTRY.itemsize > size or len(start) < 256:
        raise InputError("it is cut off before the end of its index, so no frame can be found")
    index = np.fromfile(file.path, _ENTRY, allocated, offset=at)
    sizes = (
        index["N"].astype(float) * index["M"] * _TYPE_SIZES.take(index["type"][:, 0], mode="clip")
    )
    if (cut := index["at"] + sizes > size).any():
        first = index["frame"][cut].min()
        index[index["frame"] >= first] = np.zeros((), _ENTRY)
        with file.replaced() as (old, new):
            shutil.copyfileobj(old, new)
            new.seek(at)
            new.write(index.tobytes())
        file.context.warn(finding("file_cut_off", cause="gsd", file=file.name, frame=first))


@lru_cache(maxsize=1)
def _cell(lx: float, ly: float, lz: float, xy: float, xz: float, yz: float) -> FileBox:
    return FileBox(np.array([[lx, xy * ly], [0.0, ly]]), corner=(-(lx + xy * ly) / 2, -ly / 2))


def _text(row: np.ndarray) -> str:
    return row.tobytes().rstrip(b"\0").decode(errors="replace")


def _stated(log: np.ndarray | None) -> dict[str, Any]:
    """Read the keywords of `measure` that `write` has logged, if there are any."""
    try:
        return {} if log is None else json.loads(_text(log))
    except json.JSONDecodeError:
        raise InputError(f"its log {KEYWORDS} is damaged") from None


def open_gsd(file: File) -> Source:
    context = file.context
    file.unpack()
    _drop_cut_frames(file)
    ignored = {role for role, title in context.columns.items() if title is None}
    if named := context.columns.keys() - ignored:
        raise InputError(f"a GSD file has no columns to choose {min(named)} from")
    with _opened(file) as chunks:
        frames = range(chunks.handle.nframes)
        steps = np.array([chunks.get(n, "configuration/step", [0])[0] for n in frames], float)
        counts = np.array([chunks.get(n, "particles/N", [0])[0] for n in frames], int)
        stated = _stated(chunks.first.get(f"log/{KEYWORDS}"))
        names = [_text(row) for row in chunks.first.get("particles/types", ())]
        if frames and "particles/position" not in chunks.names:
            raise InputError("it holds no positions")
        # HOOMD writes what is not declared dynamic just once. `write` leaves out only what stays.
        once = {
            name
            for name in ("position", "image", "orientation")
            if not stated and chunks.only_in_first(f"particles/{name}")
        }
        clock = min((name for name in chunks.names if _TIME.fullmatch(name)), default="")
        times = np.array([np.ravel(chunks.get(n, clock, np.nan))[0] for n in frames], float)
    if "position" in once:
        context.warn(finding("positions_in_first_frame", *OF_TIMES, file=file.name))
    if "orientation" in once and context.angles and "angle" not in ignored:
        context.warn(finding("orientations_in_first_frame", *OF_ANGLES, file=file.name))

    def raw_frame(chunks: _Chunks, frame: int) -> RawFrame:
        def get(name: str, default: Any, role: str = "") -> Any:
            if role in ignored or name in once - {"position"}:
                return None
            return chunks.of_particles(frame, name, counts[frame], default)

        cell = _cell(*chunks.get(frame, "configuration/box", _UNIT_BOX).tolist())
        position = get("position", (0, 0, 0)).T[: 2 if "z" in ignored else 3].astype(float, "C")
        # Image flags are written only on request. Without them, nothing is known.
        if (images := get("image", (0, 0, 0))) is not None:
            position[:2] += cell.vectors.dot(images.T[:2].astype(float, "C"))
        turns = get("orientation", (1, 0, 0, 0), "angle") if context.angles else None
        return RawFrame(
            f"{file.name}, frame {frame}",
            position,
            cell,
            unwrapped=None if images is None else True,
            angle=None if turns is None else heading(turns.T.astype(float, "C")),
            types=get("typeid", 0, "type"),
            diameters=get("diameter", 1.0, "diameter"),
        )

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        with _opened(file) as chunks:
            yield from (raw_frame(chunks, int(frame)) for frame in indices)

    numbered = len(steps) == 1 or steps.any()
    return Source(
        file.name,
        counts,
        steps if numbered else None,
        read,
        type_names=names,
        stated=stated,
        times=times if clock else None,
    )


def write(
    path: Path,
    frames: Iterable[tuple[int, np.ndarray, np.ndarray]],
    side: float,
    diameters: np.ndarray,
    types: np.ndarray,
    type_names: Sequence[str],
    keywords: Mapping[str, Any],
) -> None:
    """Write frames in a square box. Each is a step, unwrapped (particle, axis), and angles."""
    half, flat = np.float32(side / 2), np.zeros(len(diameters))
    with gsd.hoomd.open(path, "w") as file:
        # The names are written here, as gsd.hoomd reads UTF-8 but writes only ASCII.
        names = np.array([name.encode() + b"\0" for name in type_names])
        file.file.write_chunk("particles/types", names.view(np.int8).reshape(len(names), -1))
        for step, position, angle in frames:
            frame, images = gsd.hoomd.Frame(), np.floor(position / side + 0.5)
            frame.configuration.step, frame.configuration.dimensions = step, 2
            frame.configuration.box = [side, side, 0, 0, 0, 0]
            # Rounding to single precision may push a particle onto the far wall.
            inside = (position - side * images).astype(np.float32)
            inside = inside.clip(-half, np.nextafter(half, -half))
            particles = frame.particles
            particles.N, particles.diameter = len(diameters), diameters
            particles.typeid = types
            particles.position, particles.image = np.c_[inside, flat], np.c_[images, flat]
            particles.orientation = np.c_[np.cos(angle / 2), flat, flat, np.sin(angle / 2)]
            frame.log[KEYWORDS] = np.frombuffer(json.dumps(keywords).encode(), np.uint8)
            file.append(frame)
