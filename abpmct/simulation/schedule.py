"""The order of a run: its stages, and how often it takes a time origin."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from abpmct.simulation.plan import Plan, lag_steps

# Rough costs in nanoseconds. They share out the time, and never come from a clock, as a result
# must not depend on the machine.
_DISK_STEP, _WAVE, _PRODUCT, _CALL = 55.0, 0.7, 0.1, 20_000.0
#: The time that each of the three correlators may take, relative to the steps.
_SHARE = 0.12
FEWEST_ORIGINS = 8
#: The time between two sweeps of swaps, in d²/D_t. More often, they cost more than they gain.
_SWEEP_TIME = 2e-3


class Stage(NamedTuple):
    """A stretch of one kind of motion: a phase, or a transient run's pause or switch-on."""

    name: str
    #: Its least length, and that up to which it goes on if it has not relaxed often enough.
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
        """Proportional to the time that a step takes."""
        measuring = _SHARE * (2 * self.dynamic + self.static)
        return 1 + 0.1 * self.active + measuring + (6 / self.sweep_steps if self.sweep_steps else 0)


def longest_lag(plan: Plan) -> int:
    return int(lag_steps(plan.t_max, plan.time_step)[-1])


def switch_ons(plan: Plan) -> int:
    """How often a transient run switches activity on."""
    return max(1, plan.steps(plan.duration) // longest_lag(plan))


def _phase(plan: Plan, name: str, least: int = 0) -> Stage:
    steps = max(plan.steps(getattr(plan, name)), least)
    return Stage(name, steps, max(steps, plan.steps(plan.ceilings.get(name, 0))))


def equilibration(plan: Plan) -> Stage:
    stage, population = _phase(plan, "equilibration"), plan.population
    if not plan.swaps:
        return stage
    unit = population.moment(2) / max(one.D_t for one, _ in population.present)
    return stage._replace(sweep_steps=max(1, plan.steps(_SWEEP_TIME * unit)))


def stages(plan: Plan) -> Iterator[Stage]:
    yield equilibration(plan)
    longest, active = longest_lag(plan), plan.population.active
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


def static_steps(plan: Plan) -> int:
    """The least number of steps in which S(q) and the like are measured."""
    return sum(stage.steps for stage in stages(plan) if stage.static)


def _interval(plan: Plan, looks: int, terms: int, rows: int, least: float, span: int) -> int:
    """Steps between origins that need `looks` samples each, with so many terms and weights."""
    sample = _CALL + terms * (_WAVE + _PRODUCT * rows)
    affordable = looks * sample / (_SHARE * _DISK_STEP * max(plan.population.count, 250))
    return max(1, min(max(math.ceil(affordable), plan.steps(least)), span // FEWEST_ORIGINS))


def origin_interval(plan: Plan, terms: int, rows: int) -> int:
    """Steps between the time origins of a correlator."""
    lags = lag_steps(plan.t_max, plan.time_step)
    if plan.transient:
        return int(lags[-1]) + 1
    if plan.origin_interval is not None:
        return max(1, plan.steps(plan.origin_interval))
    return _interval(plan, len(lags), terms, rows, plan.least_interval, plan.steps(plan.duration))


def static_interval(plan: Plan, terms: int, rows: int) -> int:
    """Steps between the samples of the equal-time correlator."""
    return _interval(plan, 1, terms, rows, plan.least_interval / 10, static_steps(plan))
