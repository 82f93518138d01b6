"""`kind = "solve"`: the mode-coupling theory, one task a state point."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.fields import Host, Section, Tracer, WaveNumbers, as_list, integer, number
from abpmct.kinds.base import Context, Point, Spec, Task, state_variables
from abpmct.structure.spec import Structure

MAX_L = 10

Closure = Literal["published", "longitudinal"]
Cutoff: Any = integer(ge=0, le=MAX_L)
LargestWaveNumber: Any = number(ge=10, le=200)
NodeCount: Any = integer(ge=32, le=2048)
LastTime: Any = number(ge=1e-4, le=1e14)


class Numerics(Section):
    """The cutoffs, which are part of the model, and the discretization, which is not."""

    L: Cutoff = Field(1, description="Cutoff of the angular modes")
    q_max: LargestWaveNumber = Field(40.0, description="Cutoff of the wave numbers")
    nodes: NodeCount | None = Field(None, description="Wave numbers of the grid; default: by S(q)")
    block_steps: Literal[32, 64, 128, 256, 512] = Field(64, description="Time steps in a block")


class SolveSpec(Spec):
    """Correlators of a tracer and its host from the mode-coupling theory."""

    numerics_version: ClassVar[int] = 1

    kind: Literal["solve"] = "solve"
    host: Host
    tracer: Tracer = Tracer()
    q: WaveNumbers | None = Field(None, description="Wave numbers; default: 0.5 to q_max")
    t_max: LastTime = Field(1e10, description="The last time")
    closure: Closure = "published"
    structure: Structure = Structure()
    numerics: Numerics = Numerics()

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        q_max = self.numerics.q_max
        if self.q is None:
            object.__setattr__(self, "q", results.default_wave_numbers(q_max))
        elif max(self.q) > q_max:
            raise ValueError(
                f"q = {max(self.q):g} is above q_max = {q_max:g}; lower it, or raise numerics.q_max"
            )
        if self.numerics.L == 0 and any(as_list(self.host.v0) + as_list(self.tracer.v0)):
            raise ValueError("numerics.L = 0 leaves no mode for v0 to couple to; use L = 1 or more")
        self.structure.check(as_list(self.host.packing_fraction), q_max)
        return self

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer)

    def notes(self) -> list[str]:
        return self.structure.notes()

    def tasks(self, point: Point) -> list[Task]:
        shared = self.model_dump(mode="json", exclude={"kind", "name", "host", "tracer"})
        host = {name: point[name] for name in Host.model_fields}
        tracer = {name: point[f"tracer_{name}"] for name in Tracer.model_fields}
        return [Task("solve", shared | {"host": host, "tracer": tracer})]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.theory.point import solve_point

        return solve_point(SolveSpec.model_validate(parameters), context)

    def blank(self) -> xr.Dataset:
        coords = results.axes(self.q or (), results.time_axis(self.t_max), self.numerics.L)

        def unknown(*dims: str, dtype: type = float) -> tuple[Any, np.ndarray]:
            return dims, results.unknown(tuple(len(coords[dim]) for dim in dims), dtype)

        variables = {
            "collective": unknown(*results.CORRELATOR, dtype=complex),
            "tagged": unknown(*results.CORRELATOR, dtype=complex),
            "msd": unknown("t"),
            "structure_factor": unknown("q"),
            "tau_collective": unknown("q"),
            "tau_tagged": unknown("q"),
            "f_collective": unknown("q", "l", "lp", dtype=complex),
            "f_tagged": unknown("q", "l", "lp", dtype=complex),
            "diffusion": unknown(),
            "state": ((), np.array(results.MISSING, object)),
        }
        return results.dataset(variables, coords)
