"""A first configuration: random places, pushed apart until no two disks overlap."""

import math
from collections.abc import Callable

import numpy as np

from abpmct.errors import NumericalError
from abpmct.runtime.compiling import inlined
from abpmct.simulation.engine import randomness
from abpmct.simulation.engine.neighbours import Neighbours, find_neighbours, nearest_image
from abpmct.simulation.preparation.population import compressibility

#: The soft disks are larger than the hard ones, so that those come free in finite time.
SWELLING = 1e-3
#: The lists are renewed when a disk has moved so far. Both lengths are in mean diameters.
REACH = 0.2
ATTEMPTS = 50
ITERATIONS = 50_000


@inlined
def _repel(position: np.ndarray, near: Neighbours, force: np.ndarray) -> float:
    """Add the harmonic forces between overlapping disks. Returns the deepest overlap."""
    deepest = 0.0
    for p in range(len(near.pairs)):
        i, j = near.disk[near.pairs[p, 0]], near.disk[near.pairs[p, 1]]
        dx = nearest_image(position[0, j] - position[0, i], near.box)
        dy = nearest_image(position[1, j] - position[1, i], near.box)
        distance = math.sqrt(dx * dx + dy * dy)
        overlap = max(near.radius[near.pairs[p, 0]] + near.radius[near.pairs[p, 1]] - distance, 0.0)
        deepest = max(deepest, overlap)
        force[0, i] -= overlap / distance * dx
        force[1, i] -= overlap / distance * dy
        force[0, j] += overlap / distance * dx
        force[1, j] += overlap / distance * dy
    return deepest


def _relax(position: np.ndarray, radius: np.ndarray, box: float, tick: Callable[[], None]) -> bool:
    """Minimize the repulsion in place by FIRE (Bitzek et al. 2006). False if the disks jam."""
    velocity, anchor = np.zeros_like(position), np.full_like(position, np.inf)
    swelling, reach = 2 * radius.mean() * SWELLING, 2 * radius.mean() * REACH
    # A large disk has many contacts, which would make it swing faster than the steps can follow.
    lightness = np.minimum(2 * np.median(radius) / radius, 1)
    step, mixing, downhill = 0.1, 0.1, 0
    for _ in range(ITERATIONS):
        tick()
        if ((position - anchor) ** 2).sum(axis=0).max() > reach * reach:
            near, anchor = find_neighbours(position, radius + swelling, box, reach), position.copy()
        force = np.zeros_like(position)
        if _repel(position, near, force) < swelling:
            return True
        # Sums, not dot products: BLAS rounds differently from one processor to the next.
        strength = math.sqrt((force * force).sum())
        if strength < 1e-9:
            return False
        if (force * velocity).sum() >= 0:
            speed = math.sqrt((velocity * velocity).sum())
            velocity += mixing * (speed / strength * force - velocity)
            downhill += 1
            if downhill > 5:
                step, mixing = min(1.1 * step, 0.5), 0.99 * mixing
        else:
            velocity[:] = 0
            step, mixing, downhill = step / 2, 0.1, 0
        velocity += step * lightness * force
        position += step * velocity
    return False


def _scatter(area: np.ndarray, box: float, uniform: np.ndarray) -> np.ndarray:
    """Random places with the fluid's weak long waves of density, from (3, disk) random numbers.

    Independent places have S(0) = 1, and on the scale of the box that takes very long to decay. So
    only the fraction S(0) is placed like that. The others fill strips in a random order, each
    somewhere in a share of the length that is proportional to its area.
    """
    position = box * uniform[:2]
    shuffled = np.argsort(uniform[2], kind="stable")
    even = shuffled[round(len(area) * compressibility(area.sum() / (box * box))) :]
    if len(even):
        strips, ends = round(math.sqrt(len(even))), np.cumsum(area[even])
        strip, along = np.divmod((ends - area[even] * uniform[0, even]) * (strips / ends[-1]), 1)
        position[:, even] = box * along, box * (strip + uniform[1, even]) / strips
    return position


def pack(radius: np.ndarray, box: float, seed: int, tick: Callable[[], None]) -> np.ndarray:
    """Find positions without overlaps. `tick` is called often, and may raise to stop."""
    key = randomness.stream_keys(seed)[randomness.PLACES]
    uniform = np.empty((3, len(radius)))
    # Small systems jam at densities that scatter widely, so for them another try is worthwhile.
    for attempt in range(max(2, min(ATTEMPTS, 10_000 // len(radius)))):
        randomness.fill_uniform(key, attempt * uniform.size, uniform.reshape(-1))
        position = _scatter(math.pi * radius * radius, box, uniform)
        if _relax(position, radius, box, tick):
            return position
    raise NumericalError(
        f"the {len(radius)} disks jammed before their overlaps were gone; "
        "lower packing_fraction or raise particles.count"
    )
