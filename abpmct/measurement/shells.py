"""The wave vectors of a box that stand for each wave number."""

import math
from typing import NamedTuple

import numpy as np

from abpmct.measurement.frames import Box

#: A shell reaches this far to either side of q, or else to the nearest vectors.
HALF_WIDTH = 0.05
#: No vector stands for a q that it misses by more than this fraction.
LARGEST_MISS = 0.2
#: Vectors are shared out among the wave numbers, within the bounds on each shell.
VECTORS, FEWEST, MOST = 448, 8, 64
_ROWS = 200_000


class Shells(NamedTuple):
    """The wave vectors of all wave numbers. They lie in a half plane, as k and −k tell the same."""

    kx: np.ndarray
    ky: np.ndarray
    #: For each vector, the index of its wave number.
    shell: np.ndarray
    #: For each wave number, the number of its vectors and their mean length (NaN if none).
    size: np.ndarray
    mean: np.ndarray


def _ring(basis: np.ndarray, radius: float) -> np.ndarray:
    """The points n·basis[0] + m·basis[1] within ½ of a circle, for m ≥ 0, as (n, m)."""
    (aa, ab), (_, bb) = (basis[:, None] * basis).sum(axis=2)
    height = bb - ab * ab / aa
    width = min(0.5, 2 * LARGEST_MISS * radius)
    rows = math.floor((radius + width) / math.sqrt(height)) + 1
    # A huge or thin box has far more points there than are needed.
    m = np.arange(0, rows, rows // _ROWS + 1)
    width = min(width, _ROWS * math.sqrt(aa) / len(m))
    inner, outer = (
        np.sqrt(np.maximum(r * r - height * m * m, 0) / aa)
        for r in (radius - width, radius + width)
    )
    # Each row meets the ring twice, to the right and to the left of its point nearest the centre.
    middle = -ab / aa * m
    right = np.ceil(middle + inner)
    left = np.floor(np.minimum(middle - inner, right - 1))
    first = np.concatenate([right, np.ceil(middle - outer)]).astype(int)
    last = np.concatenate([np.floor(middle + outer), left]).astype(int)
    lengths = np.maximum(last + 1 - first, 0)
    m = np.repeat(np.tile(m, 2), lengths)
    return np.array(
        [np.arange(len(m)) + np.repeat(first + lengths - np.cumsum(lengths), lengths), m]
    )


def _nearest(basis: np.ndarray, radius: float, half_width: float, most: int) -> np.ndarray:
    """The points of a lattice's half plane that are nearest to a circle, as (x, y)."""
    n, m = _ring(basis, radius)
    # In a square, the quadrant n > 0, m ≥ 0 and its quarter turn make up the half plane.
    square = bool((basis == np.eye(2)).all())
    inside = n > 0 if square else (n > 0) | (m > 0)
    x, y = n[inside] * basis[0, :, None] + m[inside] * basis[1, :, None]
    miss = np.abs(np.sqrt(x * x + y * y) - radius)
    allowed = min(max(half_width, miss.min(initial=np.inf)), LARGEST_MISS * radius)
    count = min(most // 2 if square else most, (miss <= allowed).sum())
    best = np.argsort(miss, kind="stable")[:count]
    x, y = x[best], y[best]
    if square:
        return np.concatenate([[x, y], [-y, x]], axis=1)
    return np.array([x, y])


def find_shells(q: list[float], box: Box, vectors: int = VECTORS) -> Shells:
    side = box.lengths.min()
    spacing, basis = 2 * math.pi / side, Box(box.vectors / side).fractions(np.eye(2))
    most = min(max(vectors // len(q), FEWEST), MOST)
    points = [_nearest(basis, value / spacing, HALF_WIDTH / spacing, most) for value in q]
    size = np.array([point.shape[1] for point in points])
    shell = np.repeat(np.arange(len(q)), size)
    kx, ky = spacing * np.concatenate(points, axis=1)
    total = np.bincount(shell, np.sqrt(kx * kx + ky * ky), len(q))
    return Shells(kx, ky, shell, size, total / np.where(size > 0, size, np.nan))
