"""Hard disks of any sizes from the Ornstein–Zernike equation, h = c + c n h, and a closure.

The unknown is γ = h − c, which is continuous at contact. Inside the core g = 0, and outside the
closure gives g from γ; either way c = g − 1 − γ. A tracer is a species of zero density.
"""

import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from abpmct.errors import InputError, NumericalError
from abpmct.model import Host
from abpmct.structure.base import TooDense, by_size, inverse_structure_factor
from abpmct.structure.closures import ClosureRelation, PercusYevick
from abpmct.structure.hankel import HankelTransform

#: Beyond this the solutions of one size end, or S(q) grows sharper than the nodes resolve.
DENSEST = 0.8
MAX_SIZES = 24
#: A density is reached over these, so that its solution never depends on what was asked before.
LADDER = (0.0, 0.2, 0.35, 0.47, 0.56, 0.62, 0.67, 0.7, 0.73, 0.75, 0.77, 0.78, 0.79)
#: How often a step that fails is split. Very unequal sizes need shorter ones.
HALVINGS = 3
#: The residual on the ladder, and at the end, where the glass line takes differences in φ.
ROUGH, EXACT = 1e-6, 1e-12
#: The highest wave number times the smallest diameter. γ(r) has kinks that far from contact,
#: which must not be blurred into it. Those of disks that are very much the smallest are weak.
RESOLUTION, RESOLVED_RATIO = 80.0, 8.0

#: Anderson's iteration remembers so many steps, damps them so much, and stops after so many.
MEMORY, DAMPING, MAX_ITERATIONS = 40, 0.5, 200


@dataclass(frozen=True)
class OrnsteinZernike:
    """The `Structure` that solves the Ornstein–Zernike equation with this closure."""

    closure: ClosureRelation

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        self.check(host)
        sizes, index = by_size(host)
        c = _solve_host(self.closure, sizes).direct_correlation(q)
        return c[_pair_numbers(len(sizes.species))[np.ix_(index, index)]]

    def tracer_direct_correlation(self, q: np.ndarray, host: Host, diameter: float) -> np.ndarray:
        if len(alike := np.flatnonzero(host.diameters == diameter)):
            return self.direct_correlation(q, host)[alike[0]]
        self.check(host)
        sizes, index = by_size(host)
        return _solve_tracer(self.closure, sizes, diameter).direct_correlation(q)[index]

    def contact_values(self, host: Host) -> np.ndarray:
        """Return g[α, β] of two disks that touch."""
        self.check(host)
        sizes, index = by_size(host)
        solved = _solve_host(self.closure, sizes)
        g = solved.closure.g(solved.gamma[:, -1])
        return g[_pair_numbers(len(sizes.species))[np.ix_(index, index)]]

    def densest(self, host: Host) -> float:
        return DENSEST

    def check(self, host: Host, *tracer_diameters: float) -> None:
        if (count := len(set(host.diameters))) > MAX_SIZES:
            raise InputError(
                f"the host has {count} sizes and the limit of the {self.closure.title} equation "
                f"is {MAX_SIZES}; use fewer species or lower particles.classes"
            )
        if host.packing_fraction >= DENSEST:
            reason = f"beyond which the {self.closure.title} equation has no solution to rely on"
            raise TooDense.beyond(DENSEST, host, reason)


@dataclass(frozen=True, eq=False)
class PairCorrelations:
    """The functions of r and q that follow from γ(r), for some pairs of disks."""

    hankel: HankelTransform
    closure: ClosureRelation
    #: It has the axes (pair, r), with the value at contact in a last column.
    gamma: np.ndarray
    #: It has the axes (pair, q).
    gamma_of_q: np.ndarray

    def direct_correlation(self, q: np.ndarray) -> np.ndarray:
        """Return c[pair, q]. Wave numbers beyond the last node get finer radii of their own."""
        hankel, c = self.hankel, np.empty((len(self.gamma), len(q)))
        doublings = np.ceil(np.log2(np.maximum(q / hankel.highest_q, 1)))
        for count in np.unique(doublings):
            radii, gamma = hankel.radii, self.gamma[:, :-1]
            if count:
                radii = hankel.radii_for(2**count * hankel.highest_q)
                gamma = hankel.wave_numbers.transform(self.gamma_of_q, radii.nodes)
            of_r = _closed(self.closure, gamma, radii.nodes, hankel)
            c[:, doublings == count] = radii.transform(of_r, q[doublings == count])
        return c


def _closed(
    closure: ClosureRelation, gamma: np.ndarray, r: np.ndarray, hankel: HankelTransform
) -> np.ndarray:
    """Apply the closure, which gives c[pair, r] from γ[pair, r]."""
    outside = r > np.array(hankel.contacts)[:, None]
    return outside * closure.g(outside * gamma) - 1 - gamma


def _hankel(
    contacts: np.ndarray, smallest: float, closure: ClosureRelation, host: Host
) -> HankelTransform:
    largest = host.diameters.max()
    highest_q = RESOLUTION / max(smallest, largest / RESOLVED_RATIO)
    return HankelTransform(tuple(contacts.tolist()), closure.reach * largest, highest_q, largest)


@lru_cache(maxsize=32)
def _pair_numbers(count: int) -> np.ndarray:
    """Tabulate where the pair (α, β) stands among those with α ≤ β."""
    rows, columns = np.triu_indices(count)
    numbers = np.empty((count, count), int)
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


@dataclass(frozen=True)
class HostEquation:
    """The iteration of γ(r) for the pairs α ≤ β of a host whose species all differ in size."""

    closure: ClosureRelation
    host: Host

    @cached_property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.triu_indices(len(self.host.species))

    @cached_property
    def hankel(self) -> HankelTransform:
        d, (rows, columns) = self.host.diameters, self.pairs
        return _hankel((d[rows] + d[columns]) / 2, d.min(), self.closure, self.host)

    def _transformed(self, gamma: np.ndarray) -> tuple[ClosureRelation, np.ndarray, np.ndarray]:
        """Return the closure for this γ(r), and the c[α, β, q] and γ[pair, q] that follow."""
        numbers, n = _pair_numbers(len(self.host.species)), self.host.densities
        closure = self.closure.fitted(gamma[numbers, -1], self.host)
        c = self.hankel.to_q(_closed(closure, gamma[:, :-1], self.hankel.radii.nodes, self.hankel))
        h = total_correlation(c[numbers], n)
        return closure, c[numbers], h[self.pairs] - c

    def solve(self, start: np.ndarray, tolerance: float) -> PairCorrelations:
        gamma = fixed_point(lambda x: self.hankel.to_r(self._transformed(x)[2]), start, tolerance)
        closure, c, gamma_of_q = self._transformed(gamma)
        if np.linalg.eigvalsh(inverse_structure_factor(c, self.host.densities)).min() <= 0:
            raise NoFixedPoint("its structure factor is not positive")
        return PairCorrelations(self.hankel, closure, gamma, gamma_of_q)


def total_correlation(c: np.ndarray, densities: np.ndarray) -> np.ndarray:
    """Compute h[α, β, q] = (1 − c n)⁻¹ c."""
    c = np.moveaxis(c, -1, 0)
    return np.moveaxis(np.linalg.solve(np.eye(len(densities)) - c * densities, c), 0, -1)


def _continued(
    closure: ClosureRelation,
    host: Host,
    known: dict[float, np.ndarray],
    tolerance: float,
    halvings: int,
) -> PairCorrelations:
    """Start on the line through the last two γ(r) that are `known`, by their densities."""
    below = list(known)[-2:]
    start = known[below[-1]]
    if len(below) == 2:
        low, high, here = (eta / (1 - eta) ** 2 for eta in (*below, host.packing_fraction))
        start = start + (start - known[below[0]]) * (here - high) / (high - low)
    try:
        return HostEquation(closure, host).solve(start, tolerance)
    except NoFixedPoint:
        if not halvings:
            raise
    middle = replace(host, packing_fraction=(below[-1] + host.packing_fraction) / 2)
    nearer = {
        middle.packing_fraction: _continued(closure, middle, known, ROUGH, halvings - 1).gamma
    }
    return _continued(closure, host, known | nearer, tolerance, halvings - 1)


def _from_below(closure: ClosureRelation, host: Host, tolerance: float) -> PairCorrelations:
    rungs = LADDER[: bisect.bisect_left(LADDER, host.packing_fraction)][-2:]
    known = {rung: _rung(closure, replace(host, packing_fraction=rung)) for rung in rungs}
    return _continued(closure, host, known, tolerance, HALVINGS)


@lru_cache(maxsize=32)
def _rung(closure: ClosureRelation, host: Host) -> np.ndarray:
    """Solve roughly for γ(r) at one of the densities of `LADDER`."""
    if host.packing_fraction > 0:
        return _from_below(closure, host, ROUGH).gamma
    hankel = HostEquation(closure, host).hankel
    return np.zeros((len(hankel.contacts), len(hankel.radii.nodes) + 1))


@lru_cache(maxsize=32)
def _solve_host(closure: ClosureRelation, host: Host) -> PairCorrelations:
    try:
        return _from_below(closure, host, EXACT)
    except NoFixedPoint as error:
        raise NumericalError(
            f"no solution of the {closure.title} equation was found for this host at "
            f"packing_fraction {host.packing_fraction:g} ({error}); lower packing_fraction, or "
            "choose another structure.model"
        ) from None


@lru_cache(maxsize=32)
def _solve_tracer(closure: ClosureRelation, host: Host, diameter: float) -> PairCorrelations:
    """Solve γ_sβ = Σ c_sα n_α h_αβ, in which the host's h and its closure are given."""
    d, n, solved = host.diameters, host.densities, _solve_host(closure, host)
    hankel = _hankel((diameter + d) / 2, min(diameter, d.min()), closure, host)
    c = solved.direct_correlation(hankel.wave_numbers.nodes)[_pair_numbers(len(d))]
    response = n[:, None, None] * total_correlation(c, n)

    def gamma_of_q(gamma: np.ndarray, closure: ClosureRelation) -> np.ndarray:
        own = hankel.to_q(_closed(closure, gamma[:, :-1], hankel.radii.nodes, hankel))
        return np.einsum("aq,abq->bq", own, response)

    def iterated(gamma: np.ndarray, closure: ClosureRelation, tolerance: float) -> np.ndarray:
        return fixed_point(lambda x: hankel.to_r(gamma_of_q(x, closure)), gamma, tolerance)

    try:
        # The linear closure needs no good start, and gives one.
        gamma = iterated(np.zeros((len(d), len(hankel.radii.nodes) + 1)), PercusYevick(), 1e-3)
        gamma = iterated(iterated(gamma, solved.closure, ROUGH), solved.closure, EXACT)
    except NoFixedPoint as error:
        raise NumericalError(
            f"no solution of the {closure.title} equation was found for a tracer of diameter "
            f"{diameter:g} at packing_fraction {host.packing_fraction:g} ({error}); lower either, "
            "or choose another structure.model"
        ) from None
    return PairCorrelations(hankel, solved.closure, gamma, gamma_of_q(gamma, solved.closure))


class NoFixedPoint(NumericalError):
    """The iteration did not converge."""


@np.errstate(all="ignore")  # An iteration that overflows is reported as such.
def fixed_point(
    f: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float
) -> np.ndarray:
    """Find x = f(x) near `start` by Anderson's iteration, to within `tolerance` times x.

    Each row of x is measured by its own largest element, but by no less than 1.
    """
    x, scale = start.ravel(), np.abs(f(start)).max(axis=1, initial=1).repeat(start.shape[1])
    # These hold how the residual and the damped step's end change between iterations.
    changes, moves = np.empty((2, MEMORY, len(x)))
    products, before = np.zeros((MEMORY, MEMORY)), None
    for iteration in range(MAX_ITERATIONS):
        residual = (f(x.reshape(start.shape)).ravel() - x) / scale
        error = np.abs(residual).max()
        if error < tolerance:
            return x.reshape(start.shape)
        if not error < 1e6:
            break
        x = damped = x + DAMPING * scale * residual
        if before is not None:
            slot, known = (iteration - 1) % MEMORY, min(iteration, MEMORY)
            size = np.linalg.norm(residual - before[0])
            changes[slot], moves[slot] = (residual - before[0]) / size, (damped - before[1]) / size
            products[slot, :known] = products[:known, slot] = changes[:known] @ changes[slot]
            normal = products[:known, :known] + 1e-14 * np.eye(known)
            x = damped - np.linalg.solve(normal, changes[:known] @ residual) @ moves[:known]
        before = residual, damped
    raise NoFixedPoint(f"its residual is {error:.1e} after {iteration + 1} iterations")
