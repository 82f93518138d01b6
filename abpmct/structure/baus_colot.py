"""The hard-disk fluid in the rescaled low-density form of Baus and Colot.

Inside the core, c(r) = −K [1 − φa² + φa² w(r/a)], and it vanishes outside. w is the overlap of two
disks, K = d(φZ)/dφ comes from an equation of state, and the length a makes 1/S(0) equal to K.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.polynomial import Polynomial

from abpmct.errors import InputError
from abpmct.model import Host
from abpmct.structure.base import TooDense

#: S(q) diverges here and is negative beyond.
DIVERGES_AT = 0.8953

_ETA = Polynomial([0, 1])
# φZ (1 − φ)² and K (1 − φ)³.
_PRESSURE = _ETA * Polynomial([1, 0, 0.128, 0.0018, -0.0507, -0.0533, -0.0410])
_STIFFNESS = _PRESSURE.deriv() * (1 - _ETA) + 2 * _PRESSURE
# (K − 1 − 4φK) (1 − φ)³ / φ², divided out here because it would cancel to nothing at low density.
_EXCESS = (_STIFFNESS * (1 - 4 * _ETA) - (1 - _ETA) ** 3) // _ETA**2


@dataclass(frozen=True)
class BausColot:
    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        self.check(host)
        diameter, count = host.diameters[0], len(host.species)
        c = diameter**2 * direct_correlation(q * diameter, host.packing_fraction)
        return np.tile(c, (count, count, 1))

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host, diameter)
        return self.direct_correlation(q, host)[0]

    def densest(self, host: Host) -> float:
        return DIVERGES_AT

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if len({*host.diameters, *tracer_diameters}) > 1:
            raise InputError(
                '"baus-colot" knows disks of one size only, the tracer included; for several, set '
                'structure.model to "mhnc", "percus-yevick" or "fmt"'
            )
        if host.packing_fraction >= DIVERGES_AT:
            reason = "where the Baus–Colot structure factor diverges"
            raise TooDense.beyond(DIVERGES_AT, host, reason)


@lru_cache(maxsize=16)
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    return scipy.special.roots_sh_legendre(count)


def _overlap(x: np.ndarray) -> np.ndarray:
    return (2 / np.pi) * (np.arccos(x) - x * np.sqrt(1 - x**2))


def _scale(packing_fraction: float) -> float:
    """Find the length a for which 1 − n c(q = 0) = K."""
    r, weights = _quadrature(48)
    target = _EXCESS(packing_fraction) / (8 * _STIFFNESS(packing_fraction))
    return scipy.optimize.brentq(
        lambda a: a**2 * weights @ (r * (_overlap(r / a) - 1)) - target, 1, 4, xtol=1e-14
    )


def direct_correlation(q: np.ndarray, packing_fraction: float) -> np.ndarray:
    """Compute c(q) for the diameter 1, with S = 1 / (1 − n c) and n = 4φ/π."""
    eta, a = packing_fraction, _scale(packing_fraction)
    r, weights = _quadrature(32 + 8 * int(np.max(q, initial=0) / 24))
    core = -_STIFFNESS(eta) / (1 - eta) ** 3 * (1 + eta * a**2 * (_overlap(r / a) - 1))
    return scipy.special.j0(np.multiply.outer(q, r)) @ (2 * np.pi * weights * r * core)
