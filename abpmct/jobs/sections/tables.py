"""The tables of a `[structure]` section, as they travel to a service and stay in a result.

The structure of a simulation or of a measured trajectory becomes such a table too.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_serializer, model_validator

from abpmct import results
from abpmct.errors import InputError
from abpmct.jobs.fields import Section, number
from abpmct.jobs.sections.disks import MAX_SPECIES
from abpmct.model import Host, Species
from abpmct.readers.structure.sources import CurveReader, with_warnings
from abpmct.results.findings import UNCLASSIFIED, Finding, concerning, finding
from abpmct.results.labels import listed
from abpmct.results.points import size_spread, species_of
from abpmct.structure.base import by_size
from abpmct.structure.table import (
    MAX_ROWS,
    MIN_ROWS,
    Curve,
    DirectCorrelationTable,
    PartialTable,
    StructureFactorTable,
    check_length,
    frozen,
)
from abpmct.structure.tabulated import SAME_COMPOSITION, composition, same_composition

Positive: Any = number(gt=0)
ForEachSpecies: Any = Annotated[list[Positive], Field(min_length=1, max_length=MAX_SPECIES)]

#: How far the packing fraction may be off the host's: a trajectory's is itself measured.
SAME_DENSITY = {"simulate": 1e-7, "measure": 0.01}
#: A table takes over so many findings of its result. Its `warnings` hold at most 50.
MAX_INHERITED = 40


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(one, str) for one in value)


def _stored_findings(warnings: list[str], codes: list[str]) -> list[Finding]:
    """Pair each warning with its code. A spec of an earlier release has no codes."""
    if len(codes) != len(warnings):
        codes = [UNCLASSIFIED] * len(warnings)
    return [Finding(code, stored=text) for code, text in zip(codes, warnings, strict=True)]


class TableSection(Section):
    """Values at increasing wave numbers. Rows that were left out are named in `warnings`."""

    holds: ClassVar[type[Curve]]

    q: list[float] = Field(description="Wave numbers, in inverse diameters")
    unit: str | None = Field(
        None, max_length=20, description="The unit of length that the header gave for 1/q"
    )
    source: str | None = Field(None, max_length=300, description="Where the numbers came from")
    warnings: list[str] = Field([], max_length=50, description="What was found on reading them")
    codes: list[Annotated[str, Field(pattern=r"^\w{1,60}$")]] = Field(
        [], max_length=50, description="The code of each warning; default: unclassified"
    )

    @model_serializer(mode="wrap")
    def _without_empty_codes(self, serialize):  # type: ignore[no-untyped-def]
        """Store a sound table as earlier releases did. A return type would replace the schema."""
        return {name: value for name, value in serialize(self).items() if name != "codes" or value}

    def findings(self) -> list[Finding]:
        """Return what was found on reading the table."""
        return _stored_findings(self.warnings, self.codes)

    @staticmethod
    def tidied(data: Any, reader: CurveReader) -> Any:
        """Put the rows of raw fields in order. Validation refuses what has the wrong form."""
        symbol = reader.kind.symbol
        if isinstance(data, str) or (isinstance(data, Mapping) and "file" in data):
            raise InputError(
                "a service opens no file that a request names; submit through the client or the "
                f"command, which read it, or give the lists q and {symbol}"
            )
        if not isinstance(data, Mapping) or not {"q", symbol} <= data.keys():
            return data
        fields = reader.arrays(data["q"], data[symbol])
        warnings, codes = data.get("warnings", []), data.get("codes", [])
        if not (_are_texts(warnings) and _are_texts(codes)):
            return data
        others = {name: value for name, value in data.items() if name != "codes"}
        return others | with_warnings(fields, _stored_findings(warnings, codes))

    def build(self) -> Curve:
        return self.holds(tuple(self.q), frozen(getattr(self, self.holds.symbol)))

    def numbers(self, diameter: float) -> dict[str, Any]:
        """Return the fields that a result depends on. σ is `diameter` in the table's unit."""
        q, values = self.build().converted(diameter).arrays()
        return {"q": q.tolist(), self.holds.symbol: values.tolist()}

    def size(self) -> int:
        """Count its values."""
        return np.size(getattr(self, self.holds.symbol))


class StructureFactorSection(TableSection):
    """The static structure factor of a host of one size."""

    holds: ClassVar[type[Curve]] = StructureFactorTable

    S: list[float] = Field(description="S(q), which tends to 1")


class DirectCorrelationSection(TableSection):
    """The direct correlation function between the tracer and the host."""

    holds: ClassVar[type[Curve]] = DirectCorrelationTable

    c: list[float] = Field(description="c(q), in σ² and not multiplied by the density")


class PartialSection(TableSection):
    """The partial structure factors of a mixture."""

    holds: ClassVar[type[Curve]] = PartialTable

    diameters: ForEachSpecies = Field(description="Of the species α, in any order")
    fractions: ForEachSpecies = Field(description="Their shares by number")
    S: list[list[list[float]]] = Field(description="S[α][β][q], which tends to δ_αβ")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_length(len(self.q) * len(self.S), MAX_ROWS)
        self.build()
        return self

    def build(self) -> Curve:
        return PartialTable.of(self.q, self.S, self.diameters, self.fractions)

    def numbers(self, diameter: float) -> dict[str, Any]:
        return self.model_dump(include={"q", "S", "diameters", "fractions"})


def measured_table(result: xr.Dataset, host: Host, source: str) -> dict[str, Any]:
    """Make a raw `table` or `partial_table` of the structure that a result has for this host."""
    if (kind := result.attrs.get("kind", "unknown")) not in SAME_DENSITY:
        raise InputError(
            f"this is the result of a job of kind {kind!r}; give one of 'simulate', or one of "
            "abpmct.measure"
        )
    mixture = len(set(host.diameters)) > 1
    variable = "partial_structure_factor" if mixture else "structure_factor"
    needed = {
        "packing_fraction": "measure it with a box, and select without drop=True",
        "q_shell": "give the whole result, measured with a box",
        variable: "it needs the host's species" if mixture else "give the whole result",
    }
    for name, advice in needed.items():
        if name not in result:
            raise InputError(f"the result has no {name}; {advice}")
    if result.sizes.get("q", 1) < MIN_ROWS:
        raise InputError(
            f"it has S(q) at {result.sizes.get('q', 1)} wave numbers only; compute it with the "
            "default q, or with steps of at most 0.5"
        )
    point = _point(result[[variable, "q_shell"]], host)
    if not np.isfinite(point[variable].values).any():
        raise InputError("it has no S(q) at this point; see its status and warnings")

    # S belongs to the box's own wave vectors, which lie a little off the q that was asked for.
    q, first = np.unique(point["q_shell"].values, return_index=True)
    S = point[variable].isel(q=first)
    if mixture:
        name, fields = "partial_table", _partial_fields(q, S, _species(point, host))
    else:
        name, fields = "table", CurveReader(StructureFactorTable).arrays(q, S.values)
    found = _doubts(point, mixture) + _inherited(point, variable)
    return {name: with_warnings(fields | {"source": source}, found)}


def _species(point: xr.Dataset, host: Host) -> list[Species]:
    """List the species that are present. A diameter close to one of the host's becomes that."""
    names, sizes = species_of(point), np.unique(host.diameters)
    diameters = [float(point[f"{name}_diameter"]) for name in names]
    given = {one.name: one.diameter for one in host.species}
    if point.attrs["kind"] == "measure" and {*diameters} == {1.0} and {*names} == {*given}:
        diameters = [given[name] for name in names]  # Many files tell types and no sizes.
    found = []
    for name, diameter in zip(names, diameters, strict=True):
        nearest = sizes[abs(sizes - diameter).argmin()]
        size = nearest if abs(diameter / nearest - 1) < SAME_COMPOSITION else diameter
        found.append(Species(name=name, diameter=size, fraction=float(point[f"{name}_fraction"])))
    return [one for one in found if one.fraction > 0] or [Species()]


def _point(result: xr.Dataset, host: Host) -> xr.Dataset:
    """Select the least active point of a sweep that has the host's density and composition."""
    density, tolerance = result["packing_fraction"], SAME_DENSITY[result.attrs["kind"]]
    same = abs(density / host.packing_fraction - 1) < tolerance
    if not same.any():
        raise InputError(
            f"it has packing_fraction {listed(density.values)} and the host has "
            f"{host.packing_fraction}; a structure factor belongs to its own density"
        )
    result = result.isel(dict.fromkeys(same.dims, same.values.argmax()))
    dims = [str(dim) for dim in result["q_shell"].dims if dim != "q"]
    of_species = [
        dim
        for dim in dims
        if dim.removesuffix("_fraction").removesuffix("_diameter") in species_of(result)
    ]
    # The theory wants the equilibrium structure, which the other variables do not change.
    calmest = {dim: result[dim].values.argmin() for dim in dims if dim not in of_species}
    if "average" in calmest:
        calmest["average"] = result["average"].values.argmax()  # "transient" starts at rest.
    result = result.isel(calmest)

    points = (
        result.isel(dict(zip(of_species, index, strict=True)))
        for index in np.ndindex(*(result.sizes[dim] for dim in of_species))
    )
    for point in points:
        sizes = by_size(Host(0, tuple(_species(point, host))))[0]
        if same_composition(host, sizes.diameters, sizes.fractions):
            return point.compute()
    wanted = by_size(host)[0]
    if len(wanted.species) == 1 and not of_species and len(sizes.species) > 1:
        return point.compute()  # Its total S(q) stands in for one size, with a warning.
    others = ", among others" if of_species else ""
    raise InputError(
        f"it has {composition(sizes.diameters, sizes.fractions)}{others}, "
        f"and the host has {composition(wanted.diameters, wanted.fractions)}; give both the same "
        "host.species"
    )


def _partial_fields(q: np.ndarray, S: xr.DataArray, species: list[Species]) -> dict[str, Any]:
    names = [one.name for one in species]
    values = S.sel(dict.fromkeys(results.PAIR, names)).transpose(*results.PAIR, "q").values
    known = np.isfinite(values).all(axis=(0, 1)) & np.isfinite(q)
    fields = {
        "q": q[known].tolist(),
        "S": values[..., known].tolist(),
        "diameters": [float(one.diameter) for one in species],
        "fractions": [one.fraction for one in species],
    }
    if known.all():
        return fields
    rows = f"q = {listed(q[~known])}"
    return with_warnings(fields, [finding("table_rows_left_out", cause="no_value", rows=rows)])


def _doubts(point: xr.Dataset, mixture: bool) -> list[Finding]:
    """Find the ways in which the measured system is not the one that the theory assumes."""
    found, names = [], species_of(point)
    speeds = [float(point[f"{name}_v0"]) for name in names] or [float(point["v0"])]
    if any(v0 > 0 for v0 in speeds) and point.coords.get("average", "stationary") == "stationary":
        found.append(finding("structure_active"))
    if (spread := size_spread(point) or 0) > 0.01:
        found.append(finding("structure_polydisperse", size_std=spread))
    diameters = [float(point[f"{name}_diameter"]) for name in names] or [1.0]
    if not mixture and max(diameters) > (1 + SAME_COMPOSITION) * min(diameters):
        found.append(finding("structure_of_mixture"))
    return found


def _inherited(point: xr.Dataset, variable: str) -> list[Finding]:
    """Return the result's own findings about the structure factor at this point."""
    found = concerning(point, variable)
    if (count := len(found) - MAX_INHERITED) > 0:
        return [*found[:MAX_INHERITED], finding("structure_more_findings", count=count)]
    return found
