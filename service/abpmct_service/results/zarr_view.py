"""A job's result as a Zarr store, whose keys are parsed and never become a path."""

import io
import math
import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any
from urllib.parse import unquote
from zipfile import ZipFile, ZipInfo

import numpy as np

from abpmct.results.blocks import block_shape
from abpmct_service import memory
from abpmct_service.errors import NotFound, Refused
from abpmct_service.results.view import JobResult
from abpmct_workers import zarr_format
from abpmct_workers.zarr_format import METADATA

#: A chunk of the job's store joins the same chunk of several points, within these limits.
CHUNK_VALUES = 2**16
CHUNK_POINTS = 64
CHUNK_KEY = re.compile(r"([^/]+)/c((?:/(?:0|[1-9][0-9]{0,8}))*)")
#: Bytes of memory for a value on its way from the points' files to an answer.
_A_VALUE = 48


def _chunk_shape(result: JobResult, name: str) -> list[int]:
    about, sweep = result.variable(name), result.sweep
    if name in result.coords:
        return [max(size, 1) for size in about.shape]
    inner = zarr_format.chunk_shape(about.dims[len(sweep) :], about.shape[len(sweep) :])
    count = min(CHUNK_POINTS, CHUNK_VALUES // math.prod(inner))
    return [*block_shape(dict(zip(sweep, about.shape, strict=False)), count).values(), *inner]


class ZarrView:
    def __init__(self, result: JobResult) -> None:
        self._result = result
        self._chunk_shape = cache(partial(_chunk_shape, result))

    def _metadata(self, name: str) -> dict[str, Any]:
        return zarr_format.array_metadata(self._result.variable(name), self._chunk_shape(name))

    def _check_escaped(self, key: str) -> None:
        """Refuse a key whose name was not escaped, as the reader would take a 404 for NaN."""
        for name in self._result.coords:
            cut, unescaped = re.split("[?#]", name)[0], unquote(name)
            if key == cut != name or (unescaped != name and key.startswith(f"{unescaped}/")):
                raise Refused(
                    f"the name {name!r} must be escaped in a URL; use the client, or `abpmct get`"
                )

    def _chunk(self, key: str) -> tuple[str, list[range]]:
        """The variable of a chunk's key, and the chunk's positions along each dimension."""
        if match := CHUNK_KEY.fullmatch(key):
            name, index = match[1], [int(number) for number in match[2].split("/")[1:]]
            shape, chunks = self._result.variable(name).shape, self._chunk_shape(name)
            if len(index) == len(chunks):
                region = zip(shape, zarr_format.chunk_region(index, chunks), strict=True)
                if all(positions := [range(size)[part] for size, part in region]):
                    return name, positions
        raise NotFound(f"the result has no key {key!r:.60}")

    def _encoded(self, name: str, values: np.ndarray) -> bytes:
        dtype = self._result.variable(name).dtype
        return zarr_format.encode_chunk(values, self._chunk_shape(name), dtype)

    def get(self, key: str) -> bytes:
        self._check_escaped(key)
        result = self._result
        if key == METADATA:
            arrays = {name: self._metadata(name) for name in (*result.coords, *result.variables)}
            root = zarr_format.group_metadata(arrays, list(result.coords), result.layout.attrs)
            return zarr_format.dumps(root)
        if key.endswith(f"/{METADATA}"):
            return zarr_format.dumps(self._metadata(key.removesuffix(f"/{METADATA}")))
        name, positions = self._chunk(key)
        return self._encoded(name, result.read(name, list(map(np.array, positions))))

    def zipped(self, keys: Sequence[str]) -> memoryview:
        """A zip archive of chunks. Those of the same points are read from each file at once."""
        chunks, swept = {key: self._chunk(key) for key in keys}, len(self._result.sweep)
        values = sum(math.prod(map(len, positions)) for _, positions in chunks.values())
        memory.reserve(_A_VALUE * values, "ask for fewer keys")
        buffer, alike = io.BytesIO(), dict[tuple[range, ...], list[str]]()
        with ZipFile(buffer, "w") as archive:
            for key, (name, positions) in chunks.items():
                if name in self._result.coords:
                    found = self._result.read(name, list(map(np.array, positions)))
                    archive.writestr(ZipInfo(key), self._encoded(name, found))
                else:
                    alike.setdefault(tuple(positions[:swept]), []).append(key)
            for points, group in alike.items():
                parts = [(chunks[key][0], chunks[key][1][swept:]) for key in group]
                read = self._result.read_together(points, parts)
                for key, found in zip(group, read, strict=True):
                    archive.writestr(ZipInfo(key), self._encoded(chunks[key][0], found))
        return buffer.getbuffer()
