"""`kind = "simulate"`: event-driven Brownian dynamics, one task a seed and state point."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.errors import InputError
from abpmct.jobs.fields import Section, WaveNumbers, as_list, integer, number, sweep
from abpmct.jobs.sections.disks import HostFields, TracerFields, state_variables
from abpmct.jobs.sections.theory import Cutoff
from abpmct.jobs.spec import Cost, Spec, Task
from abpmct.jobs.sweeps import Point
from abpmct.model import as_parameters
from abpmct.results.findings import Finding
from abpmct.runtime.progress import Context
from abpmct.simulation import checks, ensemble, format_1, lengths, limits
from abpmct.simulation.plan import NUMERICS_VERSION, Plan, stages
from abpmct.simulation.preparation.population import SIZE_WINDOW, Population

PackingFractions: Any = sweep(number(ge=0))
Count: Any = integer(ge=1, le=limits.MAX_DISKS)
SizeSpread: Any = number(ge=0, le=0.4)
Seeds: Any = sweep(integer(ge=0, lt=2**63), spans=False)
Averages: Any = sweep(Literal["stationary", "transient"], spans=False)
TimeStep: Any = number(ge=1e-8, le=1e-2)
Length: Any = number(ge=0, le=1e8)
Time: Any = number(ge=1e-6, le=1e8)
Window: Any = number(ge=0, le=1)
SeedCount: Any = integer(ge=1)

#: The default step; a shorter one, and the distance of contact under which that is the default.
TIME_STEP, SHORT_STEP, SMALL = 1e-4, 2e-5, 0.4
#: The default spread where all species have one diameter. Without any, dense disks crystallize.
SIZE_STD = 0.2


class SimulatedHost(HostFields):
    """The bath."""

    packing_fraction: PackingFractions = Field(
        description="Area fraction of the disks; 0 makes them independent free particles"
    )


class SimulatedTracer(TracerFields):
    """The tagged disks. Where they equal a species, its disks of nearly that diameter."""

    count: Count = Field(1, description="Number of tracers, where they differ from every species")
    size_window: Window = Field(
        SIZE_WINDOW, description="Else, how near its mean diameter a species' disks are tracers"
    )


class Particles(Section):
    """The disks, tracers included."""

    count: Count = Field(1000, description="Number of disks; 1 is a free particle")
    size_std: SizeSpread | None = Field(
        None,
        description="Relative standard deviation of each species' uniform diameters; default: "
        f"{SIZE_STD} where all species have one diameter, and 0 otherwise",
    )


class Trajectory(Section):
    """Frames to keep from the start of the measurement, as `position`, `angle` and `diameter`."""

    interval: Time = Field(0.1, description="Time between two frames")
    duration: Time | None = Field(
        None, description="Time that they cover; default: what every point is sure to measure"
    )
    seeds: SeedCount = Field(1, description="How many seeds keep frames, from the first on")


class SimulationNumerics(Section):
    """The step, and the lengths of a run. A phase left open goes on until it is long enough."""

    time_step: TimeStep | None = Field(
        None, description=f"The Brownian step; default: {TIME_STEP:g}, or less for small disks"
    )
    equilibration: Length | None = Field(None, description="Passive time before anything else")
    preparation: Length | None = Field(None, description="Active time before a stationary average")
    duration: Time | None = Field(None, description="Time over which a seed is measured")
    ceiling: Time = Field(1000.0, description="Time at which a phase left open stops anyway")
    swaps: bool = Field(True, description="Whether disks trade places during the equilibration")
    origin_interval: Time | None = Field(
        None, description="Time between origins; if transient, passive time between switch-ons"
    )
    L: Cutoff = Field(1, description="Largest angular index reported")
    frame: Literal["box", "center-of-mass", "cage"] = Field(
        "box", description="What displacements are relative to"
    )


class SimulateSpec(Spec):
    """Correlators of a tracer and its host from event-driven Brownian dynamics."""

    numerics_version: ClassVar[int] = NUMERICS_VERSION
    reduces: ClassVar[bool] = True

    kind: Literal["simulate"] = "simulate"
    host: SimulatedHost
    tracer: SimulatedTracer = SimulatedTracer()
    q: WaveNumbers | None = Field(None, description="Wave numbers; default: 0.5 to 40")
    t_max: Time | None = Field(None, description="The longest lag; default: 1 to 100, by density")
    seeds: Seeds = Field(4, description="A count, meaning 0 to count − 1, or a list")
    average: Averages = "stationary"
    particles: Particles = Particles()
    numerics: SimulationNumerics = SimulationNumerics()
    trajectory: Trajectory | None = None

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.seeds == 0:
            raise InputError("seeds = 0 runs nothing; give a count from 1, or a list such as [0]")
        if self.tracer.count > self.particles.count:
            raise InputError(
                f"tracer.count = {self.tracer.count} is more than particles.count = "
                f"{self.particles.count}, which includes the tracers; lower it"
            )
        limits.check_packing_fraction(max(as_list(self.host.packing_fraction)))
        object.__setattr__(self, "tracer", self.tracer.with_defaults(bool(self.host.species)))
        points = list(self.points())
        self._fill_in_defaults(points)
        plans = list(map(self._plan_without_frames, points))
        for plan in plans:
            limits.check(plan)
        if self.trajectory:
            self._fit_in_frames(self.trajectory, plans)
            limits.check_frames(self.plan(points[0]), self.trajectory.seeds, len(points))
        return self

    def _fill_in(self, section: str, **values: Any) -> None:
        object.__setattr__(self, section, getattr(self, section).model_copy(update=values))

    def _fill_in_defaults(self, points: list[Point]) -> None:
        """Set the defaults that depend on the system. They are the same for all points of a job."""
        hosts = set(map(self.host.at, points))
        if self.particles.size_std is None:
            one_size = all(len(set(host.diameters)) == 1 for host in hosts)
            self._fill_in("particles", size_std=SIZE_STD if one_size else 0.0)
        if self.numerics.time_step is None:
            finest = min(one.finest_length(one.tracer) for one in map(self._population, points))
            self._fill_in("numerics", time_step=SHORT_STEP if finest < SMALL else TIME_STEP)
        if self.q is None:
            object.__setattr__(self, "q", results.default_wave_numbers())
        if self.t_max is None:
            longest = self.numerics.duration or self.numerics.ceiling
            object.__setattr__(self, "t_max", min(max(map(lengths.longest_lag, hosts)), longest))

    def _fit_in_frames(self, trajectory: Trajectory, plans: list[Plan]) -> None:
        step = plans[0].time_step
        steps = min(next(s.steps for s in stages(plan) if s.dynamic) for plan in plans)
        measured = float(f"{steps * step:.12g}")
        duration = trajectory.duration or measured
        longer = "t_max" if any(plan.transient for plan in plans) else "numerics.duration"
        if trajectory.seeds > self.tasks_per_point():
            raise InputError(
                f"trajectory.seeds = {trajectory.seeds} is more than the job's "
                f"{self.tasks_per_point()} seeds; lower it"
            )
        if round(duration / step) > steps:
            raise InputError(
                f"trajectory.duration = {duration:g} is longer than the {measured:g} that every "
                f"point measures at a stretch; lower it, or raise {longer}"
            )
        if not 1 <= round(trajectory.interval / step) <= round(duration / step):
            raise InputError(
                f"trajectory.interval = {trajectory.interval:g} must be between one step, "
                f"{step:g}, and the time that the frames cover, {duration:g}"
            )
        self._fill_in("trajectory", duration=duration)

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer) | {"average": self.average}

    def _population(self, point: Point) -> Population:
        assert self.particles.size_std is not None
        population = Population.choose(
            self.host.at(point),
            self.tracer.at(point),
            self.particles.count,
            self.particles.size_std,
            self.tracer.count,
            like=point.get("tracer_like", ""),
            window=self.tracer.size_window,
        )
        if not population.free and not population.present:
            raise InputError(
                f"tracer.count = {self.tracer.count} leaves no disks for the host; lower it, or "
                "make the tracers a species"
            )
        return population

    def _plan_without_frames(self, point: Point) -> Plan:
        """What makes no difference to the run is left out, so that equal runs are one task."""
        numerics, population = self.numerics, self._population(point)
        assert self.q is not None and self.t_max is not None and numerics.time_step is not None
        driven = population.active and not population.free
        transient = driven and point["average"] == "transient"
        guesses = lengths.first_guesses(population, self.q, self.t_max)
        pause = guesses.pop("pause", None)
        if transient or not driven:
            guesses.pop("preparation", None)

        within_limit = limits.most_steps(population.count) * numerics.time_step / len(guesses)
        ceiling = min(numerics.ceiling, within_limit)
        phases, ceilings = dict.fromkeys(lengths.PHASES, 0.0), {}
        for name, guess in guesses.items():
            if (given := getattr(numerics, name)) is not None:
                phases[name] = given
                continue
            phases[name] = min(guess, numerics.ceiling)
            if name == "duration":
                phases[name] = max(phases[name], self.t_max)
            # A transient run's duration only counts its switch-ons.
            if not (population.free or (transient and name == "duration")):
                ceilings[name] = max(ceiling, phases[name])
        return Plan(
            seed=0,
            population=population,
            transient=transient,
            q=self.q,
            t_max=self.t_max,
            L=numerics.L,
            frame=numerics.frame,
            time_step=numerics.time_step,
            swaps=numerics.swaps and not population.free,
            equilibration=phases["equilibration"],
            preparation=phases["preparation"],
            duration=phases["duration"],
            ceilings=ceilings,
            origin_interval=numerics.origin_interval or (pause if transient else None),
            least_interval=lengths.least_interval(population),
        )

    def plan(self, point: Point) -> Plan:
        """The plan of seed 0, with frames if any seed keeps them."""
        plan = self._plan_without_frames(point)
        if not self.trajectory:
            return plan
        between = plan.steps(self.trajectory.interval)
        frames = plan.steps(self.trajectory.duration or 0) // between + 1
        return replace(plan, frames=frames, frame_steps=between)

    def _seeds(self) -> Sequence[int]:
        return self.seeds if isinstance(self.seeds, list) else range(self.seeds)

    def _recorded(self) -> Sequence[int]:
        """The seeds that keep frames."""
        return self._seeds()[: self.trajectory.seeds if self.trajectory else 0]

    def tasks_per_point(self) -> int:
        return len(self.seeds) if isinstance(self.seeds, list) else self.seeds

    def tasks(self, point: Point) -> list[Task]:
        shared, recorded = as_parameters(self.plan(point)), len(self._recorded())
        plain = shared | {"frames": 0, "frame_steps": 0}
        return [
            Task("simulate", (shared if index < recorded else plain) | {"seed": seed})
            for index, seed in enumerate(self._seeds())
        ]

    def task_bytes(self) -> int:
        recorded = len(self._recorded())
        return max(limits.memory_needed(self.plan(point), recorded) for point in self.points())

    def cost(self, point: Point) -> Cost:
        seconds = self.tasks_per_point() * limits.run_seconds(self.plan(point))
        return Cost(seconds, stored_share=0.85 if self.trajectory else 0.65)

    def notes(self) -> list[Finding]:
        found: dict[str, Finding] = {}
        for point in self.points():
            for one in checks.of_plan(self.plan(point)):
                # Of equal sentences, keep the one that concerns all variables.
                if one.message not in found or one.variables is None:
                    found[one.message] = one
        return [*found.values(), *self.tracer.notes(self.host)]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.simulation.run import run_seed

        read = Plan.from_dict if "population" in parameters else format_1.plan
        return run_seed(read(parameters), context)

    def reduce(self, point: Point, parts: Iterable[xr.Dataset], context: Context) -> xr.Dataset:
        return ensemble.combine(self.plan(point), parts, self._recorded())

    def blank(self) -> xr.Dataset:
        return ensemble.point_result(self.plan(next(self.points())), {}, self._recorded())
