"""One seed's run in plain numbers: the disks, the box, the lengths and their defaults."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from abpmct.results import time_axis

#: Where the tracer is like the host, the disks this close to the mean diameter stand for it.
SIZE_WINDOW = 0.05
#: The main peak of S(q), at which relaxation is judged.
PEAK = 7.5
#: A phase is too short unless it lasts this many relaxation times.
RELAXATIONS = {"equilibration": 5, "preparation": 2, "duration": 5}
LONGEST_DEFAULT = 100.0

# τ of the passive tagged correlator at the peak, for size_std = 0.2. Only defaults rest on it.
_PACKING_FRACTIONS = (0.0, 0.5, 0.6, 0.7, 0.73, 0.75, 0.77, 0.78, 0.79, 0.8)
_RELAXATION_TIMES = (0.018, 0.028, 0.04, 0.1, 0.2, 0.43, 1.44, 3.5, 11.0, 50.0)


def expected_relaxation_time(packing_fraction: float) -> float:
    return math.exp(np.interp(packing_fraction, _PACKING_FRACTIONS, np.log(_RELAXATION_TIMES)))


def compressibility(packing_fraction: float) -> float:
    """S(0) by scaled-particle theory."""
    void = 1 - packing_fraction
    return void * void * void / (1 + packing_fraction)


def long_wave_time(packing_fraction: float, q: float) -> float:
    """The time in which an error in S(q) at small q decays."""
    return compressibility(packing_fraction) / (2 * q * q)


def default_length(time: float) -> float:
    """Capped, and rounded to two digits so that no machine's last bit enters a task."""
    return float(f"{min(time, LONGEST_DEFAULT):.2g}")


@lru_cache(maxsize=8)
def diameters(count: int, size_std: float) -> np.ndarray:
    """Evenly spaced quantiles of the uniform distribution, nearest to the mean first.

    Unlike a random sample they give every seed the same box, and so the same wave vectors.
    """
    offsets = np.arange(1 - count, count, 2)
    offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]
    sizes = 1 + math.sqrt(3) * size_std * offsets / count
    sizes.flags.writeable = False
    return sizes


@lru_cache(maxsize=8)
def disks_in_window(count: int, size_std: float) -> int:
    """How many disks stand for a tracer that is like its host."""
    return max(1, int((np.abs(diameters(count, size_std) - 1) <= SIZE_WINDOW).sum()))


def box_length(count: int, size_std: float, packing_fraction: float) -> float:
    """The side of the periodic square; infinite for free particles."""
    if packing_fraction == 0 or count == 1:
        return math.inf
    mean_square = 1 + size_std * size_std * (1 - 1 / (count * count))
    return math.sqrt(math.pi / 4 * count * mean_square / packing_fraction)


@lru_cache(maxsize=8)
def lag_steps(t_max: float, time_step: float) -> np.ndarray:
    """The distinct whole steps nearest to the times of a solve."""
    steps = np.unique(np.rint(time_axis(t_max) / time_step).astype(np.int64))
    steps.flags.writeable = False
    return steps


def lag_times(t_max: float, time_step: float) -> np.ndarray:
    """The `t` axis. Rounding makes 1000 steps of 1e-4 the label 0.1."""
    return np.array([float(f"{n * time_step:.12g}") for n in lag_steps(t_max, time_step)])


@dataclass(frozen=True)
class Plan:
    """The parameters of a task. Lengths are times, with their defaults filled in."""

    seed: int
    average: str
    packing_fraction: float
    v0: float
    D_r: float
    tracer_v0: float
    tracer_D_r: float
    tracer_D_t: float
    #: The first disks are the tracers.
    tracers: int
    count: int
    size_std: float
    q: list[float]
    t_max: float
    L: int
    time_step: float
    equilibration: float
    preparation: float
    duration: float
    origin_interval: float | None
    frame: str

    @property
    def box(self) -> float:
        return box_length(self.count, self.size_std, self.packing_fraction)

    @property
    def free(self) -> bool:
        return math.isinf(self.box)

    @property
    def active(self) -> bool:
        return self.tracer_v0 > 0 or (self.v0 > 0 and not self.free)

    @property
    def like_host(self) -> bool:
        return (self.tracer_v0, self.tracer_D_r, self.tracer_D_t) == (self.v0, self.D_r, 1)

    @property
    def transient(self) -> bool:
        """Without activity or without collisions, the two averages are the same."""
        return self.average == "transient" and self.active and not self.free

    def steps(self, time: float) -> int:
        return round(time / self.time_step)
