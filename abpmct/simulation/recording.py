"""The frames that a run keeps on request, and their place in its result."""

import math
from typing import Any

import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.observable import Arrays, Observable, Seen
from abpmct.measurement.origins import Origins
from abpmct.simulation.plan import Plan


class Recorder(Observable):
    """The first frames of the measurement: in a transient run, those of the first switch-on."""

    gives = ("position", "angle")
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
