"""Hard disks of any sizes in fundamental measure theory (Roth, Mecke and Oettel 2012).

For one size this is the structure factor of Thorneywork et al. (2018), which the paper uses.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from abpmct.model import Host, Species
from abpmct.structure.base import TooDense, by_size, inverse_structure_factor

#: S(q) of one size diverges just above this and is negative beyond. A mixture's does so later.
ONE_SIZE_DIVERGES_AT = 0.7444


@dataclass(frozen=True)
class FundamentalMeasure:
    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        self.check(host)
        return closed_form(q, host, host.diameters)

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host)
        return closed_form(q, host, np.array([diameter]))[0]

    def densest(self, host: Host) -> float:
        return _divergence(by_size(host)[0].species)

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if host.packing_fraction < ONE_SIZE_DIVERGES_AT:
            return
        if host.packing_fraction >= (limit := self.densest(host)):
            raise TooDense.beyond(limit, host, "where the FMT structure factor diverges")


def _weights(q: np.ndarray, diameters: np.ndarray) -> np.ndarray:
    """Transform a disk's area and the moments 0, 1 and 2 of its rim, as (4, disk, q)."""
    radius = diameters[:, None] / 2
    x = np.maximum(radius * q, 1e-30)
    J0, J1 = scipy.special.j0(x), scipy.special.j1(x)
    return 2 * np.pi * radius * np.array([radius * J1 / x, J0, J1, 2 * J1 / x - J0])


def closed_form(q: np.ndarray, host: Host, diameters: np.ndarray) -> np.ndarray:
    """Compute c[i, β, q] between disks of these diameters and the host's species."""
    free = 1 - host.packing_fraction
    n, perimeter = host.densities.sum(), np.pi * host.densities @ host.diameters
    A, u0, u1, u2 = _weights(q, diameters)[:, :, None]
    B, w0, w1, w2 = _weights(q, host.diameters)[:, None]
    z, y = u0 / (np.pi * diameters[:, None, None]), w0 / (np.pi * host.diameters[:, None])
    return -(
        (z * B + A * y) / free
        + A * B * (n / free**2 + perimeter**2 / (2 * np.pi * free**3))
        + (u0 * B + A * w0) * perimeter / (2 * np.pi * free**2)
        + (u0 * w0 - 5 / 12 * u1 * w1 - 7 / 12 * u2 * w2) / (2 * np.pi * free)
    )


@lru_cache(maxsize=1024)
def _divergence(species: tuple[Species, ...]) -> float:
    """Find the packing fraction, rounded down, at which an eigenvalue of 1/S(q) first vanishes."""
    host = Host(0.5, species)
    q = np.geomspace(4 / host.diameters.max(), 9 / host.diameters.min(), 1000)

    def softest(packing_fraction: float) -> float:
        dense = replace(host, packing_fraction=packing_fraction)
        c = closed_form(q, dense, dense.diameters)
        return np.linalg.eigvalsh(inverse_structure_factor(c, dense.densities)).min()

    return math.floor(1e4 * scipy.optimize.brentq(softest, 0.7, 0.999, xtol=1e-6)) / 1e4
