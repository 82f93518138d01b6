"""What a run measures and how often, and the frames that it keeps on request."""

import math
from typing import Any

import numpy as np

from abpmct.measurement import quantities, shells
from abpmct.measurement.frames import Box, Frame
from abpmct.measurement.observables.base import Arrays, FrameData, Observable
from abpmct.measurement.observables.fourier import DIRECTIONS, element_count
from abpmct.measurement.observables.selection import MeasurementSetup, select_observables
from abpmct.measurement.origins import FEWEST_ORIGINS, Origins, thinned_strides
from abpmct.simulation.lengths import expected_relaxation_time
from abpmct.simulation.plan import MEASURING_SHARE, Plan, lag_steps, static_steps

#: These are rough costs in nanoseconds: of a disk's step, a wave, a product and a call. They never
#: come from a clock, as a result must not depend on the machine.
_DISK_STEP, _WAVE, _PRODUCT, _CALL = 55.0, 0.7, 0.1, 20_000.0
#: The products of a further pair of species cost as much as the waves of so many disks.
_DISKS_A_PAIR = 40
#: A run of the default size and step makes so many steps of a disk in a unit of time.
_DEFAULT_DISK_STEPS = 1e7
#: A cheaper run may spend as long on a correlator as that one does, up to so many times the cost of
#: its own steps, until its origins are this share of the relaxation time apart.
_MOST_SHARE, _USEFUL_INTERVAL = 4.0, 0.7
#: g(r) and the local density are sampled every so many steps, unless that makes too few samples.
_FRAME_STEPS = 1000
#: The swim velocity's lag is at most so many steps, and so many persistence times 1/D_r.
_SWIM_STEPS, _SWIM_TURNS = 200, 0.3


def observables(plan: Plan) -> list[Observable]:
    population, wanted = plan.population, set(quantities.OBSERVED)
    if plan.transient or not population.tracer.v0:
        wanted.remove("swim_velocity")
    if population.free:
        wanted -= {"bond_order", "local_bond_order"}
    setup = MeasurementSetup(
        q=plan.q,
        L=plan.L,
        box=None if population.free else Box.square(population.box),
        diameters=population.diameters(),
        species=population.species(),
        species_count=len(population.counts),
        tracers=population.tracer_numbers(),
        cage=plan.frame == "cage" and not population.free,
    )
    chosen = select_observables(setup, RunSampling(plan), wanted)
    if plan.frames:
        chosen.append(Recorder(plan))
    return chosen


class RunSampling:
    """The `Sampling` of a run, in which each correlator may take a fixed share of the time."""

    isotropic = True
    tracer_groups = 1
    wave_vectors = shells.VECTORS

    def __init__(self, plan: Plan) -> None:
        self.plan, self.lags = plan, lag_steps(plan.t_max, plan.time_step)
        self._static_steps = static_steps(plan)
        species = len(plan.population.counts)
        self._terms_a_vector = plan.population.count + _DISKS_A_PAIR * (species * species - 1)

    def for_tagged(self) -> Origins:
        plan, elements = self.plan, element_count(self.plan.L)
        terms = DIRECTIONS * plan.population.tracers * (len(plan.q) + elements)
        return self._for_correlator(_sample_cost(terms, elements))

    def for_displacements(self) -> Origins:
        return self.for_tagged()

    def for_swim_velocity(self) -> tuple[Origins, float]:
        plan = self.plan
        turn = plan.population.tracer.D_r * plan.time_step
        lag = min(_SWIM_STEPS, plan.steps(plan.duration), _SWIM_TURNS / max(turn, 1e-9))
        lags = np.array([max(int(lag), 1)])
        # A step's move precedes its turn, which shortens the lag by the factor turn/(e^turn − 1).
        time = lags[0] * plan.time_step / sum(turn**k / math.factorial(k + 1) for k in range(8))
        return Origins(lags, np.maximum(lags, _SWIM_STEPS // 4)), time

    def for_structure_factor(self, vectors: int) -> Origins:
        cost, least = self._modes_cost(vectors), self.plan.least_interval / 10
        return Origins.every(self._interval(cost, least, self._static_steps))

    def for_collective(self, vectors: int) -> Origins:
        return self._for_correlator(self._modes_cost(vectors))

    def for_single_frames(self) -> Origins:
        return Origins.every(_often_enough(_FRAME_STEPS, self._static_steps))

    def for_bond_order(self) -> Origins:
        return Origins.every(_often_enough(5 * _FRAME_STEPS, self._static_steps))

    def _modes_cost(self, vectors: int) -> float:
        return _sample_cost(self._terms_a_vector * vectors, 4 * self.plan.L + 2)

    def _for_correlator(self, cost: float) -> Origins:
        """The origins of a correlator of which one sample costs so many nanoseconds."""
        plan, lags = self.plan, self.lags
        if plan.transient:  # The moment of the switch-on is the only origin.
            interval = int(lags[-1]) + 1
        elif plan.origin_interval is not None:
            interval = max(1, plan.steps(plan.origin_interval))
        else:
            span = plan.steps(plan.duration)
            interval = self._interval(len(lags) * cost, plan.least_interval, span)
            interval = min(interval, self._interval_of_cheap_run(len(lags) * cost))
        return Origins(lags, thinned_strides(lags, interval))

    def _interval_of_cheap_run(self, cost: float) -> int:
        """Few disks or long steps make a run cheap, and a share of that buys too few origins."""
        plan, population = self.plan, self.plan.population
        as_default = MEASURING_SHARE * _DEFAULT_DISK_STEPS * plan.time_step
        budget = _DISK_STEP * min(as_default, _MOST_SHARE * population.count)
        useful = _USEFUL_INTERVAL * expected_relaxation_time(population.host)
        return max(math.ceil(cost / budget), plan.steps(useful), 1)

    def _interval(self, cost: float, least_time: float, span: int) -> int:
        """The steps between origins that each cost so many nanoseconds, within `span` steps."""
        budget = MEASURING_SHARE * _DISK_STEP * max(self.plan.population.count, 250)
        return _often_enough(max(math.ceil(cost / budget), self.plan.steps(least_time)), span)


def _sample_cost(terms: int, weights: int) -> float:
    return _CALL + terms * (_WAVE + _PRODUCT * weights)


def _often_enough(interval: int, span: int) -> int:
    return max(1, min(interval, span // FEWEST_ORIGINS))


class Recorder(Observable):
    """Keeps the measurement's first frames. In a transient run they are of the first switch-on."""

    variables = ("position", "angle")
    reads_angles = True

    def __init__(self, plan: Plan) -> None:
        shape = plan.frames, 3, plan.population.count
        super().__init__(Origins.every(plan.frame_steps), frames=shape, taken=())
        # It takes single frames, but while the correlators in time are measured.
        self.static = False

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        return (frame.rows(frame.position, np.arange(frame.count)),)

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        frames, taken = self.sums["frames"][0, 0], int(self.sums["taken"].item())
        if taken < len(frames):
            frames[taken] = now[0]
            self.sums["taken"] += 1

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        frames = sums["frames"][0]
        turns = frames[:, 2] - np.rint(frames[:, 2])
        return {"position": frames[:, :2].transpose(0, 2, 1).copy(), "angle": 2 * math.pi * turns}
