"""The wave vectors of the periodic box that stand for each wave number."""

import math
from typing import NamedTuple

import numpy as np

#: A shell reaches this far to either side of q, or else to the nearest vectors.
HALF_WIDTH = 0.05
#: No vector stands for a q that it misses by more than this fraction.
LARGEST_MISS = 0.2
#: Vectors are shared out among the wave numbers, within the bounds on each shell.
VECTORS, FEWEST, MOST = 448, 8, 64


class Shells(NamedTuple):
    """Vectors of one half plane, as k and −k give the same information."""

    kx: np.ndarray
    ky: np.ndarray
    #: For each vector, the index of its wave number.
    shell: np.ndarray
    #: For each wave number, the number of its vectors and their mean length (NaN if none).
    size: np.ndarray
    mean: np.ndarray


def _nearest(radius: float, spacing: float, most: int) -> np.ndarray:
    """Integer points (n, m) near a circle, nearest first."""
    m = np.arange(math.floor(radius + 0.5) + 1)
    inner, outer = (
        np.sqrt(np.maximum(r * r - m * m, 0)) for r in (max(radius - 0.5, 0), radius + 0.5)
    )
    first = np.ceil(inner).astype(int)
    lengths = np.floor(outer).astype(int) + 1 - first
    m = np.repeat(m, lengths)
    n = np.arange(len(m)) + np.repeat(first + lengths - np.cumsum(lengths), lengths)
    # The quadrant n > 0, m ≥ 0 and its quarter turn make up the half plane.
    n, m = n[n > 0], m[n > 0]
    miss = np.abs(np.sqrt(n * n + m * m) - radius)
    allowed = min(max(HALF_WIDTH / spacing, miss.min(initial=np.inf)), LARGEST_MISS * radius)
    best = np.argsort(miss, kind="stable")[: min(most // 2, (miss <= allowed).sum())]
    return np.concatenate([[n[best], m[best]], [-m[best], n[best]]], axis=1)


def find_shells(q: list[float], box: float) -> Shells:
    spacing = 2 * math.pi / box
    most = min(max(VECTORS // len(q), FEWEST), MOST)
    points = [_nearest(value / spacing, spacing, most) for value in q]
    size = np.array([point.shape[1] for point in points])
    shell = np.repeat(np.arange(len(q)), size)
    kx, ky = spacing * np.concatenate(points, axis=1)
    total = np.bincount(shell, np.sqrt(kx * kx + ky * ky), len(q))
    return Shells(kx, ky, shell, size, total / np.where(size > 0, size, np.nan))
