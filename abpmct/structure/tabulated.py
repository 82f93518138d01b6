"""Structure that was measured, or computed elsewhere."""

from dataclasses import dataclass

import numpy as np

from abpmct.model import Host
from abpmct.structure.base import Structure
from abpmct.structure.table import DirectCorrelationTable, StructureFactorTable


@dataclass(frozen=True)
class Tabulated:
    """The host's S(q) at one density."""

    table: StructureFactorTable

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        self.check(host)
        count = len(host.species)
        return np.tile(self.table.interpolate(q) / host.densities.sum(), (count, count, 1))

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host, diameter)
        return self.direct_correlation(q, host)[0]

    def densest(self, host: Host) -> float:
        raise ValueError("a table holds S(q) at one density; use structure.model")

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if len({*host.diameters, *tracer_diameters}) > 1:
            raise ValueError("a table of S(q) describes disks of one size; use structure.model")


@dataclass(frozen=True)
class TabulatedTracer:
    """A structure in which the tracer's c(q) is given, and stands for its size."""

    of_host: Structure
    table: DirectCorrelationTable

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        return self.of_host.direct_correlation(q, host)

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        self.check(host)
        return np.tile(self.table.interpolate(q), (len(host.species), 1))

    def densest(self, host: Host) -> float:
        return self.of_host.densest(host)

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if len(set(host.diameters)) > 1:
            raise ValueError(
                "structure.tracer_table holds one c(q), and a host of several sizes needs one for "
                "each; leave it out and give tracer.diameter"
            )
        self.of_host.check(host)
