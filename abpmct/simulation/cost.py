"""Roughly what a run costs: seconds on a recent core, fitted to measured runs."""

import math

from abpmct.simulation import schedule
from abpmct.simulation.plan import Plan


def run_seconds(plan: Plan) -> float:
    """A phase that is left open counts with its first guess."""
    population = plan.population
    # The collisions in a step grow with the pressure, and with the length of a flight.
    eta = 0.0 if population.free else population.host.packing_fraction
    collisions = eta / (1 - eta) ** 2 * math.sqrt(plan.time_step / 1e-4)
    step = population.count * (2.6e-8 + 3.4e-9 * collisions) + 2e-6
    return 0.1 + step * sum(stage.steps * stage.step_cost for stage in schedule.stages(plan))
