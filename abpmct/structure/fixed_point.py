"""Anderson's acceleration of the iteration x → f(x)."""

from collections.abc import Callable

import numpy as np

MEMORY, DAMPING, MAX_ITERATIONS = 40, 0.5, 200


class NoFixedPoint(ArithmeticError):
    """The iteration did not converge."""


@np.errstate(all="ignore")  # an iteration that overflows is reported as such
def fixed_point(
    f: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float
) -> np.ndarray:
    """An x[row, column] near `start` at which f(x) − x is below `tolerance` times x.

    Each row is measured by its own largest element, but by no less than 1.
    """
    x, scale = start.ravel(), np.abs(f(start)).max(axis=1, initial=1).repeat(start.shape[1])
    # The changes from one iteration to the next: of the residual, and of the damped step's end.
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
