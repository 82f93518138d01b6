"""One seed from its packing to its result, in short slices between which it can be saved."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from abpmct.measurement.frames import Box, Frame, bond_order
from abpmct.measurement.observable import Observable, evaluate
from abpmct.measurement.quantities import DISTANCES, density_part
from abpmct.progress import Context
from abpmct.simulation import checkpoint, diagnostics, ensemble, schedule
from abpmct.simulation.dynamics import Disks, Dynamics
from abpmct.simulation.observables import observables
from abpmct.simulation.packing import pack
from abpmct.simulation.plan import RELAXATIONS, Plan, diameters

#: Bond order is looked at after every leg that is at least this many steps from the last look.
_STEPS_BETWEEN_LOOKS = 1000
#: Quantities that are averaged over legs, each kept as a sum and a weight.
_AVERAGES = ("virial", "bond_order", "local_bond_order", *RELAXATIONS)
_COUNTERS = ("leg_number", "leg_step", "static_steps", "next_look", "last_order", "work")


def _disks(plan: Plan) -> Disks:
    tracer = np.arange(plan.count) < plan.tracers
    return Disks(
        position=np.zeros((2, plan.count)),
        angle=np.zeros(plan.count),
        radius=diameters(plan.count, plan.size_std) / 2,
        v0=np.where(tracer, plan.tracer_v0, plan.v0),
        D_r=np.where(tracer, plan.tracer_D_r, plan.D_r),
        D_t=np.where(tracer, plan.tracer_D_t, 1.0),
    )


class Run:
    """A plan being carried out, and shown to some observables."""

    def __init__(self, plan: Plan, observables: list[Observable]) -> None:
        self.plan, self.disks = plan, _disks(plan)
        self.dynamics = Dynamics(self.disks, plan.box, plan.time_step, plan.seed)
        self.observables = observables
        self.box = None if plan.free else Box.square(plan.box)
        self.leg_number = self.leg_step = self.static_steps = self.next_look = 0
        self.leg_start = np.zeros((2, plan.count))
        self.averages = np.zeros((len(_AVERAGES), 2))
        self.last_order = np.nan
        #: The cost of the finished legs.
        self.work = 0.0

    def start(self, context: Context) -> None:
        if not self.plan.free:
            tick = partial(context.progress, 0.0)
            self.dynamics.place(pack(self.disks.radius, self.plan.box, self.plan.seed, tick))
        self.dynamics.randomize_angles()
        for observable in self.observables:
            if observable.static:
                observable.begin()

    def finish(self, context: Context) -> None:
        """Run the remaining legs."""
        total = sum(map(schedule.cost, schedule.legs(self.plan)))
        for leg in itertools.islice(schedule.legs(self.plan), self.leg_number, None):
            if self.leg_step == 0:
                self._begin(leg)
            while self.leg_step < leg.steps:
                self._slice(leg)
                part = schedule.cost(leg) * (self.leg_step / leg.steps)
                context.progress(min((self.work + part) / total, 1.0))
                if context.checkpoint_due():
                    context.save_checkpoint(checkpoint.encode(repr(self.plan), self.state()))
            self._end(leg)

    def _begin(self, leg: schedule.Leg) -> None:
        self.leg_start = self.disks.position.copy()
        self.dynamics.virial = 0.0
        if leg.phase == "transient":
            self.dynamics.randomize_angles()
        for observable in self.observables:
            if leg.time == 0 and not observable.static:
                observable.begin()
        self._sample(leg)

    def _clocks(self, leg: schedule.Leg) -> Iterator[tuple[Observable, int]]:
        """The observables that are on, with their times."""
        for observable in self.observables:
            if observable.static:
                if leg.static:
                    yield observable, self.static_steps + self.leg_step
            elif leg.time is not None:
                yield observable, leg.time + self.leg_step

    def _slice(self, leg: schedule.Leg) -> None:
        waits = (observable.next_due - time for observable, time in self._clocks(leg))
        self.leg_step += self.dynamics.advance(min([leg.steps - self.leg_step, *waits]), leg.active)
        self._sample(leg)

    def _sample(self, leg: schedule.Leg) -> None:
        due = [(one, time) for one, time in self._clocks(leg) if one.next_due == time]
        if any(observable.reads_angles for observable, _ in due):
            self.dynamics.update_angles()
        frames = {time: self._frame(time) for time in {time for _, time in due}}
        for observable, time in due:
            observable.take(frames[time])

    def _frame(self, time: int) -> Frame:
        position = self.disks.position
        if self.plan.frame != "box" and not self.plan.free:
            position = position - position.mean(axis=1, keepdims=True)
        return Frame(time, position, self.disks.angle, self.box)

    def _end(self, leg: schedule.Leg) -> None:
        if not self.plan.free:
            self._inspect(leg)
        if leg.phase == "transient":  # The passive run goes on from where it was left.
            self.dynamics.place(self.leg_start)
        self.leg_number, self.leg_step = self.leg_number + 1, 0
        self.static_steps += leg.steps * leg.static
        self.work += schedule.cost(leg)

    def _inspect(self, leg: schedule.Leg) -> None:
        position = self.disks.position
        self.dynamics.check_overlaps()
        if leg.judged:
            self._add(leg.phase, diagnostics.memory(self.leg_start, position))
        if leg.static:
            self._add("virial", self.dynamics.virial, leg.steps)
        if leg.static and self.dynamics.step >= self.next_look:
            self.next_look = self.dynamics.step + _STEPS_BETWEEN_LOOKS
            self.last_order, local = bond_order(Frame(0, position, box=self.box))
            self._add("bond_order", self.last_order)
            self._add("local_bond_order", local)

    def _add(self, name: str, total: float, weight: int = 1) -> None:
        self.averages[_AVERAGES.index(name)] += total, weight

    def state(self) -> dict[str, Any]:
        """Everything that changes during a run."""
        dynamics = self.dynamics
        state = {name: getattr(self, name) for name in (*_COUNTERS, "leg_start", "averages")}
        state |= {"position": self.disks.position, "angle": self.disks.angle}
        state |= {"step": dynamics.step, "turned": dynamics.turned, "virial": dynamics.virial}
        for one in self.observables:
            state |= {f"{one.name}.{key}": value for key, value in one.state().items()}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for name in _COUNTERS:
            setattr(self, name, state[name].item())
        self.leg_start, self.averages = state["leg_start"], state["averages"]
        self.dynamics.place(state["position"])
        self.disks.angle[:] = state["angle"]
        for name in ("step", "turned", "virial"):
            setattr(self.dynamics, name, state[name].item())
        for observable in self.observables:
            prefix = f"{observable.name}."
            own = {k.removeprefix(prefix): v for k, v in state.items() if k.startswith(prefix)}
            if own:  # One that an earlier release did not have stays off.
                observable.restore(own)

    def result(self) -> xr.Dataset:
        plan = self.plan
        total, weight = self.averages.T
        means = dict(zip(_AVERAGES, total / np.where(weight > 0, weight, np.nan), strict=True))
        # With the step as the unit of time, the flights have the temperature m⟨u_x²⟩ = 2 dt.
        excess = 0.0 if plan.free else means["virial"] / (2 * plan.count * 2 * plan.time_step)
        values = evaluate(self.observables)
        if not plan.tracer_v0:
            values["swim_velocity"] = 0.0
        if plan.free:  # They are an ideal gas, but only tracers were followed.
            values["radial_distribution"] = np.ones(len(DISTANCES))
            if plan.like_host:
                values["collective"] = values["tagged"]
                values["structure_factor"] = density_part(values["tagged"])[:, 0]
        return ensemble.seed_result(
            plan,
            **values,
            compressibility_factor=1 + excess,
            bond_order=means["bond_order"],
            local_bond_order=means["local_bond_order"],
            final_bond_order=self.last_order,
            memory=np.array([means[phase] for phase in RELAXATIONS]),
        )


def run_seed(plan: Plan, context: Context) -> xr.Dataset:
    """Simulate one seed, going on from the context's checkpoint if it has one."""
    context.progress(0.0)
    run, saved = Run(plan, observables(plan)), context.load_checkpoint()
    if saved is not None and (state := checkpoint.decode(repr(plan), saved)) is not None:
        run.restore(state)
    else:
        run.start(context)
    run.finish(context)
    return run.result()
