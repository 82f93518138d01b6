"""Which fluid of hard disks a tabulated S(q) looks like, whatever it is said to be."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from abpmct.model import Host, Species
from abpmct.structure.base import inverse_structure_factor
from abpmct.structure.baus_colot import DIVERGES_AT, direct_correlation
from abpmct.structure.fmt import closed_form
from abpmct.structure.table import PEAK_RANGE, StructureFactorTable

#: The wave numbers that are compared, times the diameter. Lower ones are the first to be spoilt.
COMPARED, MOST_ROWS = (2.0, 16.0), 80
WIDEST_SPREAD = 0.4
#: The share of the variation of log S that a fit may leave.
UNEXPLAINED = 0.3
_SIZES, _SHARES = np.polynomial.legendre.leggauss(4)


class Resemblance(NamedTuple):
    packing_fraction: float
    #: The mean diameter, in the table's unit of length.
    diameter: float
    #: The value to which the table would tend.
    level: float
    #: The rms difference in log S, and what it leaves open of the three above, relatively.
    misfit: float
    packing_fraction_error: float
    diameter_error: float
    level_error: float

    # The models and simulations of one fluid differ by up to 2% in each.
    def allows_diameter(self, diameter: float) -> bool:
        return abs(self.diameter / diameter - 1) < 0.04 + 4 * self.diameter_error

    def allows_level(self, level: float) -> bool:
        return abs(self.level / level - 1) < 0.03 + 4 * self.level_error + self.misfit

    def allows_packing_fraction(self, packing_fraction: float) -> bool:
        allowed = 0.03 + 4 * self.packing_fraction_error + self.misfit / 5
        return abs(self.packing_fraction / packing_fraction - 1) < allowed


def _spread_sizes(q: np.ndarray, packing_fraction: float, variance: float) -> np.ndarray:
    """S(q) in FMT, for diameters that are uniform about 1."""
    diameters = 1 + np.sqrt(3 * variance) * _SIZES
    sizes = zip(diameters, _SHARES / 2, strict=True)
    host = Host(packing_fraction, tuple(Species(diameter=d, fraction=x) for d, x in sizes))
    inverse = inverse_structure_factor(closed_form(q, host, diameters), host.densities)
    root = np.sqrt(host.fractions)
    return np.linalg.solve(inverse, root[:, None])[..., 0] @ root


def _one_size(q: np.ndarray, packing_fraction: float, variance: float) -> np.ndarray:
    """S(q) of Baus and Colot, which is closer to that of real disks and reaches further."""
    return 1 / (1 - 4 / np.pi * packing_fraction * direct_correlation(q, packing_fraction))


def _fit(
    family: Callable[..., np.ndarray], table: StructureFactorTable, diameter: float
) -> Resemblance | None:
    """The family's best member with about this diameter, if it explains most of the table."""
    q, S = table.arrays()
    rows = np.flatnonzero((q * diameter > COMPARED[0]) & (q * diameter < COMPARED[1]))
    rows = rows[:: 1 + len(rows) // MOST_ROWS]
    if len(rows) < 12:
        return None

    def residuals(x: np.ndarray) -> np.ndarray:
        # For a close fit this is the difference in log S, but it lets the family's S diverge.
        return np.arcsinh(S[rows] / (x[2] * family(q[rows] * diameter * x[1], x[0], x[3])) - 1)

    bounds = (1e-3, 0.7, 0.5, 0), (DIVERGES_AT, 1.4, 2, WIDEST_SPREAD**2)
    fit = scipy.optimize.least_squares(
        residuals, (0.5, 1, 1, 0.01), bounds=bounds, xtol=1e-4, ftol=1e-3, max_nfev=50
    )
    misfit = np.sqrt(np.mean(fit.fun**2))
    if not misfit < UNEXPLAINED * np.log(S[rows]).std():
        return None
    errors = misfit * np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))[:3] / fit.x[:3]
    return Resemblance(fit.x[0], diameter * fit.x[1], fit.x[2], misfit, *errors)


@lru_cache(maxsize=16)
def resemblance(table: StructureFactorTable, diameter: float) -> Resemblance | None:
    """None if the table is unlike any, or too noisy to tell. It is said to have this `diameter`."""
    guesses, peak = [diameter], table.peak()
    if peak and not PEAK_RANGE[0] < peak * diameter < PEAK_RANGE[1]:
        guesses.append(6 / peak)
    fits = [
        _fit(family, table, guess) for guess in guesses for family in (_spread_sizes, _one_size)
    ]
    return min(filter(None, fits), key=lambda fit: fit.misfit, default=None)
