"""The order of a run: its phases, cut into legs, and how often it takes a time origin."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from abpmct.simulation.plan import RELAXATIONS, Plan, lag_steps

# Rough costs in nanoseconds. They share out the time, and never come from a clock, as a result
# must not depend on the machine.
_DISK_STEP, _WAVE, _PRODUCT, _CALL = 55.0, 0.7, 0.1, 20_000.0
#: The time that each of the three correlators may take, relative to the steps.
_SHARE = 0.12
FEWEST_ORIGINS = 8


class Leg(NamedTuple):
    """Steps between two looks at the configuration."""

    phase: str
    steps: int
    active: bool = False
    #: The correlators' time at the leg's start; None if they are off.
    time: int | None = None
    #: Whether S(q), pressure and bond order are measured.
    static: bool = False
    #: Whether it should outlast the relaxation time.
    judged: bool = True


def _parts(plan: Plan, phase: str, steps: int) -> Iterator[tuple[int, int]]:
    """The start and the length of each leg of a phase."""
    count = 1 if plan.free else RELAXATIONS[phase]
    for k in range(count):
        yield steps * k // count, steps * (k + 1) // count - steps * k // count


def longest_lag(plan: Plan) -> int:
    return int(lag_steps(plan.t_max, plan.time_step)[-1])


def switch_ons(plan: Plan) -> int:
    """How often a transient run switches activity on."""
    return max(1, plan.steps(plan.duration) // longest_lag(plan))


def legs(plan: Plan) -> Iterator[Leg]:
    for k, (_, steps) in enumerate(_parts(plan, "equilibration", plan.steps(plan.equilibration))):
        # The first leg starts from the packing, which relaxes faster than the fluid does.
        yield Leg("equilibration", steps, static=plan.transient and k >= 3, judged=k > 0)
    longest = longest_lag(plan)
    if plan.transient:
        pause = max(1, plan.steps(plan.origin_interval or 0))
        for k in range(switch_ons(plan)):
            if k:
                yield Leg("pause", pause, static=True, judged=False)
            yield Leg("transient", longest, active=True, time=0, judged=False)
        return
    if plan.active:
        for _, steps in _parts(plan, "preparation", plan.steps(plan.preparation)):
            yield Leg("preparation", steps, active=True)
    for start, steps in _parts(plan, "duration", max(plan.steps(plan.duration), longest)):
        yield Leg("duration", steps, plan.active, time=start, static=True)


def cost(leg: Leg) -> float:
    """Proportional to the time that a leg takes."""
    return leg.steps * (1 + 0.1 * leg.active + _SHARE * (2 * (leg.time is not None) + leg.static))


def _interval(plan: Plan, looks: int, terms: int, rows: int, span: int) -> int:
    """Steps between origins that need `looks` samples each, with so many terms and weights."""
    sample = _CALL + terms * (_WAVE + _PRODUCT * rows)
    affordable = looks * sample / (_SHARE * _DISK_STEP * max(plan.count, 250))
    return max(1, min(math.ceil(affordable), span // FEWEST_ORIGINS))


def origin_interval(plan: Plan, terms: int, rows: int) -> int:
    """Steps between the time origins of a correlator."""
    lags = lag_steps(plan.t_max, plan.time_step)
    if plan.transient:
        return int(lags[-1]) + 1
    if plan.origin_interval is not None:
        return max(1, plan.steps(plan.origin_interval))
    return _interval(plan, len(lags), terms, rows, plan.steps(plan.duration))


def static_interval(plan: Plan, terms: int, rows: int) -> int:
    """Steps between the samples of the equal-time correlator."""
    return _interval(plan, 1, terms, rows, sum(leg.steps for leg in legs(plan) if leg.static))
