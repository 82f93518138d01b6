"""The part of Zarr v3 that results use: metadata documents and chunks.

xarray's `to_zarr` and `open_zarr` cost tens of milliseconds for a dataset of fifteen variables,
which is a large share of a solve. The same bytes are made here without their event loop, and the
tests read them back with zarr-python.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, blosc

from abpmct.results import MISSING
from abpmct.results.blocks import block_shape
from abpmct_api.arrays import numpy_type
from abpmct_api.schemas import Variable

#: Values in a chunk of one point: a few wave numbers of a correlator, with all times.
CHUNK_VALUES = 2**14
METADATA = "zarr.json"

_FILL: dict[str, Any] = {
    "float64": math.nan,
    "complex128": complex(math.nan, math.nan),
    "int64": 0,
    "bool": False,
    "str": MISSING,
}
_FILL_IN_JSON = _FILL | {"float64": "NaN", "complex128": ["NaN", "NaN"]}

# Chunks are small, and a task has one core.
blosc.use_threads = False


def missing(shape: Sequence[int], dtype: str) -> np.ndarray:
    """An array of the fill value, which stands for values that are not known."""
    return np.full(shape, _FILL[dtype], numpy_type(dtype))


def chunk_shape(dims: Sequence[str], shape: Sequence[int]) -> list[int]:
    return list(block_shape(dict(zip(dims, shape, strict=True)), CHUNK_VALUES).values())


def array_metadata(variable: Variable, chunks: Sequence[int]) -> dict[str, Any]:
    text = variable.dtype == "str"
    serializer = {"name": "vlen-utf8" if text else "bytes"}
    compression = {"cname": "lz4", "clevel": 5, "shuffle": "noshuffle", "blocksize": 0}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": variable.shape,
        "data_type": "string" if text else variable.dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": _FILL_IN_JSON[variable.dtype],
        "codecs": [
            serializer | {"configuration": {} if text else {"endian": "little"}},
            {"name": "blosc", "configuration": compression | {"typesize": 8}},
        ],
        "attributes": variable.attrs,
        "dimension_names": variable.dims,
    }


def group_metadata(
    arrays: Mapping[str, dict[str, Any]], coords: Sequence[str], attrs: Mapping[str, Any]
) -> dict[str, Any]:
    """The root document. It holds the arrays' too, so that no listing is needed to open it."""
    # The list has no way to hold a name with a blank in it.
    listed = (name for name in coords if name.split() == [name])
    extra = " ".join(name for name in listed if arrays[name]["dimension_names"] != [name])
    return {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": {**attrs, **({"coordinates": extra} if extra else {})},
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }


def dumps(document: Any) -> bytes:
    return json.dumps(document, allow_nan=False, default=lambda array: array.tolist()).encode()


def chunk_key(name: str, index: Sequence[int]) -> str:
    return "/".join([name, "c", *map(str, index)])


def chunk_region(index: Sequence[int], chunks: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(i * size, (i + 1) * size) for i, size in zip(index, chunks, strict=True))


def encode_chunk(values: np.ndarray, chunks: Sequence[int], dtype: str) -> bytes:
    """Compress a chunk. One at the array's edge is padded to full size, as Zarr requires."""
    if values.shape != tuple(chunks):
        padded = missing(chunks, dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    if dtype == "str":
        raw = VLenUTF8().encode(values.astype(str).astype(object).ravel())
    else:
        raw = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<"))
    # Symmetry repeats whole numbers within a correlator, which a byte shuffle would only hide.
    return blosc.compress(raw, b"lz4", 5, blosc.NOSHUFFLE, typesize=8)


def decode_chunk(data: bytes, chunks: Sequence[int], dtype: str) -> np.ndarray:
    raw = blosc.decompress(data)
    if dtype == "str":
        return VLenUTF8().decode(raw).reshape(chunks)
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(chunks)
