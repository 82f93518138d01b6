"""The correlators, relaxation times and mean-squared displacement of a free particle."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from abpmct.free_particle import propagators
from abpmct.free_particle.propagators import Propagator

MAX_L = 400
METHODS = {"matrix": propagators.matrix_exponential, "mathieu": propagators.mathieu_series}
# exp(−50) is 0 at any accuracy that can be asked for.
_DECAYED = 50.0
# Matrix elements that are computed at once, between two signs of life.
_ELEMENTS = 2**15


class Correlator(NamedTuple):
    #: [t, l, l']
    values: np.ndarray
    tau: float
    #: The L that was used; infinite for the closed form.
    cutoff: float
    #: The change on raising L, where L was chosen; else 0.
    error: float


@dataclass(frozen=True)
class Particle:
    v0: float
    D_r: float
    D_t: float

    def msd(self, t: np.ndarray) -> np.ndarray:
        """4 D_t t + 2 (v0/D_r)² (D_r t − 1 + exp(−D_r t)), also for D_r → 0."""
        x = self.D_r * t
        small, large = np.minimum(x, 0.1), np.maximum(x, 0.1)
        series = sum((-small) ** n / math.factorial(n + 2) for n in range(10))
        shape = np.where(x < 0.1, series, (large + np.expm1(-large)) / large**2)
        return 4 * self.D_t * t + 2 * (self.v0 * t) ** 2 * shape

    def diffusion(self) -> float:
        """D_t + v0² / (2 D_r); infinite if the particle never turns."""
        if self.D_r == 0:
            return math.inf if self.v0 else self.D_t
        return self.D_t + self.v0**2 / (2 * self.D_r)

    def correlator(
        self,
        q: float,
        t: np.ndarray,
        *,
        l_max: int,
        method: str,
        L: int | None,
        accuracy: float,
        alive: Callable[[], None],
    ) -> Correlator:
        """exp(−ω t) at the cutoff L or, if that is None, at one that gives the `accuracy`."""
        drive, damping = q * self.v0, self.D_t * q**2

        def damped(propagate: Propagator, modes: int) -> Propagator:
            step = max(8, _ELEMENTS // (modes + 1) ** 2)

            def values(times: np.ndarray) -> np.ndarray:
                result = np.zeros((len(times), 2 * l_max + 1, 2 * l_max + 1), complex)
                times = times[damping * times < _DECAYED]
                for start in range(0, len(times), step):
                    alive()
                    some = times[start : start + step]
                    part = np.exp(-damping * some)[:, None, None] * propagate(some)
                    result[start : start + len(some)] = part
                    # The exponential is a contraction, so what has decayed stays so.
                    if start and abs(part[-1]).max() < math.exp(-_DECAYED):
                        break
                return result

            return values

        @lru_cache(1)
        def at_cutoff(cutoff: int) -> Propagator:
            return damped(METHODS[method](drive, self.D_r, cutoff, l_max), cutoff)

        # τ lies between the times of these two rates. The range also covers the later decay.
        first, last = 0.3 / (damping + drive), _DECAYED / damping
        probes = np.geomspace(first, last, round(6 * math.log10(last / first)))
        cutoff, error = float(L or 0), 0.0
        if L is not None:
            values = at_cutoff(L)
        elif self.D_r == 0:
            values, cutoff = damped(propagators.without_rotation(drive, l_max), l_max), math.inf
        else:
            cutoff, error = _converged_cutoff(at_cutoff, l_max, probes, accuracy)
            values = at_cutoff(cutoff)
        return Correlator(values(t), _relaxation_time(values, l_max, first), cutoff, error)


def _converged_cutoff(
    at_cutoff: Callable[[int], Propagator], l_max: int, times: np.ndarray, accuracy: float
) -> tuple[int, float]:
    """Raise L until that changes nothing beyond `accuracy`. Gives L and the last change."""
    L, change = l_max + 3, math.inf
    before = at_cutoff(L)(times)
    while True:
        L = min(L + max(3, L // 3), MAX_L)
        now = at_cutoff(L)(times)
        earlier, change, before = change, float(abs(now - before).max()), now
        only_rounding = earlier / 2 < change < 1e-7
        if change < accuracy or only_rounding or L == MAX_L:
            return L, change


def _relaxation_time(values: Propagator, l_max: int, time: float) -> float:
    def excess(times: np.ndarray) -> np.ndarray:
        return values(times)[:, l_max, l_max].real - 1 / math.e

    # Steps of a fifth cannot jump over the first dip of an oscillating correlator.
    times = time * 1.2 ** np.arange(9)
    while not (below := excess(times[1:]) <= 0).any():
        times *= 1.2**8
    low, high = times[below.argmax() :][:2]
    return scipy.optimize.brentq(lambda t: excess(np.array([t]))[0], low, high, xtol=1e-12 * low)
