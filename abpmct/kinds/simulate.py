"""`kind = "simulate"`: event-driven Brownian dynamics, one task a seed and state point."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any, ClassVar, Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.fields import Section, WaveNumbers, as_list, integer, number, sweep
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.disks import HostFields, TracerFields, state_variables
from abpmct.kinds.sweeps import Point
from abpmct.kinds.theory import Cutoff
from abpmct.progress import Context
from abpmct.simulation import ensemble, limits, plan
from abpmct.simulation.plan import Plan, default_length

PackingFractions: Any = sweep(number(ge=0))
Count: Any = integer(ge=1, le=limits.MAX_DISKS)
SizeSpread: Any = number(ge=0, le=0.4)
Seeds: Any = sweep(integer(ge=0, lt=2**63))
Averages: Any = sweep(Literal["stationary", "transient"])
TimeStep: Any = number(ge=1e-8, le=1e-2)
Length: Any = number(ge=0, le=1e8)
Time: Any = number(ge=1e-6, le=1e8)


class SimulatedHost(HostFields):
    """The bath."""

    packing_fraction: PackingFractions = Field(
        description="Area fraction of the disks; 0 makes them independent free particles"
    )


class SimulatedTracer(TracerFields):
    """The tagged disks: those nearest to the mean diameter."""

    count: Count = Field(1, description="Number of tracers, where they differ from the host")


class Particles(Section):
    """The disks, tracers included."""

    count: Count = Field(1000, description="Number of disks; 1 is a free particle")
    size_std: SizeSpread = Field(0.2, description="Standard deviation of the uniform diameters")


class SimulationNumerics(Section):
    """The step, and the lengths of a run, which by default follow the relaxation time."""

    time_step: TimeStep = Field(1e-4, description="The Brownian step")
    equilibration: Length | None = Field(None, description="Passive time before anything else")
    preparation: Length | None = Field(None, description="Active time before a stationary average")
    duration: Time | None = Field(None, description="Time over which a seed is measured")
    origin_interval: Time | None = Field(
        None, description="Time between origins; if transient, passive time between switch-ons"
    )
    L: Cutoff = Field(1, description="Largest angular index reported")
    frame: Literal["box", "center-of-mass", "cage"] = Field(
        "box", description="What displacements are relative to"
    )


class SimulateSpec(Spec):
    """Correlators of a tracer and its host from event-driven Brownian dynamics."""

    numerics_version: ClassVar[int] = 2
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

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.seeds == 0:
            raise ValueError("seeds = 0 runs nothing; give a count from 1, or a list such as [0]")
        if self.tracer.count > self.particles.count:
            raise ValueError(
                f"tracer.count = {self.tracer.count} is more than particles.count = "
                f"{self.particles.count}, which includes the tracers; lower it"
            )
        densest = max(as_list(self.host.packing_fraction))
        limits.check_packing_fraction(densest)
        if self.q is None:
            object.__setattr__(self, "q", results.default_wave_numbers())
        if self.t_max is None:
            decades = math.ceil(math.log10(5 * plan.expected_relaxation_time(densest)))
            longest = min(
                default_length(10.0 ** max(decades, 0)), self.numerics.duration or math.inf
            )
            object.__setattr__(self, "t_max", longest)
        plans = list(map(self.plan, self.points()))
        for one in plans:
            limits.check(one)
        self._record_lengths(plans)
        return self

    def _record_lengths(self, plans: list[Plan]) -> None:
        """Fill in the default lengths on which all points agree."""
        lengths = {name: {getattr(one, name) for one in plans} for name in plan.RELAXATIONS}
        agreed = {
            name: values.pop()
            for name, values in lengths.items()
            if len(values) == 1 and getattr(self.numerics, name) is None
        }
        object.__setattr__(self, "numerics", self.numerics.model_copy(update=agreed))

    def variables(self) -> dict[str, Any]:
        return state_variables(self.host, self.tracer) | {"average": self.average}

    def plan(self, point: Point) -> Plan:
        """The run of seed 0. A phase that a point does not have gets the length 0."""
        assert self.q is not None and self.t_max is not None
        numerics, count, density = self.numerics, self.particles.count, point["packing_fraction"]
        box = plan.box_length(count, self.particles.size_std, density)
        free, active = math.isinf(box), point["v0"] > 0 or point["tracer_v0"] > 0
        transient = point["average"] == "transient" and active and not free

        tau = plan.expected_relaxation_time(0 if free else density)
        longest_wave = max(min(self.q), 2 * math.pi / box, 1e-3)
        settled = max(10 * tau, 1, 4 * plan.long_wave_time(density, longest_wave))
        rates = [point[f"{who}D_r"] for who in ("", "tracer_") if point[f"{who}v0"] > 0]
        turned = min(3 / max(min(rates, default=1), 1e-9), 10)
        lengths: dict[str, Any] = {
            "equilibration": default_length(settled),
            "preparation": default_length(max(3 * tau, 1, turned)),
            "duration": max(default_length(max(20 * tau, 5)), float(f"{3 * self.t_max:.12g}")),
            "origin_interval": default_length(min(tau, self.t_max)) if transient else None,
        }
        lengths |= numerics.model_dump(include=set(lengths), exclude_none=True)
        if free:
            lengths["equilibration"] = 0.0
        if free or transient or not active:
            lengths["preparation"] = 0.0
        return Plan(
            seed=0,
            tracers=count if free else self._tracers(point),
            q=self.q,
            t_max=self.t_max,
            **{name: value for name, value in point.items() if name != "tracer_diameter"},
            **self.particles.model_dump(),
            **(numerics.model_dump() | lengths),
        )

    def _tracers(self, point: Point) -> int:
        tracer = point["tracer_v0"], point["tracer_D_r"], point["tracer_D_t"]
        if tracer != (point["v0"], point["D_r"], 1):
            return self.tracer.count
        return plan.disks_in_window(self.particles.count, self.particles.size_std)

    def tasks_per_point(self) -> int:
        return len(self.seeds) if isinstance(self.seeds, list) else self.seeds

    def tasks(self, point: Point) -> list[Task]:
        shared = asdict(self.plan(point))
        seeds = self.seeds if isinstance(self.seeds, list) else range(self.seeds)
        return [Task("simulate", shared | {"seed": seed}) for seed in seeds]

    def task_bytes(self) -> int:
        return max(limits.memory_needed(self.plan(point)) for point in self.points())

    def notes(self) -> list[str]:
        doubts = (text for point in self.points() for text in limits.doubts(self.plan(point)))
        return list(dict.fromkeys(doubts))

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        from abpmct.simulation.run import run_seed

        return run_seed(Plan(**parameters), context)

    def reduce(self, point: Point, parts: Iterable[xr.Dataset], context: Context) -> xr.Dataset:
        return ensemble.combine(self.plan(point), parts)

    def blank(self) -> xr.Dataset:
        return ensemble.point_result(self.plan(next(self.points())), {})
