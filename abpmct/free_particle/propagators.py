"""exp(−ω t) for a free particle, without its factor exp(−D_t q² t).

What is left of ω is l² D_r on the diagonal and −i q v0 / 2 beside it. It does not mix the cosines
of the orientation with the sines, so each method works on these two blocks, in the orthonormal
bases 1, √2 cos lφ and √2 sin lφ.
"""

from collections.abc import Callable

import numpy as np
import scipy

#: Takes times, and gives the matrices [t, l, l'].
Propagator = Callable[[np.ndarray], np.ndarray]

# Below this q v0 / D_r one slow mode is all that is left after _SETTLED / D_r.
_WEAK, _SETTLED = 0.25, 50.0


def _from_blocks(cosine: np.ndarray, sine: np.ndarray, l_max: int) -> np.ndarray:
    """The matrices for l, l' = −l_max … l_max."""
    l = np.arange(-l_max, l_max + 1)
    even, odd = np.where(l == 0, 1, np.sqrt(0.5)), np.sign(l) * np.sqrt(0.5)
    sine = np.pad(sine, ((0, 0), (1, 0), (1, 0)))
    index = (slice(None), abs(l)[:, None], abs(l))
    return np.outer(even, even) * cosine[index] + np.outer(odd, odd) * sine[index]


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

    def propagate(t: np.ndarray) -> np.ndarray:
        early, index = np.unique(np.minimum(t, settled), return_inverse=True)
        cosine = np.array([scipy.linalg.expm(-time * real)[:kept, :kept] for time in early])
        sine = np.array([scipy.linalg.expm(-time * real[1:, 1:])[:l_max, :l_max] for time in early])
        late = np.exp(-rate * (t - early[index]))[:, None, None]
        return late * _from_blocks(phase * cosine, phase[1:, 1:] * sine, l_max)[index]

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
