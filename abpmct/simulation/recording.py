"""The frames that a run keeps on request, and their place in its result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.observable import Arrays, Observable, Seen
from abpmct.measurement.origins import Origins
from abpmct.simulation.plan import Plan, step_times

#: What each seed keeps.
FRAMES = {"position": ("time", "particle", "axis"), "angle": ("time", "particle")}
#: The variables of a state point that keeps frames.
RECORDED: dict[str, tuple[str, ...]] = {
    **{name: ("seed", *dims) for name, dims in FRAMES.items()},
    **dict.fromkeys(("diameter", "particle_species", "is_tracer"), ("particle",)),
    "box_length": (),
}


def size(plan: Plan) -> int:
    """The bytes of one seed's frames."""
    return 24 * plan.frames * plan.population.count


def axes(plan: Plan, seeds: Sequence[int]) -> dict[str, Any]:
    """Those of the frames of these seeds; none if there are no frames."""
    if not (plan.frames and seeds):
        return {}
    return {
        "seed": np.array(seeds, np.int64),
        "time": step_times(plan.frame_steps * np.arange(plan.frames), plan.time_step),
        "particle": np.arange(plan.population.count),
        "axis": ["x", "y"],
    }


def disks(plan: Plan) -> dict[str, Any]:
    """What all frames have in common."""
    population = plan.population
    is_tracer = np.zeros(population.count)
    is_tracer[population.tracer_numbers()] = 1
    return {
        "diameter": population.diameters(),
        "particle_species": population.species().astype(float),
        "is_tracer": is_tracer,
        "box_length": math.nan if population.free else population.box,
    }


class Recorder(Observable):
    """The first frames of the measurement: in a transient run, those of the first switch-on."""

    gives = tuple(FRAMES)
    reads_angles = True

    def __init__(self, plan: Plan) -> None:
        shape = plan.frames, 3, plan.population.count
        super().__init__(Origins.every(plan.frame_steps), frames=shape, taken=())
        # It takes single frames, but while the correlators in time are measured.
        self.static = False

    def look(self, frame: Frame, origin: bool) -> Seen:
        return (frame.rows(frame.position, np.arange(frame.count)),)

    def add(self, then: Seen, now: Seen, lag: int) -> None:
        frames, taken = self.sums["frames"][0, 0], int(self.sums["taken"].item())
        if taken < len(frames):
            frames[taken] = now[0]
            self.sums["taken"] += 1

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        frames = sums["frames"][0]
        turns = frames[:, 2] - np.rint(frames[:, 2])
        return {"position": frames[:, :2].transpose(0, 2, 1).copy(), "angle": 2 * math.pi * turns}
