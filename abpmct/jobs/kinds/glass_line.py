"""`kind = "glass-line"`: the critical packing fraction, one task for each host."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, field_validator, model_validator

from abpmct import results
from abpmct.errors import InputError
from abpmct.jobs import sweeps
from abpmct.jobs.fields import WaveNumbers
from abpmct.jobs.kinds.solve import SolveSpec
from abpmct.jobs.sections.disks import MixtureFields, TracerFields, state_variables
from abpmct.jobs.sections.structure import ModelSection
from abpmct.jobs.sections.theory import (
    Numerics,
    SizeClasses,
    check_cutoff,
    length_unit,
    model_objects,
    task_parameters,
)
from abpmct.jobs.spec import Cost, Spec, Task
from abpmct.jobs.sweeps import Point
from abpmct.model import Disk, Host
from abpmct.results.findings import Finding, finding
from abpmct.runtime.progress import Context
from abpmct.theory.solving.settings import glass_point_seconds

#: A density at which the structure is checked before the search.
NEAR_THE_LINE = 0.69
VARIABLES = (
    "critical_packing_fraction",
    "critical_packing_fraction_error",
    "exponent_parameter",
    "exponent_a",
    "exponent_b",
    "exponent_gamma",
    "structure_factor",
    "critical_f_collective",
    "critical_f_tagged",
    "partial_structure_factor",
    "critical_f_partial",
)


class SearchNumerics(Numerics):
    """The cutoffs and the discretization of the solves that look for the line."""

    order: Literal[2, 3] = Field(3, description="Of the time steps")


class GlassLineSpec(Spec):
    """The packing fraction above which the host no longer decays."""

    #: Rises with the solver's; add to it for a change of this kind alone.
    numerics_version: ClassVar[int] = SolveSpec.numerics_version

    kind: Literal["glass-line"] = "glass-line"
    host: MixtureFields = MixtureFields()
    tracer: TracerFields | None = Field(None, description="Whose critical_f_tagged is reported")
    q: WaveNumbers | None = Field(None, description="Wave numbers of the critical long-time limits")
    closure: Literal["longitudinal"] = "longitudinal"
    structure: ModelSection = ModelSection()
    particles: SizeClasses = SizeClasses()
    numerics: SearchNumerics = SearchNumerics()

    @field_validator("host", mode="before")
    @classmethod
    def _no_density(cls, host: Any) -> Any:
        if isinstance(host, Mapping) and "packing_fraction" in host:
            raise InputError("the packing fraction is what this job finds; leave it out")
        return host

    @field_validator("closure", mode="before")
    @classmethod
    def _stable_closure(cls, closure: Any) -> Any:
        if isinstance(closure, str) and closure == "published":
            raise InputError(
                "the published equations are unstable on both sides of an active glass line, so "
                'the line is that of closure = "longitudinal"; leave closure out'
            )
        return closure

    @field_validator("structure", mode="before")
    @classmethod
    def _any_density(cls, structure: Any) -> Any:
        if isinstance(structure, Mapping) and {"table", "simulation"} & set(structure):
            raise InputError(
                "a table holds S(q) at one density and the search needs all; use model"
            )
        return structure

    @model_validator(mode="after")
    def _solvable(self) -> Self:
        if self.tracer:
            object.__setattr__(self, "tracer", self.tracer.with_defaults())
        hosts, diameters = self._hosts(), self._tracer_diameters()
        unit = length_unit(self.host.compositions())
        object.__setattr__(self, "numerics", self.numerics.with_cutoff(unit))
        object.__setattr__(self, "q", self.numerics.wave_numbers(self.q, hosts[0], unit))
        object.__setattr__(self, "structure", self.structure.with_default(hosts))
        self.structure.check(hosts, self.numerics.q_max, diameters)
        check_cutoff(self.numerics.L, sweeps.values_of_all("v0", self.host.variables()))
        return self

    def _hosts(self) -> list[Host]:
        return [self.particles.of(Host(NEAR_THE_LINE, one)) for one in self.host.compositions()]

    def _tracer_diameters(self) -> list[float]:
        return sweeps.values_of("tracer_diameter", self.variables()) if self.tracer else [1.0]

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer) if self.tracer else self.host.variables()

    def task_bytes(self) -> int:
        return self.numerics.working_bytes(self._hosts()[0], 0)

    def cost(self, point: Point) -> Cost:
        host, _, settings = model_objects(self.tasks(point)[0].parameters, self.structure)
        return Cost(glass_point_seconds(host, settings), stored_share=1.0)

    def notes(self) -> list[Finding]:
        notes = self.numerics.notes(self._hosts(), self._tracer_diameters())
        notes += self.numerics.unit_notes(self.host.compositions())
        if any(sweeps.values_of_all("v0", self.host.variables())):
            limits = (name for name in VARIABLES if name.startswith("critical_f_"))
            notes.append(finding("active_glass_line", "exponent_parameter", *limits))
        elif self.tracer is None:
            notes += TracerFields().notes(self.host)
        return notes

    def tasks(self, point: Point) -> list[Task]:
        host = Host(NEAR_THE_LINE, self.host.species_at(point))
        tracer = self.tracer.at(point) if self.tracer and not host.active else Disk()
        if not host.active:  # Its line is the same for every D_r and D_t, and is computed once.
            species = (replace(one, D_r=1.0, D_t=1.0) for one in host.species)
            host, tracer = replace(host, species=tuple(species)), replace(tracer, D_r=1.0, D_t=1.0)
        sections = self.structure, self.closure, self.numerics, self.particles
        return [Task(self.kind, task_parameters(host, tracer, *sections) | {"q": self.q})]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.theory.glass.line import find_glass_point

        (host, tracer, settings), q = model_objects(parameters), parameters["q"]
        values, found = find_glass_point(host.species, tracer, settings, q, context)
        axes = results.species_axes(host.names) | {"q": q}
        return results.dataset(VARIABLES, axes, values, found)

    def blank(self) -> xr.Dataset:
        return results.dataset(VARIABLES, results.species_axes(self.host.names) | {"q": self.q})
