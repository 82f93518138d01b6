"""Tables from what users have: files, arrays and data frames."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.results.findings import Finding
from abpmct.structure import columns
from abpmct.structure.table import MAX_RAW_ROWS, Table, check_length
from abpmct.structure.text import Cells, Row, read_cells


@dataclass(frozen=True)
class Reader:
    """Makes the fields of a table of this `kind`, in whose unit of length σ is `diameter`."""

    kind: type[Table]
    diameter: float = 1.0

    def read(self, given: Any, folder: Path) -> Any:
        """What is none of the known forms is returned as it is."""
        if isinstance(given, str | os.PathLike):
            return self._file(folder, given, None)
        if isinstance(given, Mapping) and "file" in given and not isinstance(given, xr.Dataset):
            return self._file(folder, *self._path_and_columns(given))
        if isinstance(given, xr.Dataset):
            raise InputError(
                "give one variable of this dataset, or give it as structure.simulation"
            )
        if isinstance(given, xr.DataArray):
            return self._data_array(given)
        if hasattr(given, "reset_index"):  # pandas, whose index may be q
            numbered = np.array_equal(given.index, np.arange(len(given)))
            named = any(given.index.names) or given.ndim == 1 or given.shape[1] == 1
            given = given.reset_index(drop=numbered or not named)
            given = given.to_frame() if given.ndim == 1 else given
            return self._columns(list(given.items()))
        if names := getattr(getattr(given, "dtype", None), "names", None):  # as from genfromtxt
            return self._columns([(name, given[name]) for name in names])
        if isinstance(given, list | tuple | np.ndarray):
            return self._pair(given)
        return given

    def arrays(self, q: Any, values: Any) -> dict[str, Any]:
        """From the two columns."""
        q, values = self._floats(q), self._floats(values)
        if q.ndim != 1 or q.shape != values.shape:
            raise InputError(
                f"q and {self.kind.symbol} must be lists of one length, not of the shapes "
                f"{q.shape} and {values.shape}"
            )
        check_length(len(q), MAX_RAW_ROWS)
        return self._tidy(q, values, [f"row {index + 1}" for index in range(len(q))])

    def _floats(self, given: Any) -> np.ndarray:
        try:
            return floats(given)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"q and {self.kind.symbol} must be lists of numbers") from None

    def _tidy(self, q: np.ndarray, values: np.ndarray, places: Sequence[str]) -> dict[str, Any]:
        rows = self.kind.tidy(q, values, places, self.diameter)
        fields = {"q": rows.q.tolist(), rows.symbol: rows.values.tolist()}
        return with_warnings(fields, rows.findings)

    def _pair(self, given: Any) -> dict[str, Any]:
        if isinstance(given, np.ndarray) or len(given) != 2:
            given = np.atleast_1d(self._floats(given))
            given = given if len(given) == 2 else given.T
        if len(given) != 2 or np.isscalar(given[0]):
            raise InputError(f"give two arrays, q and {self.kind.symbol}")
        return self.arrays(*given) | _unit(str(getattr(given[0], "name", "")))

    def _data_array(self, given: xr.DataArray) -> dict[str, Any]:
        if {"species", "species_p"} <= {*given.dims}:
            raise InputError(
                "these are partial structure factors; give the whole result as structure.simulation"
            )
        curve = given.squeeze()
        if curve.dims not in (("q",), ("k",)) or curve.dims[0] not in curve.coords:
            raise InputError(
                f"the array has the dimensions {given.dims}; select all but q, whose coordinate "
                "holds the wave numbers"
            )
        q = curve[curve.dims[0]]
        return self.arrays(q.values, curve.values) | _unit(str(q.attrs.get("units", "")))

    def _columns(self, named: Sequence[tuple[Any, Any]]) -> dict[str, Any]:
        numbers = {}
        for index, (_, column) in enumerate(named):
            check_length(len(column), MAX_RAW_ROWS)
            try:
                numbers[index] = floats(column)
            except (TypeError, ValueError, OverflowError):
                continue
        if len(numbers) < 2 or not len(named[0][1]):
            raise InputError(
                f"give q and {self.kind.symbol} as two columns of numbers, or q as the index"
            )
        values = np.column_stack(list(numbers.values())).tolist()
        rows = [Row(f"row {number}", [""] * len(row), row) for number, row in enumerate(values, 1)]
        header = [str(named[index][0]) for index in numbers]
        return self._cells(Cells(rows, list(range(len(numbers))), [header], [], []), None)

    def _path_and_columns(self, given: Mapping[str, Any]) -> tuple[Any, Any]:
        path, named = given["file"], given.get("columns")
        two = named is None or (isinstance(named, list | tuple) and len(named) == 2)
        if not (two and isinstance(path, str | os.PathLike)) or {*given} - {"file", "columns"}:
            form = f'{{file = "PATH", columns = ["q", "{self.kind.symbol}"]}}'
            raise InputError(
                f"write it as {form}; a diameter goes beside it, as structure.diameter"
            )
        return path, named

    def _file(self, folder: Path, name: Any, named: Any) -> dict[str, Any]:
        path = folder / os.path.expanduser(name)
        try:
            if path.exists() and not path.is_file():
                raise InputError("this is not a file")
            return self._cells(read_cells(path), named) | {"source": path.name}
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"{path.name}: {error}") from None

    def _cells(self, cells: Cells, named: Any) -> dict[str, Any]:
        chosen = columns.choose(cells, self.kind.symbol, named)
        for column in chosen:
            cells.check(column)
        check_length(len(cells.rows), MAX_RAW_ROWS)
        q, values = map(cells.values, chosen)
        fields = self._tidy(q, values, [row.place for row in cells.rows])
        unit = _unit(columns.heading(cells, chosen[0]))
        return with_warnings(fields | unit, cells.findings)


def with_warnings(fields: Mapping[str, Any], found: Sequence[Finding]) -> dict[str, Any]:
    """Return a table's fields with these findings put before their own `warnings` and `codes`."""
    warnings = [one.message for one in found] + fields.get("warnings", [])
    codes = [one.code for one in found] + fields.get("codes", [])
    # A service of an earlier release knows no codes, so a sound table is sent without them.
    return {**fields, "warnings": warnings} | ({"codes": codes} if codes else {})


def _unit(heading: str) -> dict[str, str]:
    return {"unit": unit} if (unit := columns.inverse_length(heading)) else {}


def floats(given: Any) -> np.ndarray:
    """An array with NaN for whatever is masked or missing."""
    if hasattr(given, "isna"):  # pandas
        return given.to_numpy(float, na_value=np.nan)
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
        return np.array([floats(one) for one in given])
    if np.iscomplexobj(given):
        if np.any(np.abs(np.imag(given)) > 1e-9 * np.abs(given)):
            raise TypeError("complex")
        given = np.real(given)
    return np.ma.filled(np.ma.asarray(given, float), np.nan)
