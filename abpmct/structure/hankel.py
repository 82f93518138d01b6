"""Fourier transforms in the plane of radial functions that jump where two disks touch."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

#: How far h(r) reaches in the densest fluid, in wavelengths of the peaks of S(q).
WAVELENGTHS = 100.0
#: Gauss's rule needs a quarter of a node for each radian of its integrand's phase, and a margin.
NODES_PER_RADIAN, SPARE_NODES, PANEL_RADIANS = 0.27, 3, 150.0


class GaussRule(NamedTuple):
    """A quadrature rule: ∫ x f(x) dx ≈ Σ weights · f(nodes), up to a constant factor."""

    nodes: np.ndarray
    weights: np.ndarray

    def transform(self, f: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Compute ∫ x f[…, x] J0(x y) dx, in pieces that bound the memory."""
        pieces = np.array_split(y, 1 + len(self.nodes) * len(y) // 2**20)
        tables = (scipy.special.j0(np.outer(self.nodes, piece)) for piece in pieces)
        return np.concatenate([(f * self.weights) @ table for table in tables], axis=-1)


@lru_cache(maxsize=256)
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    return scipy.special.roots_sh_legendre(count)


def _on_panels(panels: Iterable[tuple[float, float, float]]) -> GaussRule:
    """Make a rule from each panel's start, its end and the integrand's highest frequency on it."""
    nodes, weights = [], []
    for start, end, frequency in panels:
        x, w = _gauss(SPARE_NODES + math.ceil(NODES_PER_RADIAN * (end - start) * frequency))
        nodes.append(start + (end - start) * x)
        weights.append((end - start) * w * nodes[-1])
    return GaussRule(np.concatenate(nodes), np.concatenate(weights))


@dataclass(frozen=True)
class HankelTransform:
    """Transforms of one function for each pair of disks, between nodes that all pairs share."""

    #: These are the distances at which the disks of each pair touch.
    contacts: tuple[float, ...]
    #: How far the functions of r reach beyond the largest contact distance.
    reach: float
    #: The transform back to r fades out between half of this wave number and all of it.
    highest_q: float
    #: The host's largest diameter, which sets the narrowest peak in q.
    diameter: float

    def radii_for(self, highest_q: float) -> GaussRule:
        """Make the rule for ∫ d²r, on panels that end at each contact distance."""
        edges = sorted({0.0, *self.contacts, max(self.contacts) + self.reach})
        r, weights = _on_panels((a, b, 1.2 * highest_q) for a, b in pairwise(edges))
        return GaussRule(r, 2 * np.pi * weights)

    @cached_property
    def radii(self) -> GaussRule:
        return self.radii_for(self.highest_q)

    @cached_property
    def wave_numbers(self) -> GaussRule:
        """This is the rule for ∫ d²q/(2π)². It is finest at the first, narrowest peak of S(q)."""
        panels, start = [], 0.0
        while start < self.highest_q:
            wavelength = self.diameter / max(start * self.diameter / 7, 1)
            frequency = 3 * max(self.contacts) + self.reach + WAVELENGTHS * wavelength
            panels.append((start, start := start + PANEL_RADIANS / frequency, frequency))
        q, weights = _on_panels(panels)
        fading = scipy.special.erfc(12 * (q / self.highest_q - 0.7)) / 2
        return GaussRule(q, fading * weights / (2 * np.pi))

    def to_q(self, f: np.ndarray) -> np.ndarray:
        """Transform f[pair, r] to f[pair, q]."""
        return (f * self.radii.weights) @ _bessel(self)[0]

    def to_r(self, f: np.ndarray) -> np.ndarray:
        """Transform f[pair, q] to f[pair, r], with the value at contact in a last column."""
        weighted, (on_nodes, at_contact) = f * self.wave_numbers.weights, _bessel(self)
        return np.column_stack([weighted @ on_nodes.T, np.vecdot(weighted, at_contact)])


@lru_cache(maxsize=2)
def _bessel(hankel: HankelTransform) -> tuple[np.ndarray, ...]:
    q = hankel.wave_numbers.nodes
    return tuple(scipy.special.j0(np.outer(r, q)) for r in (hankel.radii.nodes, hankel.contacts))
