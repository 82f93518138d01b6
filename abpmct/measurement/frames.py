"""A frame holds the particles at one step, and their box. Observables take nothing else."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

#: This many nearest particles are a particle's neighbours.
NEIGHBOURS = 6


def _matmul(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """matrix · x over the first axis of x. Unlike BLAS it gives the same bits on every machine."""
    return np.array([row[0] * x[0] + row[1] * x[1] for row in matrix])


@dataclass(frozen=True, eq=False)
class Box:
    """A periodic cell, or else the rectangular field of view of a camera. It has no origin."""

    #: The columns are the two edges.
    vectors: np.ndarray
    periodic: bool = True

    @classmethod
    def rectangle(cls, lx: float, ly: float, tilt: float = 0.0, periodic: bool = True) -> Self:
        """`tilt` is the x component of the second edge."""
        return cls(np.array([[lx, tilt], [0.0, ly]], float), periodic)

    @classmethod
    def square(cls, side: float) -> Self:
        return cls.rectangle(side, side)

    @property
    def _determinant(self) -> float:
        (a, b), (c, d) = self.vectors.tolist()
        return a * d - b * c

    @property
    def area(self) -> float:
        return abs(self._determinant)

    @property
    def lengths(self) -> np.ndarray:
        return np.sqrt((self.vectors * self.vectors).sum(axis=0))

    @property
    def widths(self) -> np.ndarray:
        """The distances between opposite sides, along each edge."""
        return self.area / self.lengths[::-1]

    @property
    def upright(self) -> bool:
        return bool((self.vectors == np.diag(self.lengths)).all())

    def fractions(self, position: np.ndarray) -> np.ndarray:
        """Express positions, (2, ...), in units of the edges."""
        (a, b), (c, d) = self.vectors
        return _matmul(np.array([[d, -b], [-c, a]]) / self._determinant, position)

    def positions(self, fractions: np.ndarray) -> np.ndarray:
        return _matmul(self.vectors, fractions)


@dataclass(frozen=True, eq=False)
class Frame:
    """The particles that are present at one step. A trajectory numbers its particles from 0."""

    step: int
    position: np.ndarray  #: (2, particle), not wrapped into the box
    angle: np.ndarray | None = None  #: In turns
    box: Box | None = None
    #: The particles' numbers in ascending order, or None if all are present.
    ids: np.ndarray | None = None
    #: Where the particles are, up to whole edges. In a box that changes, `position` is the sum of
    #: their moves and does not tell that.
    wrapped: np.ndarray | None = None

    @property
    def places(self) -> np.ndarray:
        return self.position if self.wrapped is None else self.wrapped

    @property
    def count(self) -> int:
        return self.position.shape[1]

    def present(self, values: np.ndarray) -> np.ndarray:
        """From one value for each particle of the trajectory, pick those of this frame."""
        return values if self.ids is None else values[self.ids]

    def rows(self, position: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Copy some particles into an array with the rows x, y and angle, which is 0 if unknown."""
        rows = np.zeros((3, len(columns)))
        position.take(columns, 1, rows[:2], "clip")
        if self.angle is not None:
            self.angle.take(columns, 0, rows[2], "clip")
        return rows

    def neighbours(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns of the nearest particles, (column, neighbour), and the vectors to them."""
        from scipy.spatial import KDTree  # A solve would wait a tenth of its time for this.

        box, points, sides = self.box, self.places.T, None
        if box is not None and box.periodic and box.upright:
            # Twice, because a tiny negative number modulo a side rounds to the side.
            sides = box.lengths
            points = points % sides % sides
        elif box is not None and box.periodic:  # The tree knows no tilt: show it the images.
            shifts = np.array([(i, j) for i in (0, -1, 1) for j in (0, -1, 1)]).T
            images = (box.fractions(self.places) % 1)[:, None] + shifts[..., None]
            points = box.positions(images.reshape(2, -1)).T
        ranks = range(2, min(NEIGHBOURS + 1, self.count) + 1)
        if not ranks:
            return np.zeros((len(columns), 0), int), np.zeros((len(columns), 0, 2))
        nearest = KDTree(points, boxsize=sides).query(points[columns], k=ranks)[1]
        bonds = points[nearest] - points[columns, None]
        if sides is not None:
            bonds -= sides * np.rint(bonds / sides)
        return nearest % self.count, bonds


class Drift:
    """The motion of the centre of mass of the particles for which `members` is true, or of all."""

    def __init__(self, members: np.ndarray | None = None) -> None:
        self.members = members
        self._last: tuple[np.ndarray | None, np.ndarray] | None = None
        self.shift = np.zeros((2, 1))
        #: The number of particles from which the latest move is known.
        self.followed = 0

    def follow(self, frame: Frame) -> None:
        """The centre of mass would jump as particles come and go, so their moves are added up."""
        ids, position = frame.ids, frame.position
        if self.members is not None:
            columns = np.flatnonzero(frame.present(self.members))
            ids, position = columns if ids is None else ids[columns], position[:, columns]
        if self._last is not None:
            (earlier, before), after = self._last, position
            if not np.array_equal(earlier, ids):  # type: ignore[arg-type]
                a = np.arange(before.shape[1]) if earlier is None else earlier
                b = np.arange(after.shape[1]) if ids is None else ids
                _, i, j = np.intersect1d(a, b, assume_unique=True, return_indices=True)
                before, after = before[:, i], after[:, j]
            self.followed = after.shape[1]
            self.shift += (after - before).sum(axis=1, keepdims=True) / max(self.followed, 1)
        if position.size:
            self._last = ids, position.copy()

    def removed(self, frame: Frame) -> Frame:
        """The frame that was followed last, without the drift."""
        wrapped = None if frame.wrapped is None else frame.wrapped - self.shift
        return replace(frame, position=frame.position - self.shift, wrapped=wrapped)
