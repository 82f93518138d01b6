"""Results as CSV: one row a value, with all its labels."""

from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.results import state_names

#: In one piece of the text.
CELLS = 50_000


def _quoted(text: str) -> str:
    # A spreadsheet would take a species called "=1+1" for a formula.
    text = f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',"\r\n') else text


def _cells(values: np.ndarray) -> list[str]:
    if values.dtype.kind in "OUT":
        return list(map(_quoted, values.ravel().tolist()))
    return [repr(value) if value == value else "NaN" for value in values.ravel().tolist()]


def csv(data: xr.Dataset) -> Iterator[bytes]:
    """Yield a dataset as CSV in pieces, as its labels can outweigh its values 50 times over."""
    widest = max(data.data_vars.values(), key=lambda array: array.ndim, default=data)
    sizes: Mapping[Hashable, int] = dict(widest.sizes) | dict(data.sizes)
    labels: dict[Hashable, np.ndarray] = {}
    values: dict[str, np.ndarray] = {}
    for name, variable in data.variables.items():
        if name in data.coords:
            cells = np.array(_cells(variable.values), object).reshape(variable.shape)
            labels[name] = xr.Variable(variable.dims, cells).set_dims(sizes).values
        elif (column := variable.set_dims(sizes).values).dtype.kind == "c":
            values |= {f"{name}_real": column.real, f"{name}_imag": column.imag}
        else:
            values[str(name)] = column
    yield (",".join(_quoted(str(name)) for name in (*labels, *values)) + "\n").encode()
    rows = max(CELLS // (len(labels) + len(values)), 1)
    for start in range(0, int(np.prod(list(sizes.values()))), rows):
        columns: list = [column.flat[start : start + rows] for column in labels.values()]
        columns += [_cells(column.flat[start : start + rows]) for column in values.values()]
        yield ("\n".join(map(",".join, zip(*columns, strict=True))) + "\n").encode()


def write(result: xr.Dataset, path: Path) -> None:
    """Write a CSV file of the single values, with a row for each state point and q."""
    along = {*state_names(result), "average", "q"}
    names = [name for name, array in result.data_vars.items() if set(array.dims) <= along]
    if not names:
        raise InputError("this result has only curves, and no table; save it as .zarr or .nc")
    with path.open("wb") as file:
        file.writelines(csv(result[names].compute()))
