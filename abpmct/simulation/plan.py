"""One seed's run in plain numbers: all that its result depends on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from abpmct.measurement.quantities import step_times
from abpmct.results import time_axis
from abpmct.simulation.population import Population

#: Raise it when a plan's numbers change, so that nothing stored is reused for it.
NUMERICS_VERSION = 3


@lru_cache(maxsize=8)
def lag_steps(t_max: float, time_step: float) -> np.ndarray:
    """The distinct whole steps nearest to the times of a solve."""
    steps = np.unique(np.rint(time_axis(t_max) / time_step).astype(np.int64))
    steps.flags.writeable = False
    return steps


def lag_times(t_max: float, time_step: float) -> np.ndarray:
    """The `t` axis."""
    return step_times(lag_steps(t_max, time_step), time_step)


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Lengths are times, and a phase that the run does not have is 0 long."""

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
        """The reverse of `dataclasses.asdict`."""
        return cls(**{**fields, "population": Population.from_dict(fields["population"])})

    @property
    def frame_bytes(self) -> int:
        """The size of the frames that one seed keeps."""
        return 24 * self.frames * self.population.count

    def steps(self, time: float) -> int:
        return round(time / self.time_step)
