"""The `[structure]` section of a job, which builds an object of `abpmct.structure`."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, ValidationError, model_validator

from abpmct import results
from abpmct.errors import InputError, SpecError
from abpmct.jobs import sweeps
from abpmct.jobs.fields import Section, errors_of, number
from abpmct.jobs.sections.disks import HostFields
from abpmct.jobs.sections.tables import (
    DirectCorrelationSection,
    PartialSection,
    StructureFactorSection,
    TableSection,
    measured_table,
)
from abpmct.model import Host
from abpmct.readers.structure.sources import CurveReader
from abpmct.results.findings import Finding, finding
from abpmct.structure.base import Structure, TooDense
from abpmct.structure.baus_colot import BausColot
from abpmct.structure.checks import OF_THE_TRACER, TableCheck
from abpmct.structure.closures import ModifiedHypernettedChain, PercusYevick
from abpmct.structure.fmt import FundamentalMeasure
from abpmct.structure.ornstein_zernike import OrnsteinZernike
from abpmct.structure.table import Curve, DirectCorrelationTable, StructureFactorTable
from abpmct.structure.tabulated import Tabulated, TabulatedTracer

ModelName = Literal["fmt", "baus-colot", "percus-yevick", "mhnc"]
MODELS: dict[str, Structure] = {
    "fmt": FundamentalMeasure(),
    "baus-colot": BausColot(),
    "percus-yevick": OrnsteinZernike(PercusYevick()),
    "mhnc": OrnsteinZernike(ModifiedHypernettedChain()),
}
#: This model is the closest to simulations.
TRUEST = "mhnc"
ONE_DENSITY = (
    "a table describes one density, so host.packing_fraction must be one number and not a list; "
    "submit one job for each table"
)
NO_UNIT_TO_CONVERT = (
    "structure.diameter converts the unit of table and tracer_table, and of nothing else; the "
    "disks' sizes are host.species.NAME.diameter, and abpmct.measure takes a diameter of its own"
)
#: The tables that may be files or arrays.
CURVES: dict[str, type[Curve]] = {
    "table": StructureFactorTable,
    "tracer_table": DirectCorrelationTable,
}
HOST_SOURCES = ("model", "table", "partial_table", "simulation")
Length: Any = number(ge=1e-15, le=1e15)


class ModelSection(Section):
    """A model of the static structure of hard disks, at any density."""

    model: ModelName | None = Field(
        None, description='Default: "fmt" for a host of one size, and "mhnc" for several'
    )

    def with_default(self, hosts: Iterable[Host]) -> Self:
        """Name the model that suits all hosts of a job, unless the section has a source."""
        if self.model is not None or self._tabulated():
            return self
        # FMT has the wrong sign for what a small difference in size does to the glass.
        several = any(len(set(host.diameters)) > 1 for host in hosts)
        return self.model_copy(update={"model": TRUEST if several else "fmt"})

    def _tabulated(self) -> bool:
        return False

    def build(self) -> Structure:
        """Make the structure that the theory is given. `with_default` must have been applied."""
        if self.model is None:
            raise ValueError("the section names no model, and holds no table yet")
        return MODELS[self.model]

    def check(
        self, hosts: Iterable[Host], q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> None:
        """Raise `InputError` unless c(q) is known up to `q_max` for these hosts and tracers."""
        structure, diameters = self.build(), set(tracer_diameters)
        try:
            for host in sorted(hosts, key=lambda host: -host.packing_fraction):
                structure.check(host, *diameters)
        except TooDense as error:
            raise SpecError([("host.packing_fraction", str(error))]) from None

    def notes(
        self, host: Host, q_min: float, q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> list[Finding]:
        """Find the doubts of a job that reports wave numbers from `q_min` and cuts off at `q_max`.

        They concern tables, which describe one density and composition, so any `host` will do.
        """
        return []

    def numbers(self) -> dict[str, Any]:
        """Return the fields that a result depends on, without names of files or warnings."""
        return {"model": self.model} if self.model else {}


class StructureSection(ModelSection):
    """Where the static structure comes from: one of `model`, a table and `simulation`."""

    table: StructureFactorSection | None = Field(None, description="S(q) at the host's density")
    partial_table: PartialSection | None = Field(None, description="S_αβ(q) of a mixture")
    simulation: str | None = Field(
        None, max_length=100, description="The id of a finished simulation whose S(q) is used"
    )
    tracer_table: DirectCorrelationSection | None = Field(
        None, description="c(q) between tracer and host; default: by the tracer's diameter"
    )
    tail: ModelName | None = Field(
        None, description="The model for what tables lack: large q, and a tracer of another size"
    )
    diameter: Length | None = Field(
        None, description="The diameter σ in the unit of length of table and tracer_table"
    )

    @model_validator(mode="before")
    @classmethod
    def _tidy_tables(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = dict(data)
        for name, reader in _readers(fields).items():
            with errors_of(f"structure.{name}"):
                fields[name] = TableSection.tidied(fields[name], reader)
        return fields

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [name for name in HOST_SOURCES if getattr(self, name)]
        if len(given) > 1:
            hint = "; to continue a table with a model, name it as tail" if self.model else ""
            raise InputError(
                f"{' and '.join(given)} each give the host's S(q); keep one of them{hint}"
            )
        if self.tail and not self.one_density():
            raise InputError("tail continues a table; give one, or name the model as model")
        if self.diameter and (self.simulation or self.partial_table or not self.one_density()):
            raise InputError(NO_UNIT_TO_CONVERT)
        return self

    def _tabulated(self) -> bool:
        return any(getattr(self, name) is not None for name in HOST_SOURCES[1:])

    def one_density(self) -> bool:
        return self._tabulated() or self.tracer_table is not None

    def tables(self) -> dict[str, TableSection]:
        names = (*CURVES, "partial_table")
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    def _in_sigma(self) -> dict[str, Any]:
        """Build the tables, in units of the diameter."""
        return {
            name: section.build().converted(self.diameter or 1.0)
            for name, section in self.tables().items()
        }

    def numbers(self) -> dict[str, Any]:
        tables = {name: one.numbers(self.diameter or 1.0) for name, one in self.tables().items()}
        return super().numbers() | tables | ({"tail": self.tail} if self.tail else {})

    def build(self) -> Structure:
        tables, tail = self._in_sigma(), MODELS[self.tail] if self.tail else None
        of_host = tables.get("table") or tables.get("partial_table")
        of_tracers = tail or MODELS[TRUEST]
        structure = Tabulated(of_host, of_tracers, tail) if of_host else super().build()
        if "tracer_table" in tables:
            return TabulatedTracer(structure, tables["tracer_table"], tail)
        return structure

    def _checks(self, host: Host, q_max: float) -> dict[str, TableCheck]:
        tables = self._in_sigma().items()
        return {
            name: TableCheck(table, host, q_max, self.tail is not None) for name, table in tables
        }

    def check(
        self, hosts: Iterable[Host], q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> None:
        if self.simulation is not None:
            return  # It is checked once it has become a table.
        hosts = list(hosts)
        if self.one_density() and len({float(host.diameters.max()) for host in hosts}) > 1:
            raise InputError(
                "a table describes one host, so its diameters cannot be swept; submit one job for "
                "each table"
            )
        super().check(hosts, q_max, tracer_diameters)
        for name, check in self._checks(hosts[0], q_max).items():
            if problems := check.problems():
                section = self.tables()[name]
                problems += [one.message for one in self._unit_doubts(section)]
                raise InputError(f"{_called(name, section)} cannot be used: {'; '.join(problems)}")

    def notes(
        self, host: Host, q_min: float, q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> list[Finding]:
        found = []
        for name, check in self._checks(host, q_max).items():
            section = self.tables()[name]
            own = section.findings() + self._unit_doubts(section) + check.doubts(q_min)
            if name == "tracer_table":
                own = [one.about(*OF_THE_TRACER) for one in own]
            found += [one.within(_called(name, section)) for one in own]
        others = sorted({*tracer_diameters} - {*host.diameters})
        if others and self._tabulated() and not (self.tail or self.tracer_table):
            found.append(
                finding("tracer_structure_assumed", *OF_THE_TRACER, diameters=others, model=TRUEST)
            )
        return found

    def noise_findings(self, host: Host, q_max: float, viscosity: float) -> list[Finding]:
        """Find where the tables' noise still matters in a host that has been solved."""
        return [
            one.within(f"structure.{name}")
            for name, check in self._checks(host, q_max).items()
            for one in check.noise_doubts(viscosity)
        ]

    def _unit_doubts(self, section: TableSection) -> list[Finding]:
        if section.unit is None or self.diameter is not None:
            return []
        return [finding("table_has_unit", unit=section.unit)]


def _called(name: str, table: TableSection) -> str:
    return f"structure.{name}" + (f" ({table.source})" if table.source else "")


def _readers(structure: Mapping[str, Any]) -> dict[str, CurveReader]:
    """Make a reader for each table of a raw section. Validation refuses a bad diameter later."""
    try:
        diameter = float(structure.get("diameter"))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        diameter = 1.0
    diameter = diameter if 0 < diameter < math.inf else 1.0
    return {name: CurveReader(kind, diameter) for name, kind in CURVES.items() if name in structure}


def with_numbers(structure: Mapping[str, Any], host: Any, folder: Path) -> dict[str, Any]:
    """Put lists of numbers in place of the files, arrays and results of a raw `[structure]`."""
    fields = dict(structure)
    for name, reader in _readers(fields).items():
        with errors_of(f"structure.{name}"):
            fields[name] = reader.read(fields[name], folder)
    if results.is_result(fields.get("simulation")):
        with errors_of("structure.simulation"):
            result = results.as_result(fields["simulation"], folder)
            if not isinstance(result, xr.Dataset):
                raise InputError("give the whole result, or give this array as structure.table")
        source = "a trajectory" if result.attrs.get("kind") == "measure" else "a simulation"
        fields = with_simulation(fields, host, result, source)
    return fields


def with_simulation(
    structure: Mapping[str, Any], host: Any, result: xr.Dataset, source: str
) -> dict[str, Any]:
    """Make the S(q) or the S_αβ(q) of `result` the table of a raw `[structure]`."""
    with errors_of("structure.simulation"):
        for name in HOST_SOURCES[:-1]:
            if structure.get(name) is not None:
                raise InputError(
                    f"{name} and simulation each give the host's S(q); keep one of them"
                )
        if structure.get("diameter") is not None:
            raise InputError(NO_UNIT_TO_CONVERT)
        given: Any = host.get("packing_fraction") if isinstance(host, Mapping) else None
        if np.size(given) > 1 or isinstance(given, Mapping):
            raise InputError(ONE_DENSITY)
        if given is None:
            raise InputError("give host.packing_fraction, the density that was simulated")
        try:
            fields = HostFields.model_validate(host)
        except ValidationError:
            return {**structure, "simulation": None}  # The job will be refused for its host.
        first = fields.at(next(sweeps.points(fields.variables())))
        return {**structure, "simulation": None} | measured_table(result, first, source)
