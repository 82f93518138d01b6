"""The `[structure]` table of a job."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct.errors import SpecError
from abpmct.fields import Section
from abpmct.references import blaming
from abpmct.structure import baus_colot, fmt, sources
from abpmct.structure.table import DirectCorrelationTable, StructureFactorTable, Table

MODELS = {"fmt": fmt, "baus-colot": baus_colot}
TABLES: dict[str, type[Table]] = {
    "table": StructureFactorTable,
    "tracer_table": DirectCorrelationTable,
}
ONE_DENSITY = (
    "a table describes one density, so host.packing_fraction must be one number and not a list; "
    "submit one job for each table"
)


class StructureModel(Section):
    """A closed form for the static structure of hard disks, at any density."""

    model: Literal["fmt", "baus-colot"] | None = Field(None, description='Default: "fmt"')

    @model_validator(mode="after")
    def _default_model(self) -> Self:
        if self.model is None and not self._tabulated():
            object.__setattr__(self, "model", "fmt")
        return self

    def _tabulated(self) -> bool:
        return False

    def check(self, packing_fractions: list[float], q_max: float) -> None:
        """Raise `ValueError` unless S(q) is known and positive up to `q_max` at each density."""
        if self.model and (highest := max(packing_fractions)) >= MODELS[self.model].DIVERGES_AT:
            message = (
                f"{highest} is not below {MODELS[self.model].DIVERGES_AT}, where "
                f"the {'FMT' if self.model == 'fmt' else 'Baus–Colot'} structure factor diverges. "
                "The paper's figures carry the simulation's packing fraction: a simulation at 0.77 "
                'corresponds to about 0.68 in the theory, and calibration = "default" converts it.'
            )
            raise SpecError([("host.packing_fraction", message)])

    def notes(self, q_min: float = np.inf, q_max: float = 0.0) -> list[str]:
        """Warnings for a job that reports wave numbers from `q_min` and cuts off at `q_max`."""
        return []

    def direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        """The host's c(q), smooth on 0 < q ≤ q_max."""
        if self.model is None:
            raise ValueError("structure.simulation names a job whose S(q) has not been fetched")
        return MODELS[self.model].direct_correlation(q, packing_fraction)

    def tracer_direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        """c(q) between the tracer and the host."""
        return self.direct_correlation(q, packing_fraction)


class Structure(StructureModel):
    """Where the static structure comes from: one of `model`, `table` and `simulation`."""

    table: StructureFactorTable | None = Field(None, description="S(q) at the host's density")
    simulation: str | None = Field(
        None, max_length=100, description="The id of a finished simulation whose S(q) is used"
    )
    tracer_table: DirectCorrelationTable | None = Field(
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

    def tables(self) -> dict[str, Table]:
        return {name: table for name in TABLES if (table := getattr(self, name)) is not None}

    def numbers(self) -> dict[str, Any]:
        """The fields that a result depends on, and no names of files or warnings."""
        model = {"model": self.model} if self.model else {}
        return model | {name: table.numbers() for name, table in self.tables().items()}

    def check(self, packing_fractions: list[float], q_max: float) -> None:
        super().check(packing_fractions, q_max)
        for name, table in self.tables().items():
            if problems := table.problems(q_max):
                problems += table.units_doubt() if isinstance(table, StructureFactorTable) else []
                raise ValueError(f"{_called(name, table)} cannot be used: {'; '.join(problems)}")

    def notes(self, q_min: float = np.inf, q_max: float = 0.0) -> list[str]:
        return [
            f"{_called(name, table)}: {text}"
            for name, table in self.tables().items()
            for text in table.doubts(q_min, q_max)
        ]

    def direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        if self.table is None:
            return super().direct_correlation(q, packing_fraction)
        return self.table.interpolate(q) * (np.pi / (4 * packing_fraction))

    def tracer_direct_correlation(self, q: np.ndarray, packing_fraction: float) -> np.ndarray:
        if self.tracer_table is None:
            return self.direct_correlation(q, packing_fraction)
        return self.tracer_table.interpolate(q)


def _called(name: str, table: Table) -> str:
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
        table = sources.simulated_table(result, np.asarray(given, float).item(), source)
    return {**structure, "simulation": None, "table": table}
