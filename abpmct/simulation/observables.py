"""What a run measures, and how often."""

import math

import numpy as np

from abpmct.measurement.arrangement import BondOrder, LocalDensity, RadialDistribution
from abpmct.measurement.density import Collective, Structure, Waves
from abpmct.measurement.fourier import DIRECTIONS, element_count
from abpmct.measurement.frames import Box
from abpmct.measurement.motion import Displacements, SwimVelocity, Tagged
from abpmct.measurement.observable import Observable
from abpmct.measurement.origins import Origins, thinned
from abpmct.measurement.shells import find_shells
from abpmct.measurement.tracers import Tracers
from abpmct.simulation import schedule
from abpmct.simulation.plan import Plan, lag_steps
from abpmct.simulation.recording import Recorder

#: Steps between two looks at g(r) and the local density, unless that makes too few looks.
_STEPS_BETWEEN_LOOKS = 1000
#: The swim velocity's lag is at most so many steps, and so many persistence times 1/D_r.
_SWIM_STEPS, _SWIM_TURNS = 200, 0.3
#: The products of a further pair of species cost as much as the waves of so many disks.
_DISKS_A_PAIR = 40


def observables(plan: Plan) -> list[Observable]:
    lags, elements = lag_steps(plan.t_max, plan.time_step), element_count(plan.L)
    population = plan.population
    cage = plan.frame == "cage" and not population.free
    tracers = Tracers(population.count, population.tracer_numbers(), cage=cage)
    terms = DIRECTIONS * population.tracers * (len(plan.q) + elements)
    strides = thinned(lags, schedule.origin_interval(plan, terms, elements))
    chosen: list[Observable] = [
        Tagged(Origins(lags, strides), tracers, plan.q, plan.L, isotropic=True),
        Displacements(Origins(lags, strides), tracers),
    ]
    if population.tracer.v0 and not plan.transient:
        chosen.append(_swim_velocity(plan))
    if plan.frames:
        chosen.append(Recorder(plan))
    if population.free:
        return chosen

    box, species = Box.square(population.box), len(population.counts)
    waves = Waves(box, find_shells(plan.q, box), plan.L, population.species(), species)
    terms = population.count + _DISKS_A_PAIR * (species * species - 1)
    size = terms * len(waves.shells.shell), 4 * plan.L + 2
    most = schedule.static_steps(plan) // schedule.FEWEST_ORIGINS
    seldom = max(1, min(_STEPS_BETWEEN_LOOKS, most))
    return [
        *chosen,
        Structure(Origins.every(schedule.static_interval(plan, *size)), waves),
        Collective(Origins(lags, thinned(lags, schedule.origin_interval(plan, *size))), waves),
        RadialDistribution(Origins.every(seldom)),
        LocalDensity(Origins.every(seldom), population.diameters()),
        BondOrder(Origins.every(max(1, min(5 * seldom, most)))),
    ]


def _swim_velocity(plan: Plan) -> SwimVelocity:
    population = plan.population
    turn = population.tracer.D_r * plan.time_step
    lag = min(_SWIM_STEPS, plan.steps(plan.duration), _SWIM_TURNS / max(turn, 1e-9))
    lags = np.array([max(int(lag), 1)])
    # A step's move precedes its turn, as if the lag were shorter by the factor turn/(e^turn − 1).
    time = lags[0] * plan.time_step / sum(turn**k / math.factorial(k + 1) for k in range(8))
    origins = Origins(lags, np.maximum(lags, _SWIM_STEPS // 4))
    return SwimVelocity(origins, Tracers(population.count, population.tracer_numbers()), time)
