"""The table of a `[structure]` that names the result of a simulation."""

import json
from typing import Any

import numpy as np
import xarray as xr

from abpmct.analysis.points import warnings_of
from abpmct.structure.table import StructureFactorTable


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
    if count := len(warnings_of(result, "structure_factor", "partial_structure_factor")):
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
