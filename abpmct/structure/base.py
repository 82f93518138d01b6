"""What the theory asks of the static structure."""

from typing import Protocol, Self

import numpy as np

from abpmct.errors import InputError
from abpmct.model import Host, Species


class Structure(Protocol):
    """Direct correlation functions, in σ² and not multiplied by densities, for any q ≥ 0.

    A structure is frozen and hashable. Where it has no solution it raises an `InputError` or a
    `NumericalError` that says what to change. Of the host, only diameters and densities matter.
    """

    def __hash__(self) -> int: ...

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        """Return c[α, β, q] between the host's species."""

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        """Return c[β, q] between a tracer of this diameter and the host: the paper's c^s(q)."""

    def densest(self, host: Host) -> float:
        """Return the packing fraction below which this composition can be asked for."""

    def check(self, host: Host, *tracer_diameters: float) -> None:
        """Raise for what is known to be out of reach, quickly and without solving anything."""


def inverse_structure_factor(c: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Compute δ_αβ − √(n_α n_β) c_αβ as (q, α, β). It is positive definite in a stable fluid.

    For one species this is the paper's 1/S(q) = 1 − n c(q), given below its Eq. (7).
    """
    root = np.sqrt(densities)
    return np.eye(len(root)) - np.outer(root, root) * np.moveaxis(c, -1, 0)


def structure_factor(structure: Structure, q: np.ndarray, host: Host) -> np.ndarray:
    """Compute S[α, β, q], which tends to δ_αβ."""
    inverse = inverse_structure_factor(structure.direct_correlation(q, host), host.densities)
    return np.moveaxis(np.linalg.inv(inverse), 0, -1)


def by_size(host: Host) -> tuple[Host, np.ndarray]:
    """Merge the host's species into one for each diameter, in rising order.

    Hosts with the same structure thus become equal, and share what is cached. The second value
    holds the new index of each old species.
    """
    diameters, index = np.unique(host.diameters, return_inverse=True)
    fractions = np.bincount(index, host.fractions)
    sizes = zip(diameters.tolist(), (fractions / fractions.sum()).tolist(), strict=True)
    species = tuple(Species(diameter=d, fraction=x) for d, x in sizes)
    return Host(host.packing_fraction, species), index


class TooDense(InputError):
    """The host's packing fraction is beyond what a structure can describe."""

    @classmethod
    def beyond(cls, limit: float, host: Host, reason: str) -> Self:
        return cls(
            f"{host.packing_fraction} is not below {limit:g}, {reason}. "
            "The paper's figures carry the simulation's packing fraction: a simulation at 0.77 "
            'corresponds to about 0.68 in the theory, and calibration = "default" converts it.'
        )
