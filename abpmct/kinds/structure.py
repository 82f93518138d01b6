"""The `[structure]` section of a job, which builds an object of `abpmct.structure`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct.errors import SpecError
from abpmct.fields import Section
from abpmct.kinds.measured_structure import simulated_table
from abpmct.model import Host
from abpmct.references import blaming
from abpmct.structure import sources
from abpmct.structure.base import Structure, TooDense
from abpmct.structure.baus_colot import BausColot
from abpmct.structure.closures import ModifiedHypernettedChain, PercusYevick
from abpmct.structure.fmt import FundamentalMeasure
from abpmct.structure.ornstein_zernike import OrnsteinZernike
from abpmct.structure.table import DirectCorrelationTable, StructureFactorTable, Table
from abpmct.structure.tabulated import Tabulated, TabulatedTracer

ModelName = Literal["fmt", "baus-colot", "percus-yevick", "mhnc"]
MODELS: dict[str, Structure] = {
    "fmt": FundamentalMeasure(),
    "baus-colot": BausColot(),
    "percus-yevick": OrnsteinZernike(PercusYevick()),
    "mhnc": OrnsteinZernike(ModifiedHypernettedChain()),
}
ONE_DENSITY = (
    "a table describes one density, so host.packing_fraction must be one number and not a list; "
    "submit one job for each table"
)


class TableSection(Section):
    """Values at increasing wave numbers. Rows that were left out are named in `warnings`."""

    holds: ClassVar[type[Table]]

    q: list[float] = Field(description="Wave numbers, in inverse diameters")
    source: str | None = Field(None, max_length=300, description="Where the numbers came from")
    warnings: list[str] = Field([], max_length=50, description="What was found on reading them")

    @model_validator(mode="before")
    @classmethod
    def _from_arrays(cls, data: Any) -> Any:
        symbol = cls.holds.symbol
        if isinstance(data, str) or (isinstance(data, Mapping) and "file" in data):
            raise ValueError(
                "a service opens no file that a request names; submit through the client or the "
                f"command, which read it, or give the lists q and {symbol}"
            )
        if not isinstance(data, Mapping) or not {"q", symbol} <= data.keys():
            return data
        fields = sources.from_arrays(data["q"], data[symbol], cls.holds)
        if isinstance(earlier := data.get("warnings", []), list):
            return {**data, **fields, "warnings": earlier + fields["warnings"]}
        return data

    def numbers(self) -> dict[str, list[float]]:
        """The fields that a result depends on."""
        return {"q": self.q, self.holds.symbol: getattr(self, self.holds.symbol)}

    def build(self) -> Any:
        return self.holds(*map(tuple, self.numbers().values()))


class StructureFactorSection(TableSection):
    """The host's static structure factor."""

    holds: ClassVar[type[Table]] = StructureFactorTable

    S: list[float] = Field(description="S(q), which tends to 1")


class DirectCorrelationSection(TableSection):
    """The direct correlation function between the tracer and the host."""

    holds: ClassVar[type[Table]] = DirectCorrelationTable

    c: list[float] = Field(description="c(q), in σ² and not multiplied by the density")


TABLES: dict[str, type[Table]] = {
    "table": StructureFactorTable,
    "tracer_table": DirectCorrelationTable,
}


class ModelSection(Section):
    """A model of the static structure of hard disks, at any density."""

    model: ModelName | None = Field(
        None, description='Default: "fmt" for a host of one size, and "mhnc" for several'
    )

    def with_default(self, hosts: Iterable[Host]) -> Self:
        """With the model named that suits all hosts of a job, unless the section has a source."""
        if self.model is not None or self._tabulated():
            return self
        # FMT has the wrong sign for what a small difference in size does to the glass.
        several = any(len(set(host.diameters)) > 1 for host in hosts)
        return self.model_copy(update={"model": "mhnc" if several else "fmt"})

    def _tabulated(self) -> bool:
        return False

    def build(self) -> Structure:
        """What the theory is given. `with_default` comes first."""
        if self.model is None:
            raise ValueError("the section names no model, and holds no table yet")
        return MODELS[self.model]

    def check(
        self, hosts: Iterable[Host], q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> None:
        """Raise `ValueError` unless c(q) is known up to `q_max` for these hosts and tracers."""
        structure, diameters = self.build(), set(tracer_diameters)
        try:
            for host in sorted(hosts, key=lambda host: -host.packing_fraction):
                structure.check(host, *diameters)
        except TooDense as error:
            raise SpecError([("host.packing_fraction", str(error))]) from None

    def notes(self, host: Host, q_min: float, q_max: float) -> list[str]:
        """Warnings for a job that reports wave numbers from `q_min` and cuts off at `q_max`.

        They concern tables, which describe one density and composition, so any `host` will do.
        """
        return []

    def numbers(self) -> dict[str, Any]:
        """The fields that a result depends on, and no names of files or warnings."""
        return {"model": self.model} if self.model else {}


class StructureSection(ModelSection):
    """Where the static structure comes from: one of `model`, `table` and `simulation`."""

    table: StructureFactorSection | None = Field(None, description="S(q) at the host's density")
    simulation: str | None = Field(
        None, max_length=100, description="The id of a finished simulation whose S(q) is used"
    )
    tracer_table: DirectCorrelationSection | None = Field(
        None, description="c(q) between tracer and host; default: the host's own"
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("model", "table", "simulation") if getattr(self, name)]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each give the host's S(q); keep one of them")
        return self

    def _tabulated(self) -> bool:
        return self.table is not None or self.simulation is not None

    def one_density(self) -> bool:
        return self._tabulated() or self.tracer_table is not None

    def tables(self) -> dict[str, TableSection]:
        return {name: table for name in TABLES if (table := getattr(self, name)) is not None}

    def numbers(self) -> dict[str, Any]:
        return super().numbers() | {name: table.numbers() for name, table in self.tables().items()}

    def build(self) -> Structure:
        structure = Tabulated(self.table.build()) if self.table else super().build()
        if self.tracer_table is None:
            return structure
        return TabulatedTracer(structure, self.tracer_table.build())

    def check(
        self, hosts: Iterable[Host], q_max: float, tracer_diameters: Iterable[float] = ()
    ) -> None:
        if self.simulation is None:  # which is checked once it has become a table
            super().check(hosts, q_max, tracer_diameters)
        for name, section in self.tables().items():
            if problems := (table := section.build()).problems(q_max):
                problems += table.units_doubt() if isinstance(table, StructureFactorTable) else []
                raise ValueError(f"{_called(name, section)} cannot be used: {'; '.join(problems)}")

    def notes(self, host: Host, q_min: float, q_max: float) -> list[str]:
        return [
            f"{_called(name, section)}: {text}"
            for name, section in self.tables().items()
            for text in section.warnings + section.build().doubts(q_min, q_max)
        ]


def _called(name: str, table: TableSection) -> str:
    return f"structure.{name}" + (f" ({table.source})" if table.source else "")


def with_numbers(structure: Mapping[str, Any], host: Any, folder: Path) -> dict[str, Any]:
    """A raw `[structure]` with lists of numbers in place of files, arrays and results."""
    fields = dict(structure)
    for name, kind in TABLES.items():
        if name in fields:
            with blaming(f"structure.{name}"):
                fields[name] = sources.table_fields(fields[name], kind, folder)
    if isinstance(fields.get("simulation"), xr.Dataset):
        fields = with_simulation(fields, host, fields["simulation"], "a simulation")
    return fields


def with_simulation(
    structure: Mapping[str, Any], host: Any, result: xr.Dataset, source: str
) -> dict[str, Any]:
    """A raw `[structure]` with the S(q) of `result` as its table."""
    with blaming("structure.simulation"):
        if structure.get("table") is not None:
            raise ValueError("table and simulation each give the host's S(q); keep one of them")
        given: Any = host.get("packing_fraction") if isinstance(host, Mapping) else None
        if np.size(given) > 1:
            raise ValueError(ONE_DENSITY)
        if given is None:
            raise ValueError("give host.packing_fraction, the density that was simulated")
        table = simulated_table(result, np.asarray(given, float).item(), source)
    return {**structure, "simulation": None, "table": table}
