"""Run one seed from its packing to its result, in short slices between which it can be saved."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from abpmct.measurement.frames import Box, Frame
from abpmct.measurement.observables.arrangement import bond_order
from abpmct.measurement.observables.base import Arrays, Observable, evaluate
from abpmct.measurement.observables.fourier import add_tagged
from abpmct.measurement.quantities import DISTANCES, OBSERVED, density_part, derive, step_times
from abpmct.measurement.standard_errors import jackknife
from abpmct.runtime.progress import Context
from abpmct.simulation import checkpoint, ensemble
from abpmct.simulation.blocks import RunBlocks
from abpmct.simulation.engine.dynamics import Disks, Dynamics
from abpmct.simulation.lengths import CHECKS_PER_PHASE, PEAK, PHASES
from abpmct.simulation.plan import (
    NUMERICS_VERSION,
    Plan,
    Stage,
    equilibration_stage,
    lag_times,
    stages,
)
from abpmct.simulation.preparation.packing import pack
from abpmct.simulation.preparation.population import Population
from abpmct.simulation.preparation.swaps import Swaps
from abpmct.simulation.sampling import observables

#: A checkpoint holds these numbers of a run, under the keys on the left.
_NUMBERS = {
    "stage_number": "stage_number",
    "stage_step": "stage_step",
    "next_look": "next_check",
    "static_steps": "static_steps",
    "static_virial": "static_virial",
    "shares": "shareable",
}
_ARRAYS = ("stage_start", "lengths", "relaxations")


class Run:
    """Carries out a plan, and hands the frames to the observables."""

    def __init__(self, plan: Plan, observables: list[Observable]) -> None:
        self.plan, self.observables, population = plan, observables, plan.population
        self.disks = Disks(
            position=np.zeros((2, population.count)),
            angle=np.zeros(population.count),
            radius=population.diameters() / 2,
            **{field: population.values(field) for field in ("v0", "D_r", "D_t")},
        )
        self.dynamics = Dynamics(self.disks, population.box, plan.time_step, plan.seed)
        self.swaps = Swaps(self.disks.radius, population.box, plan.seed)
        self.counter = RelaxationCounter(population)
        self.blocks = RunBlocks(plan, [one for one in observables if one.name in OBSERVED])
        self.box = None if population.free else Box.square(population.box)
        self.stage_number = self.stage_step = self.next_check = 0
        self.stage_start = np.zeros((2, population.count))
        #: The steps and the virial of the finished stages that measure the pressure.
        self.static_steps, self.static_virial = 0, 0.0
        #: For each finished phase, its steps and the relaxations that it counted.
        self.lengths, self.relaxations = np.zeros(len(PHASES), int), np.full(len(PHASES), np.nan)
        #: Whether its equilibration is the one that every run with the same start would make.
        self.shareable = self.box is not None

    def start(self, context: Context) -> None:
        """Pack the disks, unless another run has equilibrated the same ones already."""
        self.dynamics.randomize_angles()
        for observable in self.observables:
            if observable.static:
                observable.begin()
        if self.box is None:
            return
        name = self._equilibrium_name()
        if state := checkpoint.decode(name, context.shared.get(name)):
            self.dynamics.place(state["position"])
            self.dynamics.step = self.stage_step = state["step"].item()
            self.counter.count = state["relaxations"].item()
            self._end(equilibration_stage(self.plan))
        else:
            tick, side = partial(context.progress, 0.0), self.plan.population.box
            self.dynamics.place(pack(self.disks.radius, side, self.plan.seed, tick))

    def _equilibrium_name(self) -> str:
        """Hash all that the equilibration depends on. That leaves out the speeds and D_r."""
        plan, stage = self.plan, equilibration_stage(self.plan)
        disks = [(one.diameter, n) for one, n in plan.population.present], plan.population.box
        numbers = NUMERICS_VERSION, plan.seed, plan.time_step, stage, disks
        arrays = self.disks.radius.tobytes() + self._diffusion(stage).tobytes()
        return hashlib.sha256(repr(numbers).encode() + arrays).hexdigest()

    def _diffusion(self, stage: Stage) -> np.ndarray:
        """Each disk's D_t. During swaps all get the host's largest, as the equilibrium allows."""
        population = self.plan.population
        if stage.sweep_steps:
            return np.full(population.count, float(max(one.D_t for one, _ in population.present)))
        return population.values("D_t")

    def finish(self, context: Context) -> None:
        """Run the remaining stages."""
        progress = _Progress(self.plan)
        for number, stage in enumerate(stages(self.plan)):
            progress.enter(stage)
            if number < self.stage_number:
                continue
            self.dynamics.set_diffusion(self._diffusion(stage))
            if self.stage_step == 0:
                self._begin(stage)
            while self.stage_step < self._last_step(stage):
                self._advance(stage)
                context.progress(progress.fraction(self.stage_step, self._expected_steps(stage)))
                if context.checkpoint_due():
                    context.save_checkpoint(checkpoint.encode(self.plan, self.state()))
            self._end(stage)
            if stage.name == "equilibration" and self.shareable:
                state = {"position": self.disks.position, "step": self.dynamics.step}
                name, state["relaxations"] = self._equilibrium_name(), self.counter.count
                context.shared[name] = checkpoint.encode(name, state)

    def _counts_relaxations(self, stage: Stage) -> bool:
        return stage.name in PHASES and self.box is not None

    def _last_step(self, stage: Stage) -> int:
        """The step at which the stage ends, as far as the relaxations counted so far tell."""
        enough = (
            not self._counts_relaxations(stage) or self.counter.count >= PHASES[stage.name].wanted
        )
        return stage.steps if enough else stage.most

    def _expected_steps(self, stage: Stage) -> float:
        if self._last_step(stage) == stage.steps:
            return max(stage.steps, self.stage_step)
        pace = self.stage_step / (self.counter.count + 1)
        return min(max(pace * PHASES[stage.name].wanted, stage.steps), stage.most)

    def _begin(self, stage: Stage) -> None:
        self.stage_start = self.disks.position.copy()
        self.counter.begin(self.disks.position)
        self.dynamics.virial, self.next_check = 0.0, max(1, stage.steps // CHECKS_PER_PHASE)
        if stage.name == "switch-on":
            self.dynamics.randomize_angles()
        for observable in self.observables:
            if stage.dynamic and not observable.static:
                observable.begin()
        self._sample(stage)

    def _advance(self, stage: Stage) -> None:
        """Go on to the next step at which anything is to be done, or for a moment at most."""
        now, sweeps = self.stage_step, bool(stage.sweep_steps and self.swaps.groups)
        waits = [(stage.steps if now < stage.steps else stage.most) - now]
        waits += [observable.next_step - time for observable, time in self._observing(stage)]
        if self._counts_relaxations(stage):
            waits.append(self.next_check - now)
        if stage.static and (wait := self.blocks.wait(self.static_steps + now)):
            waits.append(wait)
        if sweeps:
            waits.append(stage.sweep_steps - now % stage.sweep_steps)
        now = self.stage_step = now + self.dynamics.advance(min(waits), stage.active)

        if sweeps and now % stage.sweep_steps == 0:
            order = self.swaps.sweep(self.disks.position, self.dynamics.step)
            self.dynamics.place(self.disks.position[:, order])
            # It is the places that must relax, whichever disks are at them.
            self.counter.origin = self.counter.origin[:, order]
        if self._counts_relaxations(stage) and now == self.next_check:
            self.counter.check(self.disks.position)
            self.next_check += max(1, max(stage.steps, now) // CHECKS_PER_PHASE)
        self._sample(stage)
        if stage.static:
            virial = self.static_virial + self.dynamics.virial
            self.blocks.after_step(self.static_steps + now, virial)

    def _observing(self, stage: Stage) -> Iterator[tuple[Observable, int]]:
        """The observables that measure during this stage, each with its own count of steps."""
        for observable in self.observables:
            if observable.static and stage.static:
                yield observable, self.static_steps + self.stage_step
            elif not observable.static and stage.dynamic:
                yield observable, self.stage_step

    def _sample(self, stage: Stage) -> None:
        due = [(one, time) for one, time in self._observing(stage) if one.next_step == time]
        if any(observable.reads_angles for observable, _ in due):
            self.dynamics.update_angles()
        frames = {time: self._frame(time) for time in {time for _, time in due}}
        for observable, time in due:
            observable.take(frames[time])

    def _frame(self, time: int) -> Frame:
        position = self.disks.position
        if self.plan.frame != "box" and self.box is not None:
            position = position - position.mean(axis=1, keepdims=True)
        return Frame(time, position, self.disks.angle, self.box)

    def _end(self, stage: Stage) -> None:
        self.dynamics.check_overlaps()
        if stage.name in PHASES:
            index = list(PHASES).index(stage.name)
            self.lengths[index] = self.stage_step
            self.relaxations[index] = (
                self.counter.count if self._counts_relaxations(stage) else np.nan
            )
        if stage.static:
            self.static_steps += self.stage_step
            self.static_virial += self.dynamics.virial
        if stage.name == "switch-on":  # The passive run goes on from where it was left.
            self.dynamics.place(self.stage_start)
            self.blocks.after_switch_on()
        self.stage_number, self.stage_step = self.stage_number + 1, 0

    def state(self) -> dict[str, Any]:
        """Give everything that changes during a run, for a checkpoint."""
        state = {key: getattr(self, name) for key, name in _NUMBERS.items()}
        state |= {name: getattr(self, name) for name in _ARRAYS}
        state |= {"position": self.disks.position, "angle": self.disks.angle}
        state |= {name: getattr(self.dynamics, name) for name in ("step", "turned", "virial")}
        state |= {"counter.count": self.counter.count, "counter.places": self.counter.origin}
        for one in self.observables:
            state |= {f"{one.name}.{key}": value for key, value in one.state().items()}
        return state | self.blocks.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for key, name in _NUMBERS.items():
            setattr(self, name, state[key].item())
        for name in _ARRAYS:
            setattr(self, name, state[name])
        self.dynamics.place(state["position"])
        self.disks.angle[:] = state["angle"]
        for name in ("step", "turned", "virial"):
            setattr(self.dynamics, name, state[name].item())
        self.counter.count = state["counter.count"].item()
        self.counter.origin = state["counter.places"]
        for observable in self.observables:
            prefix = f"{observable.name}."
            own = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
            if own:  # An observable that an earlier release did not have stays off.
                observable.restore(own)
        self.blocks.restore(state)

    def result(self) -> xr.Dataset:
        plan, blocks = self.plan, self.blocks
        totals = [one.totals() for one in blocks.observables]
        values = self._estimates(totals, self.static_virial / self.static_steps)
        parts = blocks.without_each(self.static_steps, self.static_virial)
        if parts:
            values |= jackknife(values, (self._estimates(*part) for part in parts))
        values |= evaluate(one for one in self.observables if one not in blocks.observables)
        values |= zip(PHASES, step_times(self.lengths, plan.time_step), strict=True)
        if plan.transient:
            values["duration"] = plan.duration
        last_order = np.nan if plan.population.free else bond_order(self._frame(0))[0]
        return ensemble.seed_result(
            plan,
            **values,
            blocks=len(parts),
            final_bond_order=last_order,
            relaxations=self.relaxations,
        )

    def _estimates(self, sums: Sequence[Arrays], virial: float) -> dict[str, Any]:
        """The variables that follow from the observables' sums and from the virial of a step."""
        plan, population = self.plan, self.plan.population
        observed = evaluate(self.blocks.observables, sums)
        values = {name: observed[name] for name in OBSERVED if name in observed}
        # With the step as the unit of time, the flights have the temperature m⟨u_x²⟩ = 2 dt.
        values["compressibility_factor"] = 1 + virial / (2 * population.count * 2 * plan.time_step)
        if not population.tracer.v0:
            values["swim_velocity"] = 0.0
        if population.free:  # Free particles are an ideal gas, but only tracers were followed.
            values["radial_distribution"] = np.ones(len(DISTANCES))
            if population.like_host:
                values["collective"] = values["tagged"]
                values["structure_factor"] = density_part(values["tagged"])[:, 0]
        return values | derive(lag_times(plan.t_max, plan.time_step), values)


class RelaxationCounter:
    """Counts relaxation times: one whenever the host's tagged correlator has fallen to 1/e.

    Each species is taken at the peak for its diameter, and with its share of the area: the large
    disks are the slow ones, but a few that never move must not hold up the run.
    """

    def __init__(self, population: Population) -> None:
        self._edges = np.cumsum([0, *population.counts])
        self._diameters = population.host.diameters
        self._diameter_of_each = self._diameters[population.species()]
        self.count = 0
        #: Where the disks were at the last count.
        self.origin = np.zeros((2, population.count))

    def begin(self, position: np.ndarray) -> None:
        self.count, self.origin = 0, position.copy()

    def check(self, position: np.ndarray) -> None:
        if self._correlator(position) < 1 / math.e:
            self.count, self.origin = self.count + 1, position.copy()

    def _correlator(self, position: np.ndarray) -> float:
        moves, species = np.zeros((3, position.shape[1])), len(self._diameters)
        moves[:2] = position - self.origin
        # A drift of all disks together relaxes nothing.
        moves = (moves - moves.mean(axis=1, keepdims=True)) / self._diameter_of_each
        sums, samples = np.zeros((species, 1, 1)), np.zeros(species)
        add_tagged(np.zeros_like(moves), moves, self._edges, np.array([PEAK]), 0, sums, samples)
        areas = self._diameters * self._diameters
        return float((areas * sums.ravel()).sum() / (areas * samples).sum())


class _Progress:
    """The fraction of a run that is done. It waits while the end recedes, and never goes back."""

    def __init__(self, plan: Plan) -> None:
        self.later = sum(stage.steps * stage.step_cost for stage in stages(plan))
        self.earlier = self.current = self.step_cost = self.highest = 0.0

    def enter(self, stage: Stage) -> None:
        self.earlier, self.step_cost = self.earlier + self.current, stage.step_cost
        self.current = stage.steps * self.step_cost
        self.later -= self.current

    def fraction(self, steps: int, expected: float) -> float:
        self.current = steps * self.step_cost
        total = self.earlier + expected * self.step_cost + self.later
        self.highest = min(max(self.highest, (self.earlier + self.current) / total), 1.0)
        return self.highest


def run_seed(plan: Plan, context: Context) -> xr.Dataset:
    """Simulate one seed, going on from the context's checkpoint if it has one."""
    context.progress(0.0)
    run = Run(plan, observables(plan))
    if state := checkpoint.decode(plan, context.load_checkpoint()):
        run.restore(state)
    else:
        run.start(context)
    run.finish(context)
    return run.result()
