"""Anderson mixing of the kernel, with secants that are kept from one time step to the next."""

from typing import NamedTuple, Self

import numpy as np

from abpmct.runtime.compiling import jitable
from abpmct.theory.stepping.matrices import copy, subtract

SECANTS = 8


class Secants(NamedTuple):
    """Recent changes of the iteration's residual, and those of the kernel that went with them."""

    residual: np.ndarray
    kernel: np.ndarray
    gram: np.ndarray
    seen: np.ndarray  # how many there have been
    last_residual: np.ndarray
    last_kernel: np.ndarray

    @classmethod
    def empty(cls, residual_size: int, kernel_size: int) -> Self:
        residual, kernel = (np.zeros((SECANTS + 1, size)) for size in (residual_size, kernel_size))
        gram = np.zeros((SECANTS, SECANTS))
        return cls(residual[1:], kernel[1:], gram, np.zeros(1, int), residual[0], kernel[0])


@jitable
def remember(secants: Secants, residual: np.ndarray, kernel: np.ndarray, same_step: bool) -> None:
    """Two iterations of the same step give a secant, which takes the place of the oldest."""
    if same_step:
        slot = secants.seen[0] % SECANTS
        secants.seen[0] += 1
        new = secants.residual[slot]
        subtract(residual, secants.last_residual, new)
        subtract(kernel, secants.last_kernel, secants.kernel[slot])
        for other in range(min(secants.seen[0], SECANTS)):
            overlap = np.dot(new, secants.residual[other])
            secants.gram[slot, other] = secants.gram[other, slot] = overlap
    copy(residual, secants.last_residual)
    copy(kernel, secants.last_kernel)


@jitable
def mix(secants: Secants, residual: np.ndarray, kernel: np.ndarray) -> None:
    """Correct `kernel` by the secants that together best cancel `residual`."""
    used = min(secants.seen[0], SECANTS)
    system = np.empty((used, used + 1))
    for a in range(used):
        for b in range(used):
            system[a, b] = secants.gram[a, b]
        system[a, a] = system[a, a] * (1 + 1e-8) + 1e-300
        system[a, used] = np.dot(secants.residual[a], residual)
    for a in range(used):
        for b in range(used):
            if b != a:
                factor = system[b, a] / system[a, a]
                for c in range(used + 1):
                    system[b, c] -= factor * system[a, c]
    for a in range(used):
        share, x = system[a, used] / system[a, a], secants.kernel[a]
        for n in range(len(kernel)):
            kernel[n] -= share * x[n]
