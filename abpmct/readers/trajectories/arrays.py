"""Plain arrays over frames and particles. A masked value or NaN marks a particle as absent."""

import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import File, RawFrame, ReadContext, Source
from abpmct.results.findings import finding

NAMES = ("position", "angle", "type", "diameter", "step", "time")


def recognizes(start: bytes) -> bool:
    return start.startswith(b"\x93NUMPY") or (start.startswith(b"PK\3\4") and b".npy" in start[:99])


def open_numpy(file: File) -> Source:
    file.unpack()
    try:
        saved = np.load(file.path, mmap_mode="r", allow_pickle=False)
        if not isinstance(saved, np.ndarray):
            with saved:
                saved = dict(saved)
    except (EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"NumPy finds it damaged ({error})") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    return open_arrays(saved, file.context, file.name)


def _numbers(name: str, given: Any) -> Any:
    """Convert to an array of real numbers. An array is not copied."""
    try:
        array = given if isinstance(given, np.ndarray) else np.ma.array(given)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be an array of real numbers, with equally many particles in each frame; "
            "write NaN for one that is absent"
        )
    return array


def _filled(values: Any) -> np.ndarray:
    return np.ma.filled(values.astype(float), np.nan)


def open_arrays(given: Any, context: ReadContext, name: str = "the array") -> Source:
    arrays = dict(given) if isinstance(given, Mapping) else {"position": given}
    if "position" not in arrays or arrays.keys() - {*NAMES}:
        raise InputError(
            f"it has {', '.join(map(repr, arrays)) or 'no arrays'}; give 'position', and any of "
            f"{', '.join(map(repr, NAMES[1:]))}"
        )
    arrays = {k: v for k, v in arrays.items() if v is not None and context.columns.get(k, k)}
    position = _numbers("position", arrays.get("position"))
    if position.ndim != 3 or position.shape[2] not in (2, 3):
        raise InputError(
            f"the positions have the shape {position.shape}; give (frames, particles, 2), also for "
            "a single frame or particle"
        )
    frames, count, _ = position.shape

    def get(name: str, *shape: int) -> Any:
        if name not in arrays:
            return None
        array = np.asarray(arrays[name]) if name == "type" else _numbers(name, arrays[name])
        if array.shape != shape:
            raise InputError(f"{name} has the shape {array.shape}, and the positions need {shape}")
        return array

    angle, steps = get("angle", frames, count), get("step", frames)
    types, diameters, times = get("type", count), get("diameter", count), get("time", frames)

    def at(index: int) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        place, turned = _filled(position[index]).T, None
        absent = np.isnan(place).any(axis=0)
        if angle is not None:
            turned = context.radians(_filled(angle[index]))
            if (np.isnan(turned) & ~absent).any():
                context.warn(finding("rows_incomplete", cause="arrays"))
                absent |= np.isnan(turned)
        return place, turned, np.flatnonzero(~absent)

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        for index in indices:
            place, turned, ids = at(index)
            yield RawFrame(
                f"{name}, frame {index}",
                place[:, ids] if len(ids) < count else place,
                angle=None if turned is None else turned[ids],
                ids=ids,
                types=None if types is None else types[ids],
                diameters=None if diameters is None else _filled(diameters[ids]),
            )

    counts = np.array([len(at(index)[2]) for index in range(frames)], int)
    steps, times = (None if one is None else _filled(one) for one in (steps, times))
    counts_time = steps is None and times is not None
    steps = times if counts_time else steps
    return Source(name, counts, steps, read, "arrays", times=times, counts_time=counts_time)
