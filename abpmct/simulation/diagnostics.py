"""Whether a run can be trusted: has it ordered, and has it had the time to relax?"""

import math

import numpy as np
from scipy.spatial import KDTree

from abpmct.simulation.fourier import DIRECTIONS, add_tagged
from abpmct.simulation.plan import PEAK


def bond_order(position: np.ndarray, box: float) -> tuple[float, float]:
    """|⟨ψ6⟩| and ⟨|ψ6|⟩, where a disk's ψ6 is the mean of exp(6iθ) over its six nearest."""
    # Twice, because a tiny negative number modulo the box rounds to the box.
    points = position.T % box % box
    nearest = KDTree(points, boxsize=box).query(points, k=range(2, 8))[1]
    bonds = points[nearest] - points[:, None]
    x, y = (bonds - box * np.rint(bonds / box)).transpose(2, 0, 1)
    squared = x * x + y * y
    cos2, sin2 = (x * x - y * y) / squared, 2 * x * y / squared
    real = (cos2 * (4 * cos2 * cos2 - 3)).mean(axis=1)
    imaginary = (sin2 * (3 - 4 * sin2 * sin2)).mean(axis=1)
    whole = math.sqrt(real.mean() * real.mean() + imaginary.mean() * imaginary.mean())
    return whole, float(np.sqrt(real * real + imaginary * imaginary).mean())


def memory(before: np.ndarray, after: np.ndarray) -> float:
    """The tagged correlator of all disks at the peak of S(q), less their common drift.

    It is under 1/e if the two configurations are more than a relaxation time apart.
    """
    moved = np.zeros((3, before.shape[1]))
    moved[:2] = after - before
    moved -= moved.mean(axis=1, keepdims=True)
    sums = np.zeros((2, 1))
    add_tagged(np.zeros_like(moved), moved, np.array([PEAK]), 0, sums)
    return float(sums[0, 0]) / (DIRECTIONS * moved.shape[1])
