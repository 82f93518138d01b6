"""The plan of one seed, which holds all that its result depends on, and the stages of its run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from abpmct.measurement.quantities import step_times
from abpmct.results import time_axis
from abpmct.simulation.preparation.population import Population

#: Raise it when a plan's numbers change, so that nothing stored is reused for it.
NUMERICS_VERSION = 4
#: Each of the three correlators may take this much time, relative to the steps themselves.
MEASURING_SHARE = 0.12
#: The time between two sweeps of swaps, in d²/D_t. More often, they cost more than they gain.
_SWEEP_TIME = 2e-3


@lru_cache(maxsize=8)
def lag_steps(t_max: float, time_step: float) -> np.ndarray:
    """The distinct whole steps nearest to the times of a solve."""
    steps = np.unique(np.rint(time_axis(t_max) / time_step).astype(np.int64))
    steps.flags.writeable = False
    return steps


def lag_times(t_max: float, time_step: float) -> np.ndarray:
    """The labels of a result's `t` axis."""
    return step_times(lag_steps(t_max, time_step), time_step)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """These fields are a task's identity. A phase's length is a time, and 0 if it is skipped."""

    seed: int
    population: Population
    #: False for a stationary average. Without activity or collisions the two are the same.
    transient: bool
    q: list[float]
    t_max: float
    L: int
    frame: str
    time_step: float
    swaps: bool
    equilibration: float
    preparation: float
    duration: float
    #: For the phases that go on until they are long enough, the length at which they stop anyway.
    ceilings: dict[str, float]
    origin_interval: float | None
    #: Closer time origins than this are not worth their cost.
    least_interval: float = 0.0
    #: The number of frames that are kept, and the steps between them.
    frames: int = 0
    frame_steps: int = 0

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The reverse of `model.as_parameters`."""
        return cls(**{**fields, "population": Population.from_dict(fields["population"])})

    @property
    def frame_bytes(self) -> int:
        """The size of the frames that one seed keeps."""
        return 24 * self.frames * self.population.count

    def steps(self, time: float) -> int:
        return round(time / self.time_step)


class Stage(NamedTuple):
    """A part of a run with one kind of motion: a phase, or a transient run's pause or switch-on.

    Its `repr` is part of the name under which an equilibration is stored.
    """

    name: str
    #: It takes at least `steps` steps, and up to `most` if it has not relaxed often enough.
    steps: int
    most: int
    active: bool = False
    #: Whether correlators in time are measured, and whether S(q), pressure and the like are.
    dynamic: bool = False
    static: bool = False
    #: The steps between two sweeps of swaps; 0 for none.
    sweep_steps: int = 0

    @property
    def step_cost(self) -> float:
        """The time that a step takes, relative to a passive step that measures nothing."""
        measuring = MEASURING_SHARE * (2 * self.dynamic + self.static)
        return 1 + 0.1 * self.active + measuring + (6 / self.sweep_steps if self.sweep_steps else 0)


def _longest_lag(plan: Plan) -> int:
    return int(lag_steps(plan.t_max, plan.time_step)[-1])


def switch_ons(plan: Plan) -> int:
    """The number of times that a transient run switches activity on."""
    return max(1, plan.steps(plan.duration) // _longest_lag(plan))


def static_steps(plan: Plan) -> int:
    """The least number of steps during which single frames are measured."""
    return sum(stage.steps for stage in stages(plan) if stage.static)


def _phase(plan: Plan, name: str, least: int = 0) -> Stage:
    steps = max(plan.steps(getattr(plan, name)), least)
    return Stage(name, steps, max(steps, plan.steps(plan.ceilings.get(name, 0))))


def equilibration_stage(plan: Plan) -> Stage:
    stage, population = _phase(plan, "equilibration"), plan.population
    if not plan.swaps:
        return stage
    unit = population.moment(2) / max(one.D_t for one, _ in population.present)
    return stage._replace(sweep_steps=max(1, plan.steps(_SWEEP_TIME * unit)))


def stages(plan: Plan) -> Iterator[Stage]:
    """The protocol of Sec. II E of the paper, for a stationary or for a transient average."""
    yield equilibration_stage(plan)
    longest, active = _longest_lag(plan), plan.population.active
    if plan.transient:
        pause = max(1, plan.steps(plan.origin_interval or 0))
        for k in range(switch_ons(plan)):
            # The pauses may be few and short, and the equilibrium is measured in them alone.
            steps = pause if k else max(1, plan.steps(plan.duration / 5))
            yield Stage("pause", steps, steps, static=True)
            yield Stage("switch-on", longest, longest, active=True, dynamic=True)
        return
    if active:
        yield _phase(plan, "preparation")._replace(active=True)
    yield _phase(plan, "duration", longest)._replace(active=active, dynamic=True, static=True)
