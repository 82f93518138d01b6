"""Opening whatever the user names as one source. A file's content tells its format."""

import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abpmct.errors import InputError
from abpmct.readers.trajectories import arrays, hoomd, lammps, tracks, xyz
from abpmct.readers.trajectories.source import File, RawFrame, ReadContext, Source, naturally, some
from abpmct.results.findings import finding


def open_source(given: Any, context: ReadContext) -> Source:
    """Open files, a table or arrays. An `InputError`, now or on reading, names what is at fault."""
    if isinstance(given, Iterator):  # Path.glob gives one.
        given = list(given)
    names = given if isinstance(given, list | tuple | set) else [given]
    if all(isinstance(name, str | os.PathLike) for name in names):
        paths = sorted({path for name in names for path in _paths(name)}, key=naturally)
        return replace(_joined([_open_file(path, context) for path in paths]), paths=paths)
    if isinstance(given, Mapping) and "position" not in given and "x" in given:
        try:
            given = pd.DataFrame(given)
        except ValueError as error:
            raise InputError(f"the table: {error}") from None
    if isinstance(given, pd.DataFrame):
        with _named("the table"):
            return tracks.open_data_frame(given, context)
    with _named("the source"):
        return arrays.open_arrays(given, context)


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _paths(name: Any) -> list[Path]:
    name = os.path.expanduser(name)
    paths = [Path(one) for one in ([name] if os.path.lexists(name) else glob.glob(name))]
    if not paths:
        raise InputError(f"no file has the name {name}, or matches it")
    if not (files := [path.absolute() for path in paths if path.is_file()]):
        hint = f"name its files, as in {paths[0] / 'dump*'}" if paths[0].is_dir() else "save it"
        raise InputError(f"{paths[0]} is not a file that can be read twice; {hint}")
    return files


def _open_file(path: Path, context: ReadContext) -> Source:
    with _named(path.name):
        file = File(path, context)
        if hoomd.recognizes(start := file.start()):
            source = hoomd.open_gsd(file)
        elif arrays.recognizes(start):
            source = arrays.open_numpy(file)
        elif b"ITEM: TIMESTEP".startswith(start.strip(b"\0 \r\n")):
            context.warn(finding("file_without_frames", file=path.name))
            source = Source(path.name, np.zeros(0, int), None, lambda indices: iter(()))
        else:
            file.as_text()
            if lammps.recognizes(start := file.start()):
                source = lammps.open_dump(file)
            elif re.match(rb"\W*<(\?xml|TrackMate|Tracks)\b", start):
                raise InputError(
                    "it is an XML file, and no table. From TrackMate, export the table of spots: "
                    "under Display options choose Tracks, then Spots, then Export to CSV"
                )
            else:
                source = xyz.open_xyz(file) if xyz.recognizes(start) else tracks.open_table(file)

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        with _named(path.name):
            yield from source.read(indices)

    return replace(source, read=read)


def _joined(files: list[Source]) -> Source:
    """Join the files of one run, in the order of their steps or else of their names."""
    if not (parts := [part for part in files if len(part.counts)]):
        raise InputError(f"there is no whole frame in {some(f.name for f in files) or 'no files'}")
    if len(parts) == 1:
        return parts[0]
    if tables := [part.name for part in parts if part.kind == "table"]:
        raise InputError(
            f"{tables[0]} is a table, and a table's tracks do not go on in another file. Measure "
            "each by itself, or join them with pandas"
        )
    starts = [part.steps[0] for part in parts if part.steps is not None]
    steps = None
    if 0 < len(starts) < len(parts) or len({tuple(p.type_names or ()) for p in parts}) > 1:
        raise InputError(f"{some(part.name for part in parts)} are not the files of one run")
    if len(set(starts)) > 1 or (starts and any(len(part.counts) > 1 for part in parts)):
        parts = [parts[index] for index in np.argsort(starts, kind="stable")]
        several = [
            (start, p.name)
            for start, p in zip(sorted(starts), parts, strict=True)
            if len(p.counts) > 1
        ]
        for (start, name), (again, other) in pairwise(several):
            if start == again:
                raise InputError(
                    f"{name} and {other} both start at step {start:.15g}, so they are not parts "
                    "of one run; measure each by itself"
                )
        steps = np.concatenate([part.steps for part in parts])
    firsts = np.cumsum([0] + [len(part.counts) for part in parts])

    def read(indices: Sequence[int]) -> Iterator[RawFrame]:
        for n, own in groupby(indices, lambda index: firsts.searchsorted(index, "right") - 1):
            yield from parts[n].read([index - firsts[n] for index in own])

    counts = np.concatenate([part.counts for part in parts])
    name = f"{parts[0].name} to {parts[-1].name}"
    times = [np.full(len(p.counts), np.nan) if p.times is None else p.times for p in parts]
    return replace(
        parts[0], name=name, counts=counts, steps=steps, read=read, times=np.concatenate(times)
    )
