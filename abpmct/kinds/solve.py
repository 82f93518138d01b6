"""`kind = "solve"`: the mode-coupling theory, one task a state point."""

import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, cast

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from abpmct import results
from abpmct.analysis import mapping
from abpmct.analysis.mapping import Calibration
from abpmct.errors import SpecError
from abpmct.fields import Section, WaveNumbers, as_list, integer, number
from abpmct.kinds import sweeps
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.disks import HostFields, TracerFields, state_variables
from abpmct.kinds.structure import ONE_DENSITY, StructureSection, with_numbers, with_simulation
from abpmct.kinds.sweeps import Point
from abpmct.model import Host
from abpmct.progress import Context
from abpmct.references import blaming, or_name

MAX_L = 10
MAX_NODES = 2048
SMALLEST_Q = 1e-10
#: Each task carries its tables, so their rows times the job's tasks are limited.
MAX_TABLE_LOAD = 10**7
VARIABLES = {
    "collective": results.CORRELATOR,
    "tagged": results.CORRELATOR,
    "msd": ("t",),
    "structure_factor": ("q",),
    "tau_collective": ("q",),
    "tau_tagged": ("q",),
    "f_collective": ("q", "l", "lp"),
    "f_tagged": ("q", "l", "lp"),
    "diffusion": (),
    "state": (),
}

Closure = Literal["published", "longitudinal"]
Cutoff: Any = integer(ge=0, le=MAX_L)
LargestWaveNumber: Any = number(ge=10, le=200)
NodeCount: Any = integer(ge=32, le=MAX_NODES)
LastTime: Any = number(ge=1e-4, le=1e14)
NamedCalibration: Any = or_name(Calibration)


def check_cutoff(L: int | None, speeds: list[float | None]) -> None:
    if L == 0 and any(speeds):
        message = "0 leaves no mode for v0 to couple to; use L = 1 or more"
        raise SpecError([("numerics.L", message)])


class Numerics(Section):
    """The cutoffs, which are part of the model, and the discretization, which is not."""

    L: Cutoff = Field(1, description="Cutoff of the angular modes")
    q_max: LargestWaveNumber = Field(40.0, description="Cutoff of the wave numbers")
    nodes: NodeCount | None = Field(None, description="Wave numbers of the grid; default: by S(q)")
    block_steps: Literal[32, 64, 128, 256, 512] | None = Field(
        None, description="Time steps in a block; default: 64, or more if the solution oscillates"
    )

    def wave_numbers(self, q: list[float] | None) -> list[float]:
        """The wave numbers of a result: those asked for, if they are in range, or the default."""
        if q is None:
            return results.default_wave_numbers(self.q_max)
        if max(q) > self.q_max:
            message = (
                f"{max(q):g} is above q_max = {self.q_max:g}; lower it, or raise numerics.q_max"
            )
            raise SpecError([("q", message)])
        if min(q) < SMALLEST_Q:
            message = f"{min(q):g} is below {SMALLEST_Q:g}; msd holds the limit q → 0"
            raise SpecError([("q", message)])
        return q

    def working_bytes(self, requested: int, nodes: int = 768, block_steps: int = 64) -> int:
        """The memory of a solve: Bessel tables, a block of the solution, and the result."""
        nodes, block_steps = self.nodes or nodes, self.block_steps or block_steps
        entries, count = (self.L + 1) ** 2 + self.L**2, nodes + requested
        tables = 2 * (2 * self.L + 3) * count * 3 * nodes // 2
        block = 10 * block_steps * entries * count
        return 8 * (tables + block + 400 * requested * 8 * (2 * self.L + 1) ** 2)


class SolveSpec(Spec):
    """Correlators of a tracer and its host from the mode-coupling theory."""

    numerics_version: ClassVar[int] = 1

    kind: Literal["solve"] = "solve"
    host: HostFields
    tracer: TracerFields = TracerFields()
    q: WaveNumbers | None = Field(None, description="Wave numbers; default: 0.5 to q_max")
    t_max: LastTime = Field(1e10, description="The last time")
    closure: Closure = "published"
    structure: StructureSection = StructureSection()
    numerics: Numerics = Numerics()
    calibration: NamedCalibration | None = Field(
        None,
        description='Converts from the simulation\'s terms: "default", a job id or numbers',
    )

    @field_validator("calibration", mode="before")
    @classmethod
    def _shipped(cls, value: Any) -> Any:
        return mapping.shipped() if isinstance(value, str) and value == mapping.DEFAULT else value

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        q_max = self.numerics.q_max
        object.__setattr__(self, "q", self.numerics.wave_numbers(self.q))
        check_cutoff(self.numerics.L, as_list(self.host.v0) + as_list(self.tracer.v0))
        if isinstance(self.host.packing_fraction, list) and self.structure.one_density():
            raise ValueError(ONE_DENSITY)
        rows = sum(len(table.q) for table in self.structure.tables().values())
        if rows * math.prod(map(len, self.sweep().values())) > MAX_TABLE_LOAD:
            raise ValueError(
                f"the tables' {rows} rows times the job's tasks are more than {MAX_TABLE_LOAD}; "
                "rebin the tables or split the job"
            )
        hosts = [Host(value) for value in as_list(self.host.packing_fraction)]
        object.__setattr__(self, "structure", self.structure.with_default(hosts))
        if self.calibration is None:
            self.structure.check(hosts, q_max)
        elif isinstance(self.calibration, Calibration):
            self._check_calibrated(self.calibration)
        return self

    def _check_calibrated(self, calibration: Calibration) -> None:
        calibration.check(self.structure.model, self.numerics.q_max)
        mapped = self.derived_coordinates()
        densities = np.atleast_1d(mapped["theory_packing_fraction"].values).tolist()
        try:
            HostFields(packing_fraction=densities, v0=mapped["theory_v0"].values.max())
            TracerFields(v0=mapped["theory_tracer_v0"].values.max())
            self.structure.check(map(Host, densities), self.numerics.q_max)
        except ValueError:
            raise ValueError(
                f"the calibration maps packing_fraction to {min(densities):.4g} … "
                f"{max(densities):.4g} and v0 up to {mapped['theory_v0'].values.max():.4g}, "
                "beyond the range of the theory or its structure factor; stay near what was fitted"
            ) from None

    @classmethod
    def read_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        if isinstance(structure := data.get("structure"), Mapping):
            data["structure"] = with_numbers(structure, data.get("host"), folder)
        with blaming("calibration"):
            data["calibration"] = mapping.with_numbers(data.get("calibration"), folder)
        return data

    def resolve(self, result_of: Callable[[str], xr.Dataset]) -> Self:
        from abpmct.kinds.registry import parse_spec  # which imports this module

        data = self.model_dump(mode="json")
        if (job := self.structure.simulation) is not None:
            result = result_of(job)
            data["structure"] = with_simulation(
                data["structure"], data["host"], result, f"job {job}"
            )
        if isinstance(job := self.calibration, str):
            try:
                data["calibration"] = mapping.from_result(result_of(job), f"job {job}")
            except ValueError as error:
                hint = f'A calibration is "{mapping.DEFAULT}", or comes from a calibrate job.'
                raise SpecError([("calibration", f"{str(error).rstrip('.')}. {hint}")]) from None
        return cast(Self, parse_spec(data))

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer)

    def task_bytes(self) -> int:
        return self.numerics.working_bytes(len(self.q or ()))

    def notes(self) -> list[str]:
        host = self.host.at(next(self.points()))
        notes = self.structure.notes(host, min(self.q or ()), self.numerics.q_max)
        if isinstance(self.calibration, Calibration):
            used = dict(self.host) | {"L": self.numerics.L, "closure": self.closure}
            notes += self.calibration.notes({name: as_list(value) for name, value in used.items()})
        return notes

    def derived_coordinates(self) -> dict[str, xr.Variable]:
        """With a calibration, the values at which the theory is solved."""
        if not isinstance(self.calibration, Calibration):
            return {}
        mapped = self.calibration.apply(sweeps.coordinates(self.variables()))
        return {
            f"theory_{name}": xr.Variable(values.dims, values.data, results.label(f"theory_{name}"))
            for name, values in mapped.items()
        }

    def tasks(self, point: Point) -> list[Task]:
        shared = self.model_dump(
            mode="json", exclude={"kind", "name", "host", "tracer", "structure", "calibration"}
        )
        shared["structure"] = self.structure.numbers()
        if self.calibration is not None:
            mapped = self.calibration.apply(point)
            point = {**point, **{name: float(value) for name, value in mapped.items()}}
        host = {name: point[name] for name in ("packing_fraction", "v0", "D_r")}
        tracer = {name: point[f"tracer_{name}"] for name in ("v0", "D_r", "D_t")}
        return [Task("solve", shared | {"host": host, "tracer": tracer})]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.theory.point import solve_point

        return solve_point(SolveSpec.model_validate(parameters), context)

    def blank(self) -> xr.Dataset:
        return self.result({"state": np.array(results.MISSING, object)})

    def result(self, values: Mapping[str, Any], warnings: Iterable[str] = ()) -> xr.Dataset:
        """One state point; what is not among `values` is NaN."""
        coords = results.axes(self.q or (), results.time_axis(self.t_max), self.numerics.L)
        return results.partly_known(VARIABLES, coords, values, warnings)
