"""The closures of the Ornstein–Zernike equation. Each gives g(r) outside the core from γ."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
import scipy

from abpmct.model import Host


class ClosureRelation(Hashable, Protocol):
    title: ClassVar[str]
    #: How far c(r) reaches beyond contact, in the host's largest diameter.
    reach: ClassVar[float]

    def fitted(self, contact_gamma: np.ndarray, host: Host) -> "ClosureRelation":
        """Return the closure with its parameter, if it has one, set from γ[α, β] at contact."""

    def g(self, gamma: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class PercusYevick:
    title: ClassVar[str] = "Percus–Yevick"
    reach: ClassVar[float] = 0.0

    def fitted(self, contact_gamma: np.ndarray, host: Host) -> ClosureRelation:
        return self

    def g(self, gamma: np.ndarray) -> np.ndarray:
        return 1 + gamma


@dataclass(frozen=True)
class ModifiedHypernettedChain:
    """The closure with Verlet's bridge function, whose α is fitted to the known pressure."""

    title: ClassVar[str] = "modified hypernetted-chain"
    reach: ClassVar[float] = 5.0

    alpha: float = 0.8

    def fitted(self, contact_gamma: np.ndarray, host: Host) -> ClosureRelation:
        weights, wanted = virial_weights(host), compressibility_factor(host) - 1

        def excess(alpha: float) -> float:
            return np.vdot(weights, ModifiedHypernettedChain(alpha).g(contact_gamma)) - wanted

        # In a thin gas α acts only at the order φ³, too little to meet the pressure or to matter.
        least, most = 0.2, 5.0
        if not excess(least) < 0:
            return ModifiedHypernettedChain(least)
        if not excess(most) > 0:
            return ModifiedHypernettedChain(most)
        return ModifiedHypernettedChain(scipy.optimize.brentq(excess, least, most, xtol=1e-15))

    def g(self, gamma: np.ndarray) -> np.ndarray:
        return np.exp(gamma - gamma**2 / (2 + 2 * self.alpha * np.maximum(gamma, 0)))


def virial_weights(host: Host) -> np.ndarray:
    """Compute the w[α, β] with which βP/n = 1 + Σ w g(contact)."""
    contacts = np.add.outer(host.diameters, host.diameters) / 2
    return np.pi / 2 * np.outer(host.densities, host.fractions) * contacts**2


def compressibility_factor(host: Host) -> float:
    """Compute Henderson's βP/n for one size, carried over to a mixture by m = ⟨d⟩²/⟨d²⟩."""
    eta, x, d = host.packing_fraction, host.fractions, host.diameters
    one_size = (1 + eta**2 / 8) / (1 - eta) ** 2 - 0.043 * eta**4 / (1 - eta) ** 3
    m = (x @ d) ** 2 / (x @ d**2)
    return m * one_size + (1 - m) / (1 - eta)
