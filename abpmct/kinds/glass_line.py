"""`kind = "glass-line"`: the critical packing fraction, one task for each (v0, D_r)."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from abpmct import results
from abpmct.fields import WaveNumbers, as_list
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.disks import ActivityFields
from abpmct.kinds.solve import Numerics, SolveSpec, check_cutoff
from abpmct.kinds.structure import ModelSection
from abpmct.kinds.sweeps import Point
from abpmct.model import Host
from abpmct.progress import Context

SCALARS = (
    "critical_packing_fraction",
    "critical_packing_fraction_error",
    "exponent_parameter",
    "exponent_a",
    "exponent_b",
    "exponent_gamma",
)
CURVES = ("structure_factor", "critical_f_collective", "critical_f_tagged")


class GlassLineSpec(Spec):
    """The packing fraction above which the host no longer decays."""

    #: Rises with the solver's; add to it for a change of this kind alone.
    numerics_version: ClassVar[int] = SolveSpec.numerics_version

    kind: Literal["glass-line"] = "glass-line"
    host: ActivityFields = ActivityFields()
    q: WaveNumbers | None = Field(None, description="Wave numbers of the critical long-time limits")
    closure: Literal["longitudinal"] = "longitudinal"
    structure: ModelSection = ModelSection()
    numerics: Numerics = Numerics()

    @field_validator("host", mode="before")
    @classmethod
    def _no_density(cls, host: Any) -> Any:
        if isinstance(host, Mapping) and "packing_fraction" in host:
            raise ValueError("the packing fraction is what this job finds; leave it out")
        return host

    @field_validator("closure", mode="before")
    @classmethod
    def _stable_closure(cls, closure: Any) -> Any:
        if isinstance(closure, str) and closure == "published":
            raise ValueError(
                "the published equations are unstable on both sides of an active glass line, so "
                'the line is that of closure = "longitudinal"; leave closure out'
            )
        return closure

    @field_validator("structure", mode="before")
    @classmethod
    def _any_density(cls, structure: Any) -> Any:
        if isinstance(structure, Mapping) and {"table", "simulation"} & set(structure):
            raise ValueError(
                "a table holds S(q) at one density and the search needs all; use model"
            )
        return structure

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        object.__setattr__(self, "q", self.numerics.wave_numbers(self.q))
        check_cutoff(self.numerics.L, as_list(self.host.v0))
        object.__setattr__(self, "structure", self.structure.with_default([Host(0.5)]))
        return self

    def variables(self) -> dict[str, Any]:
        return self.host.variables()

    def task_bytes(self) -> int:
        return self.numerics.working_bytes(0)

    def tasks(self, point: Point) -> list[Task]:
        shared = self.model_dump(mode="json", exclude={"kind", "name", "host"})
        # A passive host's line is the same for every D_r, and is computed once.
        return [Task(self.kind, shared | {"host": dict(point) if point["v0"] else {}})]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.theory.glass_line import find_glass_point

        return find_glass_point(GlassLineSpec.model_validate(parameters), context)

    def blank(self) -> xr.Dataset:
        return self.result({})

    def result(self, values: Mapping[str, Any], warnings: Iterable[str] = ()) -> xr.Dataset:
        """One point of the line; what is not among `values` is NaN."""
        dims = dict.fromkeys(SCALARS, ()) | dict.fromkeys(CURVES, ("q",))
        return results.partly_known(dims, {"q": np.array(self.q)}, values, warnings)
