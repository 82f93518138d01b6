"""One active Brownian particle on its own, which can be solved exactly.

Its correlator is exp(−ω t), Eq. (26) of the paper. A `Propagator` leaves out the factor
exp(−D_t q² t). What is left of ω is l² D_r on the diagonal and −i q v0 / 2 beside it. That does not
mix the cosines of the orientation θ with the sines, so each method works on these two blocks, in
the orthonormal bases 1, √2 cos lθ and √2 sin lθ.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from abpmct.model import Disk

#: A propagator takes ascending times, and gives the matrices [t, l, l'].
Propagator = Callable[[np.ndarray], np.ndarray]

MAX_L = 400
# Below this q v0 / D_r one slow mode is all that is left after _SETTLED / D_r.
_WEAK, _SETTLED = 0.25, 50.0
# The exponential's series has so many terms. Up to a norm of 2, the next is below 1e-17.
_TERMS = 25
# exp(−50) is 0 at any accuracy that can be asked for.
_DECAYED = 50.0
# So many matrix elements are computed between two reports of progress.
_ELEMENTS = 2**15


@cache
def _bases(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """Write the modes l = −l_max … l_max, in rows, as sums of the cosines and of the sines."""
    l = np.arange(-l_max, l_max + 1)[:, None]
    same = abs(l) == np.arange(l_max + 1)
    return same * np.where(l == 0, 1, np.sqrt(0.5)), same[:, 1:] * np.sign(l) * np.sqrt(0.5)


def _from_blocks(cosine: np.ndarray, sine: np.ndarray, l_max: int) -> np.ndarray:
    """Put both blocks together as the matrices for l, l' = −l_max … l_max."""
    even, odd = _bases(l_max)
    return even @ cosine @ even.T + odd @ sine @ odd.T


def _exponentials(matrices: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Give t → exp(t M) for a stack of M, by a series at t / 2ⁿ that is squared n times.

    All times share the powers of M, which makes this many times faster than `expm` for each.
    """
    norm = abs(matrices).sum(axis=-1).max() or 1.0
    terms = [np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)]
    for order in range(1, _TERMS):
        terms.append(terms[-1] @ matrices / (norm * order))
    series = np.reshape(terms, (_TERMS, -1))

    def at(t: np.ndarray) -> np.ndarray:
        squarings = np.maximum(np.frexp(norm * t / 2)[1], 0)
        powers = np.vander(np.ldexp(norm * t, -squarings), _TERMS, increasing=True)
        values = (powers @ series).reshape(len(t), *matrices.shape)
        for start in np.searchsorted(squarings, range(squarings[-1]), "right"):
            values[start:] = values[start:] @ values[start:]
        return values

    return at


def _couplings(L: int) -> np.ndarray:
    """Give the elements of 2 cos θ above the diagonal of the cosine block."""
    return np.diag(np.where(np.arange(L) == 0, np.sqrt(2), 1.0), 1)


def _slowest_rate(drive: float, D_r: float, L: int) -> float:
    """Find the lowest eigenvalue at weak drive from its continued fraction, to all its digits.

    Both methods get it only to 1e-16 L² D_r, which would show at the long times of a small q.
    """
    rate, coupling = 0.0, (drive / 2) ** 2
    for _ in range(12):
        fraction = 0.0
        for l in range(min(L, 10), 0, -1):
            fraction = coupling / (l**2 * D_r - rate + fraction)
        rate = 2 * fraction
    return rate


def matrix_exponential(drive: float, D_r: float, L: int, l_max: int) -> Propagator:
    """Evaluate Eq. (26) with the modes cut off at L, for `drive` = q v0."""
    l, kept = np.arange(L + 1), l_max + 1
    # Scaling element [l, l'] by i^(l' − l) makes the matrix real.
    real = np.diag(D_r * l**2) + drive / 2 * (_couplings(L) - _couplings(L).T)
    phase = np.array([1, 1j, -1, -1j])[np.subtract.outer(l[:kept], l[:kept]) % 4]
    settled, rate = np.inf, 0.0
    if drive < _WEAK * D_r:
        settled, rate = _SETTLED / D_r, _slowest_rate(drive, D_r, L)

    # The sine block is the cosine block without l = 0.
    exponentials = _exponentials(-np.array([real, real * np.outer(l > 0, l > 0)]))

    def propagate(t: np.ndarray) -> np.ndarray:
        early = np.minimum(t, settled)
        late = np.exp(-rate * (t - early))[:, None, None, None]
        blocks = late * phase * exponentials(early)[:, :, :kept, :kept]
        return _from_blocks(blocks[:, 0], blocks[:, 1, 1:, 1:], l_max)

    return propagate


def mathieu(k: complex, terms: int, odd: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the π-periodic solutions of Mathieu's f'' + (a − 2k cos 2x) f = 0, for any complex k.

    Gives the characteristic values a_2n (or b_2n+2 if `odd`) and, in columns, the Fourier
    coefficients √2 A_0, A_2, A_4, … (or B_2, B_4, …) of ce_2n (or se_2n+2), up to their norm.
    """
    couplings = _couplings(terms)
    recurrence = np.diag(4.0 * np.arange(terms + 1) ** 2) + k * (couplings + couplings.T)
    values, coefficients = scipy.linalg.eig(recurrence[int(odd) :, int(odd) :])
    order = np.argsort(values)
    return values[order], coefficients[:, order]


def mathieu_series(drive: float, D_r: float, L: int, l_max: int) -> Propagator:
    """Sum over the Mathieu functions of parameter k = −2i q v0 / D_r, with L Fourier terms each.

    This is the series of Eq. (C8), but derived anew, as the manual's page on it explains.
    """
    series = []
    for odd in (False, True):
        values, coefficients = mathieu(-2j * drive / D_r, L, odd)
        rates, kept = D_r * values / 4, l_max + 1 - odd
        if not odd and drive < _WEAK * D_r:
            rates[0] = _slowest_rate(drive, D_r, L)
        # By orthogonality the inverse is the normalized transpose. But where two characteristic
        # values meet, as at k = 1.4688 i, the norm vanishes, and only the inverse stays accurate.
        dual = scipy.linalg.solve(coefficients, np.eye(len(rates), kept))
        series.append((rates, coefficients[:kept], dual))

    def propagate(t: np.ndarray) -> np.ndarray:
        cosine, sine = (
            (left * np.exp(-np.multiply.outer(t, rates))[:, None, :]) @ right
            for rates, left, right in series
        )
        return _from_blocks(cosine, sine, l_max)

    return propagate


def without_rotation(drive: float, l_max: int) -> Propagator:
    """Give the limit L → ∞ at D_r = 0, which is i^(l − l') J_(l − l')(q v0 t)."""
    l = np.arange(-l_max, l_max + 1)
    order = abs(np.subtract.outer(l, l)).astype(int)
    phase = np.array([1, 1j, -1, -1j])[order % 4]
    return lambda t: (
        phase * scipy.special.jv(np.arange(2 * l_max + 1), drive * t[:, None])[:, order]
    )


METHODS = {"matrix": matrix_exponential, "mathieu": mathieu_series}


class Correlator(NamedTuple):
    """A free particle's correlator at one wave number, as `values[t, l, l']`."""

    values: np.ndarray
    tau: float
    #: The L that was used; infinite for the closed form.
    cutoff: float
    #: The change on raising L, where L was chosen; else 0.
    error: float


class Particle(Disk):
    """A disk on its own, whose size then does not matter."""

    def msd(self, t: np.ndarray) -> np.ndarray:
        """Give 4 D_t t + 2 (v0/D_r)² (D_r t − 1 + exp(−D_r t)), also for D_r → 0."""
        x = self.D_r * t
        small, large = np.minimum(x, 0.1), np.maximum(x, 0.1)
        series = sum((-small) ** n / math.factorial(n + 2) for n in range(10))
        shape = np.where(x < 0.1, series, (large + np.expm1(-large)) / large**2)
        return 4 * self.D_t * t + 2 * (self.v0 * t) ** 2 * shape

    def diffusion(self) -> float:
        """Give D_t + v0² / (2 D_r), which is infinite if the particle never turns."""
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
        """Give exp(−ω t) at the cutoff L or, if that is None, at one that meets the `accuracy`."""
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
            values, cutoff = damped(without_rotation(drive, l_max), l_max), math.inf
        else:
            cutoff, error = _converged_cutoff(at_cutoff, l_max, probes, accuracy)
            values = at_cutoff(cutoff)
        return Correlator(values(t), _relaxation_time(values, l_max, first), cutoff, error)


def _converged_cutoff(
    at_cutoff: Callable[[int], Propagator], l_max: int, times: np.ndarray, accuracy: float
) -> tuple[int, float]:
    """Raise L until that changes nothing beyond `accuracy`. Return L and the last change."""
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
