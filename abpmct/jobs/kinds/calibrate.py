"""`kind = "calibrate"`: simulations, and the map from their terms to the theory's.

The tasks are those of ordinary simulations, one state point each, and the fit is the reduction.
"""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.analysis import calibration
from abpmct.analysis.composition import Composition, relative, scaled, top_speed
from abpmct.analysis.matching import Bath
from abpmct.errors import InputError, NumericalError, SpecError
from abpmct.jobs import sweeps
from abpmct.jobs.fields import Section, WaveNumbers, as_list, errors_of, integer, number
from abpmct.jobs.kinds.simulate import Particles, Seeds, SimulateSpec, SimulationNumerics, Time
from abpmct.jobs.kinds.solve import SolveSpec
from abpmct.jobs.sections.calibration import FittedSpecies, fitted_species
from abpmct.jobs.sections.disks import ActivityFields, HostFields, SpeciesName, values_of
from abpmct.jobs.sections.structure import ModelName, ModelSection
from abpmct.jobs.sections.theory import MAX_L, LargestWaveNumber, SizeClasses
from abpmct.jobs.spec import Cost, Spec, Task, check_variables
from abpmct.jobs.sweeps import Point
from abpmct.model import Host
from abpmct.results import points
from abpmct.results.findings import Finding, distinct, from_attrs, warn, with_findings
from abpmct.runtime.progress import Context
from abpmct.state_variables import SPECIES, STATE_VARIABLES, owned_by, state_variable
from abpmct.theory.solving.settings import Closure, Settings

MAX_STATES = 200
#: About a dozen solves find the theory that matches one simulation.
_MATCHING_SECONDS = 2.0
PackingFractions: Any = values_of(STATE_VARIABLES["packing_fraction"])
RotationRate: Any = number(**STATE_VARIABLES["D_r"].bounds or {})
WaveNumber: Any = number(gt=0)
Cutoff: Any = integer(ge=1, le=MAX_L)


class Fit(SizeClasses):
    """The theory that is fitted, and the wave number at which it is."""

    q: WaveNumber = Field(7.5, description="The wave number of the fit")
    model: ModelName | None = Field(None, description="The structure factor; default: as a solve's")
    closure: Closure = "published"
    L: Cutoff = Field(1, description="Cutoff of the angular modes")
    q_max: LargestWaveNumber = Field(40.0, description="Cutoff of the wave numbers")

    @model_validator(mode="after")
    def _within_cutoff(self) -> Self:
        if self.q > self.q_max:
            raise InputError(f"q = {self.q:g} is above q_max = {self.q_max:g}; lower it")
        return self

    def for_host(self, host: Host) -> Self:
        """Fill in the default structure model. Raises `SpecError` if it does not suit."""
        dilute = [self.of(Host(0.1, host.species))]
        structure = ModelSection(model=self.model).with_default(dilute)
        with errors_of("fit.model"):
            structure.check(dilute, self.q_max)
        return self.model_copy(update={"model": structure.model})

    def to(self, baths: Sequence[Bath], context: Context) -> xr.Dataset:
        theory = self.model_dump(exclude={"q", "model"})
        settings = Settings(ModelSection(model=self.model).build(), **theory)
        return calibration.fit_map(baths, settings, self.q, context)


class CalibratedHost(HostFields):
    """The simulated baths: a passive one at each packing fraction, and an active one at each v0."""

    D_r: RotationRate = Field(1.0, description="Rotational diffusion coefficient")
    active_packing_fraction: PackingFractions | None = Field(
        None, description="Where the active baths run; default: the highest packing fraction"
    )

    def baths(self) -> list[Host]:
        passive = as_list(self.packing_fraction)
        active = as_list(self.active_packing_fraction or max(passive))
        variables = self.variables() | {"packing_fraction": 0}
        count = 1
        for name, values in sweeps.swept(variables).items():
            count *= len(values)
            if len(values) > 1 and getattr(state_variable(name), "field", None) != "v0":
                raise InputError(f"a calibration holds for one system; give one {name}")
        if len(passive) + len(active) * count > MAX_STATES + len(active):
            raise InputError(f"a calibration has at most {MAX_STATES} state points; list fewer")
        hosts = list(dict.fromkeys(map(self.at, sweeps.points(variables))))
        moving = [host for host in hosts if top_speed(host)]
        if not all(Composition.of(host).like(Composition.of(moving[0])) for host in moving):
            raise InputError(
                "one factor scales all speeds, so they must keep their proportions from bath to "
                "bath; list the v0 of the only active species, or that of the host"
            )
        pairs = [
            *itertools.product(passive, [scaled(hosts[0], 0)]),
            *itertools.product(active, {top_speed(host): host for host in moving}.values()),
        ]
        return [Host(packing_fraction, host.species) for packing_fraction, host in pairs]


class CalibratedTracer(Section):
    """Whose correlator is fitted."""

    like: SpeciesName | None = Field(None, description="A species; default: the most numerous")


class CalibrateSpec(Spec):
    """The theory's packing fraction and speed for those of the simulation."""

    #: Rises with the solver's; add to it for a change of this kind alone.
    numerics_version: ClassVar[int] = SolveSpec.numerics_version + 1
    reduces: ClassVar[bool] = True

    kind: Literal["calibrate"] = "calibrate"
    host: CalibratedHost
    tracer: CalibratedTracer = CalibratedTracer()
    q: WaveNumbers | None = Field(None, description="Simulated wave numbers; default: the fit's")
    t_max: Time | None = Field(None, description="The longest lag; default: by each density")
    seeds: Seeds = Field(4, description="A count, meaning 0 to count − 1, or a list")
    particles: Particles = Particles()
    numerics: SimulationNumerics = SimulationNumerics()
    fit: Fit = Fit()
    system: list[FittedSpecies] | None = Field(
        None, description="Filled in: the species, as a solve compares them with its own"
    )
    tracers: list[FittedSpecies] | None = Field(None, description="Filled in likewise")

    @classmethod
    def _hint(cls, key: str) -> str:
        if key == "simulations":
            return (
                "This calibration was fitted to finished results, and only lists their specs; run "
                "those, and call calibrate(*results, fit=...)."
            )
        return super()._hint(key)

    @model_validator(mode="after")
    def _fittable(self) -> Self:
        if len(as_list(self.host.packing_fraction)) < 2:
            raise InputError("a line needs two points; list two values of host.packing_fraction")
        if self.particles.count == 1:
            raise InputError("particles.count = 1 is a free particle, which has no density to fit")
        if self.q is not None and self.fit.q not in self.q:
            raise InputError(f"the fit is at q = {self.fit.q:g}; add that to q, or change fit.q")
        with errors_of("host"):
            last = self.host.baths()[-1]
        like = self.tracer.like or max(last.species, key=lambda one: one.fraction).name
        tracers = (relative(one, last) for one in last.species if one.name == like)
        filled = {
            "q": self.q or [self.fit.q],
            "tracers": [FittedSpecies(**one) for one in fitted_species(tracers)] or None,
            "tracer": CalibratedTracer(like=like or None),
            "fit": self.fit.for_host(last),
            "system": [
                FittedSpecies(**one) for one in fitted_species(Composition.of(last).species)
            ],
        }
        for name, value in filled.items():
            object.__setattr__(self, name, value)
        first = self.simulations[0]
        step = {"time_step": first.numerics.time_step}
        object.__setattr__(self, "particles", first.particles)
        object.__setattr__(self, "numerics", self.numerics.model_copy(update=step))
        return self

    @cached_property
    def simulations(self) -> list[SimulateSpec]:
        shared = self.model_dump(include={"tracer", "q", "t_max", "seeds", "particles", "numerics"})
        return [
            SimulateSpec.checked(shared | {"host": self._fields(one)}) for one in self.host.baths()
        ]

    def _fields(self, host: Host) -> dict[str, Any]:
        species = {
            one.name: {field: getattr(one, field) for field in owned_by(SPECIES)}
            for one in host.species
            if one.name
        }
        if species:
            own = {"D_r": self.host.D_r, "species": species}
        else:
            own = {name: getattr(host.species[0], name) for name in ActivityFields.model_fields}
        return {"packing_fraction": host.packing_fraction, **own}

    def check_modelled(self) -> None:
        check_variables(self.kind, self.host.variables())

    def variables(self) -> dict[str, Any]:
        return {"D_r": self.host.D_r}

    def tasks_per_point(self) -> int:
        seeds = len(self.seeds) if isinstance(self.seeds, list) else self.seeds
        with errors_of("host"):
            return seeds * len(self.host.baths())

    def tasks(self, point: Point) -> list[Task]:
        return [task for one in self.simulations for task in one.tasks(next(one.points()))]

    def task_bytes(self) -> int:
        return max(one.task_bytes() for one in self.simulations)

    def cost(self, point: Point) -> Cost:
        simulating = sum(one.cost(next(one.points())).seconds for one in self.simulations)
        return Cost(simulating + _MATCHING_SECONDS * len(self.simulations), stored_share=1.0)

    def notes(self) -> list[Finding]:
        notes = distinct(note for one in self.simulations for note in one.notes())
        return [
            note.about("theory_packing_fraction") for note in notes if note.concerns(["tagged"])
        ]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        raise NotImplementedError(
            "a calibration has no tasks of its own kind: they are simulations"
        )

    def blank(self) -> xr.Dataset:
        return calibration.blank(self.host.baths())

    def reduce(self, point: Point, parts: Iterable[xr.Dataset], context: Context) -> xr.Dataset:
        remaining, baths = iter(parts), []
        for host, one in zip(self.host.baths(), self.simulations, strict=True):
            state = next(one.points())
            result = one.reduce(state, itertools.islice(remaining, one.tasks_per_point()), context)
            observed = calibration.tagged_at(result, self.fit.q, "the simulation")
            origin = f"At {calibration.describe(host)}"
            baths.append(Bath(host, one.tracer.at(state), observed, origin))
        return self.fit.to(baths, context)


def calibrate_results(simulations: Sequence[Any], fields: Mapping[str, Any]) -> xr.Dataset:
    """A calibration from finished simulations or measurements, given one by one or in a list."""
    if extra := set(fields) - {"fit"}:
        raise SpecError([(min(extra), "finished simulations are only fitted; leave this out")])
    if isinstance(simulations[0], list | tuple):
        simulations = [*simulations[0], *simulations[1:]]
    simulations = [results.as_result(one) for one in simulations]
    fit = Fit.checked(fields.get("fit", {}), "fit")
    baths, composition, size_std, left_out = calibration.select_baths(simulations, fit.q)
    fit = fit.for_host(Host(0, composition.species))
    try:
        fitted = fit.to(baths, Context())
    except NumericalError as error:
        reasons = (one.message for one in left_out[:5])
        raise NumericalError(" ".join([str(error), *reasons])) from None
    deciding = [bath for bath in baths if top_speed(bath.host)] or baths
    spec = {
        "kind": "calibrate",
        "host": {"D_r": composition.species[-1].D_r if composition.active else None},
        "particles": {"size_std": size_std},
        "fit": fit.model_dump(),
        "system": fitted_species(composition.species),
        "tracers": fitted_species(relative(bath.tracer, bath.host) for bath in deciding),
        "simulations": [points.recorded(result) for result in simulations],
    }
    found = [*left_out, *from_attrs(fitted.attrs)]
    warn(found)
    attrs = results.attributes("calibrate", json.dumps(spec), CalibrateSpec.numerics_version)
    return with_findings(fitted.assign_attrs(attrs), found)
