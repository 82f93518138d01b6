"""The passive glass transition, from the fixed-point equation of the long-time limits.

With S = R Rᵀ and f = R g Rᵀ the limits solve g = 1 − (1 + F[g])⁻¹, F = Rᵀ M[f] R / q⁴, as matrices
over species. Followed by its mean height, the branch of solutions turns back at the critical
packing fraction, where the equation's Jacobian is singular.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import gamma

from abpmct.errors import NumericalError
from abpmct.model import Disk, Host, Species
from abpmct.structure.base import Structure
from abpmct.theory.equations.mori_zwanzig import host_equation, tracer_equation
from abpmct.theory.kernel.grid import Grid, Statics

MAX_NEWTON_STEPS = 100
#: The packing fractions at which the structure is asked for are multiples of this.
DENSITY_STEP = 0.005


@dataclass(frozen=True)
class _Interpolated:
    """A structure whose c(q) is a cubic in φ, good to 1e-6, as integral equations are slow."""

    structure: Structure

    def __getattr__(self, name: str) -> Any:
        return getattr(self.structure, name)

    def direct_correlation(self, q: np.ndarray, host: Host) -> np.ndarray:
        x = host.packing_fraction / DENSITY_STEP
        top = min(math.floor(x) + 2, math.ceil(self.structure.densest(host) / DENSITY_STEP) - 1)
        multiples, c = range(top - 3, top + 1), np.zeros(())
        for multiple in multiples:
            weight = math.prod(
                (x - other) / (multiple - other) for other in multiples if other != multiple
            )
            if abs(weight) > 1e-12:
                nearby = replace(host, packing_fraction=multiple * DENSITY_STEP)
                c = c + weight * _direct_correlation(self.structure, q.tobytes(), nearby)
        return c


@lru_cache(maxsize=8)
def _direct_correlation(structure: Structure, q: bytes, host: Host) -> np.ndarray:
    return structure.direct_correlation(np.frombuffer(q), host)


class FixedPoint:
    """The equation at one density. Matrices are (pair of species, q), and g is at the nodes."""

    def __init__(self, structure: Structure, host: Host, grid: Grid) -> None:
        # Only the sizes and the fractions matter for the limits.
        species = (Species(diameter=one.diameter, fraction=one.fraction) for one in host.species)
        self.host = Host(host.packing_fraction, tuple(species))
        self.structure, self.grid = structure, grid
        smooth: Any = _Interpolated(structure)
        self.statics = Statics(smooth, self.host, grid)
        self.equation = host_equation(self.statics, 0)
        self.algebra = self.equation.algebra
        root = np.linalg.cholesky(np.moveaxis(self.statics.S, -1, 0))
        self._root, self._transposed = (
            root.transpose(*axes, 0).reshape(-1, len(root)).copy() for axes in ((1, 2), (2, 1))
        )
        self.one = self.algebra.identity(grid.nodes)

    def at(self, packing_fraction: float) -> "FixedPoint":
        host = replace(self.host, packing_fraction=packing_fraction)
        return FixedPoint(self.structure, host, self.grid)

    def product(self, left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
        return self.algebra.multiply(self.algebra.multiply(left, middle), right)

    def _F(self, g: np.ndarray) -> np.ndarray:
        """Evaluate F[g] at all wave numbers, the requested ones too."""
        whole = np.zeros_like(self._root)
        whole[:, : self.grid.nodes] = g
        m = self.equation.kernel(self.product(self._root, whole, self._transposed))
        return self.product(self._transposed, m, self._root) / self.grid.q**2

    def F(self, g: np.ndarray) -> np.ndarray:
        return self._F(g)[:, : self.grid.nodes]

    def residual(self, g: np.ndarray) -> np.ndarray:
        return self.one - self.algebra.invert(self.one + self.F(g)) - g

    def jacobian(self, g: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Give the residual's Jacobian. F is quadratic, so a central difference is exact."""
        rest = self.algebra.invert(self.one + self.F(g))

        def times(move: np.ndarray) -> np.ndarray:
            size = np.abs(move).max() or 1.0
            change = (self.F(g + move / size) - self.F(g - move / size)) * (size / 2)
            return self.product(rest, change, rest) - move

        return times

    def limit(self, g: np.ndarray) -> np.ndarray:
        """Give the long-time limit f at all wave numbers."""
        F = self._F(g)
        rest = self.algebra.invert(self.algebra.identity(F.shape[1]) + F)
        return self.product(self._root, self.algebra.multiply(F, rest), self._transposed)

    def glass(self, iterations: int, report: Callable[[], None]) -> np.ndarray | None:
        """Iterate from g = 1 to roughly the largest solution. Return None if none is found."""
        g = self.one.copy()
        for _ in range(iterations):
            report()
            g += (residual := self.residual(g))
            if g.max() < 0.1:
                break
            if np.abs(residual).max() < 1e-5:
                return g
        return None


@dataclass(frozen=True)
class CriticalPoint:
    equation: FixedPoint
    g: np.ndarray
    exponent_parameter: float

    @property
    def packing_fraction(self) -> float:
        return self.equation.host.packing_fraction

    def collective_limit(self) -> np.ndarray:
        """Give the critical f as (species, species', q), at the requested wave numbers."""
        f = self.equation.limit(self.g).reshape(self.equation.statics.S.shape)
        return f[..., self.equation.grid.requested]

    def tagged_limit(self, diameter: float) -> np.ndarray:
        """Iterate a passive tracer's limit at the requested q. It is NaN if that fails."""
        statics, grid = self.equation.statics, self.equation.grid
        column = self.equation.equation.column(self.equation.limit(self.g))
        kernel = tracer_equation(statics, Disk(), statics.tracer_C(diameter), 0).kernel
        beside_host, (tagged, m) = kernel.for_block(column[None]), np.ones((2, 1, len(grid.q)))
        for _ in range(100 * MAX_NEWTON_STEPS):
            beside_host.evaluate(tagged, 0, m)
            tagged, last = m / (grid.q**2 + m), tagged
            if np.abs(tagged - last)[:, :-1].max() < 1e-10:
                return tagged[0, grid.requested]
        return np.full(len(grid.extra), np.nan)


def exponents(exponent_parameter: float) -> tuple[float, float, float]:
    """Solve λ = Γ(1−a)² / Γ(1−2a) = Γ(1+b)² / Γ(1+2b) for a and b, and add γ = (1/a + 1/b)/2."""

    def excess(x: float) -> float:
        return gamma(1 + x) ** 2 / gamma(1 + 2 * x) - exponent_parameter

    a, b = -brentq(excess, -0.499, 0), brentq(excess, 0, 10)
    return a, b, 1 / (2 * a) + 1 / (2 * b)


class _BorderedSystem:
    """The equation linearized in g and φ, with one more row: the change of the height."""

    def __init__(self, equation: FixedPoint, g: np.ndarray, weights: np.ndarray) -> None:
        denser = equation.at(equation.host.packing_fraction + 1e-7)
        by_density = (denser.residual(g) - equation.residual(g)) / 1e-7
        jacobian = equation.jacobian(g)

        def times(move: np.ndarray) -> np.ndarray:
            of_g = move[:-1].reshape(g.shape)
            return np.append(jacobian(of_g) + by_density * move[-1], np.vdot(weights, of_g))

        self._matrix = LinearOperator((g.size + 1,) * 2, times, dtype=float)

    def solve(
        self, residual: np.ndarray, height: float, accuracy: float
    ) -> tuple[np.ndarray, float]:
        """Find the changes of g and φ that give these changes of the residual and the height."""
        move, _ = gmres(
            self._matrix, np.append(residual, height), rtol=accuracy, restart=200, maxiter=2
        )
        return move[:-1].reshape(residual.shape), float(move[-1])


def critical_point(
    equation: FixedPoint, g: np.ndarray, report: Callable[[], None]
) -> CriticalPoint:
    """Follow the branch from a nearby point to its turn, by secants on dφ/d(height)."""
    host = equation.host
    k = equation.grid.q[: equation.grid.nodes] * host.mean_diameter
    # The height is the same for any q_max. It is the large disks' arrest that makes the glass.
    weights = np.outer(np.diag(host.fractions * host.diameters**2), np.exp(-((k / 15) ** 2)))
    weights /= weights.sum()
    height, last = float(np.vdot(weights, g)), None
    for _ in range(MAX_NEWTON_STEPS):
        report()
        linear = _BorderedSystem(equation, g, weights)
        for _ in range(MAX_NEWTON_STEPS):
            off = equation.residual(g), float(np.vdot(weights, g)) - height
            if not max(np.abs(off[0]).max(), abs(off[1])) > 1e-11:
                break
            of_g, of_density = linear.solve(*off, 1e-3)
            g, equation = g - of_g, equation.at(equation.host.packing_fraction - of_density)
        linear = _BorderedSystem(equation, g, weights)
        tangent, slope = linear.solve(0 * g, 1.0, 1e-9)
        move = -1e-3
        if last is not None:
            curvature = (slope - last[1]) / (height - last[0])
            # Where the branch bends the wrong way, its turn is still some way down.
            move = float(np.clip(-slope / max(curvature, 1e-12), -0.02, 0.02))
        if abs(move) < 1e-7:
            return CriticalPoint(equation, g, _exponent_parameter(equation, g, tangent, linear))
        last, height = (height, slope), height + move
        g, equation = g + move * tangent, equation.at(equation.host.packing_fraction + move * slope)
    raise NumericalError(f"the critical point was not found in {MAX_NEWTON_STEPS} iterations")


def _exponent_parameter(
    equation: FixedPoint, g: np.ndarray, tangent: np.ndarray, linear: _BorderedSystem
) -> float:
    """Give λ. At the turn, the change of φ that a residual calls for is its critical part."""
    rest = equation.one - g
    of_kernel = equation.product(rest, equation.F(tangent), rest)
    of_fraction = equation.product(tangent, equation.algebra.invert(rest), tangent)
    return linear.solve(of_kernel, 0.0, 1e-9)[1] / linear.solve(of_fraction, 0.0, 1e-9)[1]
