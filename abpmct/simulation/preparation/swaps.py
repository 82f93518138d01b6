"""Swap Monte Carlo: two disks of different sizes trade places, if the larger one fits.

The choice of a pair does not depend on where the disks are, and a trade is its own reverse. So the
moves obey detailed balance, and leave the equilibrium of hard disks as it is.
"""

import numpy as np

from abpmct.runtime.compiling import inlined, jit
from abpmct.simulation.engine import randomness
from abpmct.simulation.engine.dynamics import PADDING
from abpmct.simulation.engine.neighbours import Neighbours, find_neighbours, nearest_image
from abpmct.simulation.engine.randomness import random_bits
from abpmct.simulation.preparation.population import LARGEST_SWAP_RATIO

#: A sweep tries so many trades for each disk that can trade.
TRIES = 4
_LOW_HALF, _HALF = np.uint64(2**32 - 1), np.uint64(32)


class Swaps:
    """Sweeps of trades among disks of these radii."""

    def __init__(self, radius: np.ndarray, box: float, seed: int) -> None:
        self.radius, self.box = radius + PADDING, box
        self._key = randomness.stream_keys(seed)[randomness.TRADES]
        by_size = np.argsort(radius, kind="stable")
        gaps = np.flatnonzero(radius[by_size[1:]] > LARGEST_SWAP_RATIO * radius[by_size[:-1]])
        #: The sets of disks that trade among themselves.
        self.groups = [g for g in np.split(by_size, gaps + 1) if radius[g[0]] < radius[g[-1]]]
        #: For each disk, the largest radius that can come to its place.
        self._largest = self.radius.copy()
        for group in self.groups:
            self._largest[group] = self.radius[group[-1]]

    def sweep(self, position: np.ndarray, step: int) -> np.ndarray:
        """For each disk, the disk whose place it takes. `step` chooses the random numbers."""
        near = find_neighbours(position, self._largest, self.box, 0.0)
        slot, radius = np.empty_like(near.disk), self.radius[near.disk]
        slot[near.disk] = np.arange(len(slot))
        distance, first = _distances(near), step * TRIES * len(slot)
        for group in self.groups:
            _trade(near, distance, radius, slot, group, self._key, first)
            first += TRIES * len(group)
        return near.disk[slot]


@jit
def _distances(near: Neighbours) -> np.ndarray:
    """The distance to each of `near.others`. Trades change the radii there, but not the places."""
    distance = np.empty(len(near.others))
    for i in range(len(near.disk)):
        for k in range(near.first[i], near.first[i + 1]):
            dx = nearest_image(near.anchor[near.others[k], 0] - near.anchor[i, 0], near.box)
            dy = nearest_image(near.anchor[near.others[k], 1] - near.anchor[i, 1], near.box)
            distance[k] = np.sqrt(dx * dx + dy * dy)
    return distance


@inlined
def _trade(
    near: Neighbours,
    distance: np.ndarray,
    radius: np.ndarray,
    slot: np.ndarray,
    group: np.ndarray,
    key: np.uint64,
    first: int,
) -> None:
    """Try trades within a group, which is in the order of size. `radius` is by slot."""
    size = np.uint64(len(group))
    for counter in range(first, first + TRIES * len(group)):
        bits = random_bits(key, counter)
        a, b = (bits >> _HALF) * size >> _HALF, (bits & _LOW_HALF) * size >> _HALF
        small, large = group[min(a, b)], group[max(a, b)]
        grows, shrinks = slot[small], slot[large]
        fits = True
        for k in range(near.first[grows], near.first[grows + 1]):
            other = near.others[k]
            fits &= (other == shrinks) | (distance[k] >= radius[shrinks] + radius[other])
        if fits:
            radius[grows], radius[shrinks] = radius[shrinks], radius[grows]
            slot[small], slot[large] = shrinks, grows
