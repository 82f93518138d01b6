"""Tables from what users have: files and arrays."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.structure import columns
from abpmct.structure.table import Table
from abpmct.structure.text import read_cells


def table_fields(given: Any, kind: type[Table], folder: Path) -> Any:
    """The fields of a table for a path, a pair of arrays, or an array with the coordinate q."""
    if isinstance(given, str | os.PathLike):
        return _from_file(folder, given, kind, None)
    if isinstance(given, xr.Dataset):
        raise ValueError("give one variable of this dataset, or give it as structure.simulation")
    if isinstance(given, Mapping) and "file" in given:
        named = given.get("columns")
        two = named is None or (isinstance(named, list | tuple) and len(named) == 2)
        if not (two and isinstance(given["file"], str | os.PathLike)) or len(given) > 1 + bool(
            named
        ):
            raise ValueError(f'write it as {{file = "PATH", columns = ["q", "{kind.symbol}"]}}')
        return _from_file(folder, given["file"], kind, named)
    if isinstance(given, xr.DataArray):
        if given.squeeze().dims != ("q",):
            raise ValueError(f"the array has the dimensions {given.dims}; select all but q")
        return {"q": given["q"].values, kind.symbol: given.squeeze().values}
    if isinstance(given, list | tuple | np.ndarray):
        if len(given) != 2:
            given = np.transpose(np.array(given, object))
        if len(given) != 2:
            raise ValueError(f"give two arrays, q and {kind.symbol}")
        return {"q": given[0], kind.symbol: given[1]}
    return given


def _from_file(folder: Path, name: Any, kind: type[Table], named: Any) -> dict[str, Any]:
    path = folder / os.path.expanduser(name)
    try:
        if path.exists() and not path.is_file():
            raise ValueError("this is not a file")
        cells = read_cells(path)
        chosen = columns.choose(cells, kind.symbol, named)
        for column in chosen:
            cells.check(column)
        q, values = map(cells.values, chosen)
        fields = kind.tidy(q, values, [row.place for row in cells.rows])
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return fields | {"source": path.name, "warnings": cells.warnings + fields["warnings"]}


def from_arrays(q: Any, values: Any, kind: type[Table]) -> dict[str, Any]:
    """The fields of a table for its two columns."""
    try:
        q, values = np.array(q, float), np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"q and {kind.symbol} must be lists of numbers") from None
    if q.ndim != 1 or q.shape != values.shape:
        raise ValueError(
            f"q and {kind.symbol} must be lists of one length, not of the shapes {q.shape} and "
            f"{values.shape}"
        )
    return kind.tidy(q, values, [f"row {index + 1}" for index in range(len(q))])
