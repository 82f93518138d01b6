"""The tables of a `[structure]` section, as they travel to a service and stay in a result."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_serializer, model_validator

from abpmct.errors import InputError
from abpmct.jobs.fields import Section, number
from abpmct.jobs.sections.disks import MAX_SPECIES
from abpmct.readers.structure.sources import Reader, with_warnings
from abpmct.results.findings import UNCLASSIFIED, Finding
from abpmct.structure.table import (
    MAX_ROWS,
    DirectCorrelationTable,
    PartialTable,
    StructureFactorTable,
    Table,
    check_length,
    frozen,
)

Positive: Any = number(gt=0)
ForEachSpecies: Any = Annotated[list[Positive], Field(min_length=1, max_length=MAX_SPECIES)]


def _are_texts(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(one, str) for one in value)


def _stored_findings(warnings: list[str], codes: list[str]) -> list[Finding]:
    """Pair each warning with its code. A spec of an earlier release has no codes."""
    if len(codes) != len(warnings):
        codes = [UNCLASSIFIED] * len(warnings)
    return [Finding(code, stored=text) for code, text in zip(codes, warnings, strict=True)]


class TableSection(Section):
    """Values at increasing wave numbers. Rows that were left out are named in `warnings`."""

    holds: ClassVar[type[Table]]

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
    def tidied(data: Any, reader: Reader) -> Any:
        """Raw fields with their rows in order. What has the wrong form is left as it is."""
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

    def build(self) -> Table:
        return self.holds(tuple(self.q), frozen(getattr(self, self.holds.symbol)))

    def numbers(self, diameter: float) -> dict[str, Any]:
        """The fields that a result depends on, for a unit of length in which σ is `diameter`."""
        q, values = self.build().converted(diameter).arrays()
        return {"q": q.tolist(), self.holds.symbol: values.tolist()}

    def size(self) -> int:
        """How many values it holds."""
        return np.size(getattr(self, self.holds.symbol))


class StructureFactorSection(TableSection):
    """The static structure factor of a host of one size."""

    holds: ClassVar[type[Table]] = StructureFactorTable

    S: list[float] = Field(description="S(q), which tends to 1")


class DirectCorrelationSection(TableSection):
    """The direct correlation function between the tracer and the host."""

    holds: ClassVar[type[Table]] = DirectCorrelationTable

    c: list[float] = Field(description="c(q), in σ² and not multiplied by the density")


class PartialSection(TableSection):
    """The partial structure factors of a mixture."""

    holds: ClassVar[type[Table]] = PartialTable

    diameters: ForEachSpecies = Field(description="Of the species α, in any order")
    fractions: ForEachSpecies = Field(description="Their shares by number")
    S: list[list[list[float]]] = Field(description="S[α][β][q], which tends to δ_αβ")

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_length(len(self.q) * len(self.S), MAX_ROWS)
        self.build()
        return self

    def build(self) -> Table:
        return PartialTable.of(self.q, self.S, self.diameters, self.fractions)

    def numbers(self, diameter: float) -> dict[str, Any]:
        return self.model_dump(include={"q", "S", "diameters", "fractions"})
