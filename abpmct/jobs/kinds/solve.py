"""`kind = "solve"`: the mode-coupling theory, one task a state point."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from abpmct import results
from abpmct.errors import InputError, SpecError
from abpmct.jobs import sweeps
from abpmct.jobs.fields import WaveNumbers, as_list, errors_of, or_name
from abpmct.jobs.sections.calibration import (
    DEFAULT,
    Calibration,
    Scope,
    calibration_with_numbers,
    from_result,
    shipped,
)
from abpmct.jobs.sections.disks import HostFields, TracerFields, state_variables
from abpmct.jobs.sections.structure import (
    ONE_DENSITY,
    StructureSection,
    with_numbers,
    with_simulation,
)
from abpmct.jobs.sections.theory import (
    LastTime,
    Numerics,
    SizeClasses,
    check_cutoff,
    length_unit,
    model_objects,
    task_parameters,
)
from abpmct.jobs.spec import Cost, Spec, Task
from abpmct.jobs.sweeps import Point
from abpmct.model import Host
from abpmct.results import MAPPED
from abpmct.results.findings import Finding
from abpmct.runtime.progress import Context
from abpmct.state_variables import TRACER, owned_by
from abpmct.theory.solving.settings import Closure, solve_seconds

#: Each task carries its tables, so their rows times the job's tasks are limited.
MAX_TABLE_LOAD = 10**7
VARIABLES = (
    "collective",
    "tagged",
    "msd",
    "structure_factor",
    "tau_collective",
    "tau_tagged",
    "f_collective",
    "f_tagged",
    "diffusion",
    "swim_velocity",
    "shear_modulus",
    "viscosity",
    "state",
    "partial",
    "partial_structure_factor",
)

TRACER_VARIABLES = {f"{TRACER}_{field}" for field in owned_by(TRACER)}
NamedCalibration: Any = or_name(Calibration)


class SolveSpec(Spec):
    """Correlators of a tracer and its host from the mode-coupling theory."""

    numerics_version: ClassVar[int] = 3

    kind: Literal["solve"] = "solve"
    host: HostFields
    tracer: TracerFields = TracerFields()
    q: WaveNumbers | None = Field(None, description="Wave numbers; default: 0.5 to q_max")
    t_max: LastTime = Field(1e10, description="The last time")
    closure: Closure = "published"
    structure: StructureSection = StructureSection()
    particles: SizeClasses = SizeClasses()
    numerics: Numerics = Numerics()
    calibration: NamedCalibration | None = Field(
        None,
        description='Converts from the simulation\'s terms: "default", a job id or numbers',
    )

    @field_validator("calibration", mode="before")
    @classmethod
    def _shipped(cls, value: Any) -> Any:
        return shipped() if isinstance(value, str) and value == DEFAULT else value

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if isinstance(self.calibration, Calibration) and (scope := self.calibration.scope):
            self._default_to(scope)
        object.__setattr__(self, "tracer", self.tracer.with_defaults(bool(self.host.species)))
        hosts = self._hosts(max(as_list(self.host.packing_fraction)))
        # A calibration holds for the cutoff with which it was fitted, whatever the diameters.
        unit = length_unit(self.host.compositions()) if self.calibration is None else 1.0
        object.__setattr__(self, "numerics", self.numerics.with_cutoff(unit))
        object.__setattr__(self, "q", self.numerics.wave_numbers(self.q, hosts[0], unit))
        check_cutoff(self.numerics.L, sweeps.values_of_all("v0", self.variables()))
        if isinstance(self.host.packing_fraction, list) and self.structure.one_density():
            raise InputError(ONE_DENSITY)
        rows = sum(table.size() for table in self.structure.tables().values())
        if rows * self.point_count() > MAX_TABLE_LOAD:
            raise InputError(
                f"the tables' {rows} rows times the job's tasks are more than {MAX_TABLE_LOAD}; "
                "rebin the tables or split the job"
            )
        if not isinstance(self.calibration, str):  # or the job that it names will say
            object.__setattr__(self, "structure", self.structure.with_default(hosts))
        if self.calibration is None:
            self.structure.check(hosts, self.numerics.q_max, self._tracer_diameters())
        elif isinstance(self.calibration, Calibration):
            self._check_calibrated(self.calibration)
        return self

    def _default_to(self, scope: Scope) -> None:
        """Where the job names no structure or size classes, take those of the calibration."""
        if not (self.structure.model or self.structure.one_density()):
            structure = self.structure.model_copy(update={"model": scope.model})
            object.__setattr__(self, "structure", structure)
        if not self.particles.size_std:
            object.__setattr__(self, "particles", scope.particles)

    def _hosts(self, packing_fraction: float) -> list[Host]:
        """The job's compositions at one density, in classes of sizes."""
        return [self.particles.of(Host(packing_fraction, one)) for one in self.host.compositions()]

    def _tracer_diameters(self) -> list[float]:
        return sweeps.values_of("tracer_diameter", self.variables())

    def _check_calibrated(self, calibration: Calibration) -> None:
        calibration.check(self.structure.model, self.numerics.q_max, self.particles)
        mapped = self.derived_coordinates()
        densities = np.atleast_1d(mapped.pop("theory_packing_fraction").values).tolist()
        fastest = max(speeds.values.max() for speeds in mapped.values())
        try:
            HostFields.checked({"packing_fraction": densities, "v0": float(fastest)})
            hosts = self._hosts(max(densities))
            self.structure.check(hosts, self.numerics.q_max, self._tracer_diameters())
        except InputError:
            raise InputError(
                f"the calibration maps packing_fraction to {min(densities):.4g} … "
                f"{max(densities):.4g} and v0 up to {fastest:.4g}, "
                "beyond the range of the theory or its structure factor; stay near what was fitted"
            ) from None

    @classmethod
    def read_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        if isinstance(structure := data.get("structure"), Mapping):
            data["structure"] = with_numbers(structure, data.get("host"), folder)
        with errors_of("calibration"):
            data["calibration"] = calibration_with_numbers(data.get("calibration"), folder)
        return data

    def resolve(self, result_of: Callable[[str], xr.Dataset]) -> Self:
        if self.structure.simulation is None and not isinstance(self.calibration, str):
            return self
        data = self.model_dump(mode="json")
        if (job := self.structure.simulation) is not None:
            result = result_of(job)
            data["structure"] = with_simulation(
                data["structure"], data["host"], result, f"job {job}"
            )
        if isinstance(job := self.calibration, str):
            try:
                data["calibration"] = from_result(result_of(job), f"job {job}")
            except InputError as error:
                hint = f'A calibration is "{DEFAULT}", or comes from a calibrate job.'
                raise SpecError([("calibration", f"{str(error).rstrip('.')}. {hint}")]) from None
        return self.checked(data)

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer)

    def task_bytes(self) -> int:
        host = self.particles.of(self.host.at(next(self.points())))
        return self.numerics.working_bytes(host, len(self.q or ()))

    def cost(self, point: Point) -> Cost:
        (task,) = self.tasks(point)
        host, tracer, settings = model_objects(task.parameters, self.structure)
        of_host, of_tracer = solve_seconds(host, tracer, settings, len(self.q or ()), self.t_max)
        swept = self.sweep()
        tracers = math.prod(len(swept[name]) for name in swept if name in TRACER_VARIABLES)
        return Cost(of_host / tracers + of_tracer, 0.21 if host.active or tracer.v0 else 0.1)

    def notes(self) -> list[Finding]:
        hosts = self._hosts(as_list(self.host.packing_fraction)[0])
        q_min, diameters = min(self.q or ()), self._tracer_diameters()
        notes = self.structure.notes(hosts[0], q_min, self.numerics.q_max, diameters)
        notes += self.numerics.notes(hosts, diameters) + self.tracer.notes(self.host)
        notes += self.numerics.unit_notes(self.host.compositions(), self.calibration is not None)
        if isinstance(self.calibration, Calibration):
            used = dict.fromkeys((self.host.at(one), self.tracer.at(one)) for one in self.points())
            notes += self.calibration.notes(used, {"L": self.numerics.L, "closure": self.closure})
        return notes

    def derived_coordinates(self) -> dict[str, xr.Variable]:
        """The densities and speeds to which a calibration maps the job's, if it has one."""
        if not isinstance(self.calibration, Calibration):
            return {}
        mapped = self.calibration.apply(sweeps.coordinates(self.variables()))
        return {
            MAPPED + name: xr.Variable(values.dims, values.data, results.label(MAPPED + name))
            for name, values in mapped.items()
        }

    def tasks(self, point: Point) -> list[Task]:
        if self.calibration is not None:
            mapped = self.calibration.apply(point)
            point = {**point, **{name: float(value) for name, value in mapped.items()}}
        sections = self.structure, self.closure, self.numerics, self.particles
        system = task_parameters(self.host.at(point), self.tracer.at(point), *sections)
        return [Task("solve", system | {"q": self.q, "t_max": self.t_max})]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.theory.solving.point import solve_point

        structure = StructureSection.model_validate(parameters["structure"])
        host, tracer, settings = model_objects(parameters, structure)
        q, t_max = parameters["q"], parameters["t_max"]
        values, found = solve_point(host, tracer, settings, q, t_max, context)
        found += structure.noise_findings(host, settings.q_max, values["viscosity"])
        return results.dataset(VARIABLES, _axes(host.names, q, t_max, settings.L), values, found)

    def blank(self) -> xr.Dataset:
        axes = _axes(self.host.names, self.q or (), self.t_max, self.numerics.L)
        return results.dataset(VARIABLES, axes)


def _axes(species: list[str], q: Sequence[float], t_max: float, L: int) -> dict[str, Any]:
    return results.species_axes(species) | results.correlator_axes(q, results.time_axis(t_max), L)
