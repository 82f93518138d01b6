"""exp(−ω t) for a free particle, without its factor exp(−D_t q² t).

What is left of ω is l² D_r on the diagonal and −i q v0 / 2 beside it. It does not mix the cosines
of the orientation with the sines, so each method works on these two blocks, in the orthonormal
bases 1, √2 cos lφ and √2 sin lφ.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

#: Takes ascending times, and gives the matrices [t, l, l'].
Propagator = Callable[[np.ndarray], np.ndarray]

# Below this q v0 / D_r one slow mode is all that is left after _SETTLED / D_r.
_WEAK, _SETTLED = 0.25, 50.0
# Terms of the exponential's series. Up to a norm of 2, the first one left out is below 1e-17.
_TERMS = 25


@cache
def _bases(l_max: int) -> tuple[np.ndarray, np.ndarray]:
    """The modes l = −l_max … l_max, in rows, as sums of the cosines and of the sines."""
    l = np.arange(-l_max, l_max + 1)[:, None]
    same = abs(l) == np.arange(l_max + 1)
    return same * np.where(l == 0, 1, np.sqrt(0.5)), same[:, 1:] * np.sign(l) * np.sqrt(0.5)


def _from_blocks(cosine: np.ndarray, sine: np.ndarray, l_max: int) -> np.ndarray:
    """The matrices for l, l' = −l_max … l_max."""
    even, odd = _bases(l_max)
    return even @ cosine @ even.T + odd @ sine @ odd.T


def _exponentials(matrices: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """t → exp(t M) for a stack of M, by a series at t / 2ⁿ that is squared n times.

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
    """The elements of 2 cos φ above the diagonal of the cosine block."""
    return np.diag(np.where(np.arange(L) == 0, np.sqrt(2), 1.0), 1)


def _slowest_rate(drive: float, D_r: float, L: int) -> float:
    """The lowest eigenvalue at weak drive, from its continued fraction, to full relative precision.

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
    """With the modes cut off at L, for `drive` = q v0."""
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
    """The π-periodic solutions of f'' + (a − 2k cos 2x) f = 0, for any complex k.

    Gives the characteristic values a_2n (or b_2n+2 if `odd`) and, in columns, the Fourier
    coefficients √2 A_0, A_2, A_4, … (or B_2, B_4, …) of ce_2n (or se_2n+2), up to their norm.
    """
    couplings = _couplings(terms)
    recurrence = np.diag(4.0 * np.arange(terms + 1) ** 2) + k * (couplings + couplings.T)
    values, coefficients = scipy.linalg.eig(recurrence[int(odd) :, int(odd) :])
    order = np.argsort(values)
    return values[order], coefficients[:, order]


def mathieu_series(drive: float, D_r: float, L: int, l_max: int) -> Propagator:
    """The sum over Mathieu functions of parameter k = −2i q v0 / D_r, each with L Fourier terms."""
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
    """The limit L → ∞ at D_r = 0: i^(l − l') J_(l − l')(q v0 t)."""
    l = np.arange(-l_max, l_max + 1)
    order = abs(np.subtract.outer(l, l)).astype(int)
    phase = np.array([1, 1j, -1, -1j])[order % 4]
    return lambda t: (
        phase * scipy.special.jv(np.arange(2 * l_max + 1), drive * t[:, None])[:, order]
    )
