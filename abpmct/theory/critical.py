"""The passive glass transition, from the fixed-point equation of the long-time limits.

With g = f / S the limits solve g / (1 − g) = F[g], F = S M[S g] / q⁴. Followed by its mean height,
the branch of solutions turns back at the critical packing fraction, where the equation's Jacobian
is singular.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import gamma

from abpmct.structure.base import Structure
from abpmct.theory.equation import equation
from abpmct.theory.grid import Grid
from abpmct.theory.problem import Fluid
from abpmct.theory.vertices import Motion

PASSIVE = Motion(0.0, 0.0)
MAX_ITERATIONS = 100


class Functional:
    """F[g] at one density, as a function of g on the grid proper."""

    def __init__(self, structure: Structure, packing_fraction: float, grid: Grid) -> None:
        self.statics = Fluid(structure, packing_fraction).statics(grid)
        self.kernel, self.grid = equation(0, self.statics, PASSIVE).kernel, grid

    def everywhere(self, g: np.ndarray) -> np.ndarray:
        """F at all wave numbers, the requested ones too."""
        f = np.zeros((1, len(self.grid.q)))
        f[0, : len(g)] = g * self.statics.S[: len(g)]
        return self.kernel(f)[0] * self.statics.S / self.grid.q**2

    def __call__(self, g: np.ndarray) -> np.ndarray:
        return self.everywhere(g)[: len(g)]

    def residual(self, g: np.ndarray) -> np.ndarray:
        F = self(g)
        return F / (1 + F) - g

    def jacobian(self, g: np.ndarray) -> np.ndarray:
        """Of the residual. F is quadratic, so a forward difference errs by `step` alone."""
        F, step = self(g), 1e-7
        derivative = np.array([self(g + move) - F for move in step * np.eye(len(g))]).T / step
        return derivative / (1 + F[:, None]) ** 2 - np.eye(len(g))


@dataclass(frozen=True)
class CriticalPoint:
    packing_fraction: float
    functional: Functional
    g: np.ndarray
    exponent_parameter: float

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The collective and the tagged long-time limit at the requested wave numbers."""
        statics, grid = self.functional.statics, self.functional.grid
        F = self.functional.everywhere(self.g)
        f = statics.S * F / (1 + F)
        kernel = equation(0, statics, PASSIVE, PASSIVE).kernel
        tagged = np.ones((1, len(grid.q)))
        for _ in range(100 * MAX_ITERATIONS):
            m = kernel(tagged, f[None, : grid.nodes])
            tagged, last = m / (grid.q**2 + m), tagged
            if np.abs(tagged - last).max() < 1e-10:
                return f[grid.requested], tagged[0, grid.requested]
        raise RuntimeError("the tagged particle's critical long-time limit did not converge")


def exponents(exponent_parameter: float) -> tuple[float, float, float]:
    """a, b and γ from λ = Γ(1−a)² / Γ(1−2a) = Γ(1+b)² / Γ(1+2b) and γ = 1/(2a) + 1/(2b)."""

    def excess(x: float) -> float:
        return gamma(1 + x) ** 2 / gamma(1 + 2 * x) - exponent_parameter

    a, b = -brentq(excess, -0.499, 0), brentq(excess, 0, 10)
    return a, b, 1 / (2 * a) + 1 / (2 * b)


def first_glass(
    structure: Structure, grid: Grid, highest: float
) -> tuple[float, np.ndarray] | None:
    """A density a little above the transition with its g, by plain iteration from g = 1."""
    for packing_fraction in np.arange(0.66, highest, 0.005).tolist():
        functional, g = Functional(structure, packing_fraction, grid), np.ones(grid.nodes)
        for _ in range(2 * MAX_ITERATIONS):
            g += (residual := functional.residual(g))
            if g.max() < 0.1:
                break
            if np.abs(residual).max() < 1e-5:
                return packing_fraction, g
    return None


def critical_point(
    structure: Structure,
    grid: Grid,
    packing_fraction: float,
    g: np.ndarray,
    tick: Callable[[], None],
) -> CriticalPoint:
    """Follow the branch from a nearby point to its turn, by secants on dφ/d(height)."""
    weights = np.exp(-((grid.q[: grid.nodes] / 15) ** 2))  # the height is the same for any q_max
    weights /= weights.sum()
    height, last = float(weights @ g), None
    for _ in range(MAX_ITERATIONS):
        tick()
        functional = Functional(structure, packing_fraction, grid)
        denser = Functional(structure, packing_fraction + 1e-7, grid)
        by_density = (denser.residual(g) - functional.residual(g)) / 1e-7
        inverse = np.linalg.inv(
            np.block([[functional.jacobian(g), by_density[:, None]], [weights, np.zeros(1)]])
        )
        # The last column is the branch's tangent; at the turn the last row is the left null vector.
        tangent, slope = inverse[:-1, -1], inverse[-1, -1]
        if last is None:
            move = -1e-3
        else:
            move = float(np.clip(-slope * (height - last[0]) / (slope - last[1]), -0.02, 0.02))
        if abs(move) < 1e-7:
            left = inverse[-1, :-1] * (1 - g) ** 2
            parameter = left @ functional(tangent) / (left @ (tangent**2 / (1 - g) ** 3))
            return CriticalPoint(packing_fraction, functional, g, float(parameter))
        if np.abs(functional.residual(g)).max() < 1e-9:
            last, height = (height, slope), height + move
        for _ in range(MAX_ITERATIONS):
            residual = Functional(structure, packing_fraction, grid).residual(g)
            correction = inverse @ np.append(residual, weights @ g - height)
            g, packing_fraction = g - correction[:-1], packing_fraction - float(correction[-1])
            if not np.abs(correction).max() > 1e-11:
                break
    raise RuntimeError(f"the critical point was not found in {MAX_ITERATIONS} iterations")
