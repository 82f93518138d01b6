"""One task's result as one file: a Zarr group in a zip archive.

A single object appears whole or not at all, on a file system and in object storage alike, takes
one inode instead of seventy, and carries a checksum for each chunk. Any xarray opens it with
`open_zarr(zarr.storage.ZipStore(path))`.
"""

import itertools
import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any
from zipfile import BadZipFile, ZipFile, ZipInfo

import numpy as np
import xarray as xr

from abpmct.results import FORMAT_VERSION
from abpmct.results.blocks import regions
from abpmct_api.arrays import describe, numpy_type
from abpmct_workers import zarr_format
from abpmct_workers.zarr_format import METADATA, dumps

#: Along one dimension. A range has the step 1.
Positions = np.ndarray | range


def compact(positions: np.ndarray) -> Positions:
    """The positions as a range if they are consecutive, as a range is read faster."""
    if len(positions) and (positions[1:] - positions[:-1] == 1).all():
        return range(positions[0], positions[-1] + 1)
    return positions


def write(file: IO[bytes], dataset: xr.Dataset) -> None:
    arrays = {}
    with ZipFile(file, "w") as archive:
        for key, variable in dataset.variables.items():
            name, about, values = str(key), describe(variable), variable.values
            chunks = zarr_format.chunk_shape(about.dims, about.shape)
            arrays[name] = zarr_format.array_metadata(about, chunks)
            archive.writestr(ZipInfo(f"{name}/{METADATA}"), dumps(arrays[name]))
            for index, region in regions(about.shape, chunks):
                data = zarr_format.encode_chunk(values[region or ...], chunks, about.dtype)
                archive.writestr(ZipInfo(zarr_format.chunk_key(name, index)), data)
        attrs = dataset.attrs | {"format_version": FORMAT_VERSION}
        root = zarr_format.group_metadata(arrays, [str(name) for name in dataset.coords], attrs)
        archive.writestr(ZipInfo(METADATA), dumps(root))


class NewerFormat(Exception):
    """The file is sound, but a later release wrote it."""


@contextmanager
def _as_damage() -> Iterator[None]:
    """Turn the many errors that zipfile raises for a damaged file into `BadZipFile`."""
    try:
        yield
    except (LookupError, EOFError, OSError, RuntimeError, ValueError, zlib.error) as error:
        raise BadZipFile(str(error)) from error


class Archive:
    """Reads what `write` wrote. Damage raises `BadZipFile`, and so would the file's `OSError`."""

    def __init__(self, file: IO[bytes]) -> None:
        with _as_damage():
            self._zip = ZipFile(file)
        root = json.loads(self._member(METADATA))
        self._attrs: dict[str, Any] = root["attributes"]
        if (version := self._attrs.pop("format_version")) > FORMAT_VERSION:
            raise NewerFormat(f"it has format {version}, and this release knows {FORMAT_VERSION}")
        self._arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]

    def _member(self, key: str) -> bytes:
        with _as_damage():
            return self._zip.read(key)

    def verify(self) -> None:
        """Read everything, for its checksums."""
        for name, about in self._arrays.items():
            chunks = about["chunk_grid"]["configuration"]["chunk_shape"]
            for index, _ in regions(about["shape"], chunks):
                self._member(zarr_format.chunk_key(name, index))

    def shape(self, name: str) -> list[int] | None:
        return self._arrays[name]["shape"] if name in self._arrays else None

    def read(self, name: str, positions: Sequence[Positions]) -> np.ndarray:
        """A variable at all combinations of the positions. Only the chunks needed are read."""
        about = self._arrays[name]
        chunks = about["chunk_grid"]["configuration"]["chunk_shape"]
        dtype = "str" if about["data_type"] == "string" else about["data_type"]
        values = np.empty([len(along) for along in positions], numpy_type(dtype))
        pieces = [_by_chunk(along, size) for along, size in zip(positions, chunks, strict=True)]
        for piece in itertools.product(*pieces):
            index, source, target = zip(*piece, strict=True) if piece else ((), (), ())
            data = self._member(zarr_format.chunk_key(name, index))
            values[_outer(target)] = zarr_format.decode_chunk(data, chunks, dtype)[_outer(source)]
        return values

    def dataset(self) -> xr.Dataset:
        attrs = dict(self._attrs)
        coords = attrs.pop("coordinates", "").split()
        variables = {}
        for name, about in self._arrays.items():
            values = self.read(name, [range(size) for size in about["shape"]])
            variables[name] = xr.Variable(about["dimension_names"], values, about["attributes"])
        return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def _by_chunk(positions: Positions, size: int) -> list[tuple[int, Positions, Positions]]:
    """For each chunk that is hit: its number, the positions in it, and those in the answer."""
    if isinstance(positions, range):
        first, found = positions.start, list[tuple[int, Positions, Positions]]()
        for start in range(first - first % size, positions.stop, size) if positions else ():
            low, high = max(first, start), min(positions.stop, start + size)
            within, where = range(low - start, high - start), range(low - first, high - first)
            found.append((start // size, within, where))
        return found
    numbers, places = np.divmod(positions, size)
    hits = ((number, np.flatnonzero(numbers == number)) for number in set(numbers.tolist()))
    return [(number, compact(places[rows]), compact(rows)) for number, rows in hits]


def _outer(positions: Sequence[Positions]) -> tuple[Any, ...]:
    """An index for all combinations: slices if possible, which are many times faster."""
    slices = [slice(along.start, along.stop) for along in positions if isinstance(along, range)]
    return (*slices, ...) if len(slices) == len(positions) else np.ix_(*positions)
