"""What the theory asks of the static structure."""

from typing import Protocol, Self

import numpy as np

from abpmct.errors import InputError
from abpmct.model import Host, Species


class Structure(Protocol):
    """Direct correlation functions, in σ² and not multiplied by densities, for any q ≥ 0.

    A structure is frozen and hashable. Where it has no solution it raises a `ValueError` that
    says what to change. Of the host, only the diameters and the densities matter.
    """

    def __hash__(self) -> int: ...

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        """c[α, β, q] between the host's species."""

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        """c[β, q] between a single disk of this diameter and the host's species."""

    def densest(self, host: Host) -> float:
        """The packing fraction below which a host of this composition can be asked for."""

    def check(self, host: Host, *tracer_diameters: float) -> None:
        """Raise for what is known to be out of reach, quickly and without solving anything."""


def inverse_structure_factor(c: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """δ_αβ − √(n_α n_β) c_αβ as (q, α, β). It is positive definite in a stable fluid."""
    root = np.sqrt(densities)
    return np.eye(len(root)) - np.outer(root, root) * np.moveaxis(c, -1, 0)


def structure_factor(structure: Structure, q: np.ndarray, host: Host) -> np.ndarray:
    """S[α, β, q], which tends to δ_αβ."""
    inverse = inverse_structure_factor(structure.direct_correlation(q, host), host.densities)
    return np.moveaxis(np.linalg.inv(inverse), 0, -1)


def by_size(host: Host) -> tuple[Host, np.ndarray]:
    """The host with one passive species for each diameter, rising, and each species' place in it.

    Hosts with the same structure thus become equal, and share what is cached.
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
