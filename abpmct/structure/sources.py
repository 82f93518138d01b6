"""Tables from what users have: files, arrays and the results of simulations."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.analysis.points import warnings_of
from abpmct.structure import columns
from abpmct.structure.table import StructureFactorTable, Table
from abpmct.structure.text import read_sheet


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
        sheet = read_sheet(path)
        chosen = columns.choose(sheet, kind.symbol, named)
        for column in chosen:
            sheet.check(column)
        q, values = map(sheet.values, chosen)
        fields = kind.tidy(q, values, [row.place for row in sheet.rows])
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    return fields | {"source": path.name, "warnings": sheet.warnings + fields["warnings"]}


def simulated_table(result: xr.Dataset, packing_fraction: float, source: str) -> dict[str, Any]:
    """The fields of a table for the S(q) that a simulation found at this packing fraction."""
    if result.attrs.get("kind") != "simulate" or "structure_factor" not in result:
        kind = result.attrs.get("kind", "unknown")
        raise ValueError(f"this is the result of a job of kind {kind!r}; give one of 'simulate'")
    simulated = np.atleast_1d(result["packing_fraction"].values)
    if not (same := np.isclose(simulated, packing_fraction, rtol=1e-9)).any():
        raise ValueError(
            f"the simulation ran at packing_fraction {', '.join(map(str, simulated))} and the "
            f"host has {packing_fraction}; a structure factor belongs to its own density"
        )
    # The theory wants the equilibrium structure, which no other variable of a sweep changes.
    S = result["structure_factor"]
    where = {str(dim): S[dim].values.argmin() for dim in S.dims if dim != "q"}
    if "packing_fraction" in where:
        where["packing_fraction"] = same.argmax()
    if "average" in where:
        where["average"] = S["average"].values.argmax()  # "transient" starts in equilibrium
    S = S.isel(where)
    if not np.isfinite(S.values).any():
        raise ValueError("the simulation has no S(q) at this point; see its status and warnings")

    spec, warnings = json.loads(result.attrs.get("spec", "{}")), []
    if S["v0"] > 0 and S.coords.get("average", "stationary") == "stationary":
        warnings.append("it was measured with activity, and the theory expects the passive S(q)")
    if spread := spec.get("particles", {}).get("size_std"):
        warnings.append(f"the disks had size_std = {spread:g}, and the theory has one size only")
    if count := len(warnings_of(result)):
        warnings.append(f"the simulation has warnings of its own ({count}); read them")
    if S.size < 40:
        raise ValueError(
            f"the simulation has S(q) at {S.size} wave numbers only; run it with the default q, "
            "or with steps of at most 0.5 up to q_max"
        )
    # S belongs to the box's own wave vectors, which lie a little off the q that was asked for.
    q = result["q_shell"].isel(where).values
    q, first = np.unique(q, return_index=True)
    fields = StructureFactorTable.tidy(q, S.values[first], ["the simulation"] * len(q))
    return fields | {"source": source, "warnings": warnings + fields["warnings"]}
