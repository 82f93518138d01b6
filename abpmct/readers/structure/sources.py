"""The fields of a table in a spec, from what users have: files, arrays and data frames."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.readers.structure import columns
from abpmct.readers.structure.columns import NumberBlock, read_block
from abpmct.readers.tables import TextRow
from abpmct.results.findings import Finding
from abpmct.structure.table import MAX_RAW_ROWS, Curve, check_length


@dataclass(frozen=True)
class CurveReader:
    """Makes the fields of a table of this `kind`, in whose unit of length σ is `diameter`."""

    kind: type[Curve]
    diameter: float = 1.0

    def read(self, given: Any, folder: Path) -> Any:
        """Read any of the known forms. Anything else is left for the spec to judge."""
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
        if hasattr(given, "reset_index"):  # It is from pandas, and its index may be q.
            numbered = np.array_equal(given.index, np.arange(len(given)))
            named = any(given.index.names) or given.ndim == 1 or given.shape[1] == 1
            given = given.reset_index(drop=numbered or not named)
            given = given.to_frame() if given.ndim == 1 else given
            return self._columns(list(given.items()))
        if names := getattr(
            getattr(given, "dtype", None), "names", None
        ):  # genfromtxt gives these.
            return self._columns([(name, given[name]) for name in names])
        if isinstance(given, list | tuple | np.ndarray):
            return self._pair(given)
        return given

    def arrays(self, q: Any, values: Any) -> dict[str, Any]:
        """Make the fields from the wave numbers and the values."""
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
        rows = [TextRow(row + 1, [""] * len(numbers)) for row in range(len(named[0][1]))]
        header = [str(named[index][0]) for index in numbers]
        block = NumberBlock(rows, dict(enumerate(numbers.values())), [header], counted_in="row")
        return self._block(block, None)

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
            if "\0" in str(path):
                raise InputError("no file has a NUL character in its name")
            if path.exists() and not path.is_file():
                raise InputError("this is not a file")
            return self._block(read_block(path), named) | {"source": path.name}
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None

    def _block(self, block: NumberBlock, named: Any) -> dict[str, Any]:
        of_q, of_values = columns.choose(block, self.kind.symbol, named)
        q, values = block.checked(of_q, "q"), block.checked(of_values, self.kind.symbol)
        check_length(len(q), MAX_RAW_ROWS)
        fields = self._tidy(q, values, block.places()) | _unit(columns.heading(block, of_q))
        return with_warnings(fields, block.findings)


def with_warnings(fields: Mapping[str, Any], found: Sequence[Finding]) -> dict[str, Any]:
    """Return a table's fields with these findings put before their own `warnings` and `codes`."""
    warnings = [one.message for one in found] + fields.get("warnings", [])
    codes = [one.code for one in found] + fields.get("codes", [])
    # A service of an earlier release knows no codes, so a sound table is sent without them.
    return {**fields, "warnings": warnings} | ({"codes": codes} if codes else {})


def _unit(heading: str) -> dict[str, str]:
    return {"unit": unit} if (unit := columns.inverse_length(heading)) else {}


def floats(given: Any) -> np.ndarray:
    """Convert to an array with NaN for whatever is masked or missing."""
    if hasattr(given, "isna"):  # pandas
        return given.to_numpy(float, na_value=np.nan)
    if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
        return np.array([floats(one) for one in given])
    if np.iscomplexobj(given):
        if np.any(np.abs(np.imag(given)) > 1e-9 * np.abs(given)):
            raise TypeError("complex")
        given = np.real(given)
    return np.ma.filled(np.ma.asarray(given, float), np.nan)
