"""The part of a field of view that the particles visit, such as a round sample in a square one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abpmct.measurement.frames import Box

#: A region is drawn with so many pixels along each side.
_PIXELS = 512
#: Its outline is found from at most about so many positions, in at most so many frames.
_MOST_POSITIONS, _MOST_FRAMES = 400_000, 200
#: It is taken for the whole box unless it leaves out at least this share of that.
_LEAST_UNVISITED = 0.03
#: In units of the mean distance between particles, the outermost ones of a frame stay this far
#: from the edge, and chance leaves no empty disk of this radius between particles that mix.
_RIM, _HOLE = 0.4, 2.0


@dataclass(frozen=True, eq=False)
class Region:
    """The `inside` pixels, indexed by x and y, of a rectangle that starts at `corner`."""

    corner: np.ndarray
    sides: np.ndarray
    inside: np.ndarray

    @property
    def pixel(self) -> np.ndarray:
        return self.sides / self.inside.shape

    @cached_property
    def area(self) -> float:
        return float(self.inside.sum() * self.pixel.prod())

    def points(self) -> np.ndarray:
        """The middles of its pixels, (2, pixel)."""
        return (self.corner + (np.argwhere(self.inside) + 0.5) * self.pixel).T

    def overlap(self, r: np.ndarray) -> np.ndarray:
        """The share of the rings of these radii, around its points, that lies within it."""
        from scipy.ndimage import map_coordinates

        shape = 2 * self.inside.shape[0], 2 * self.inside.shape[1]
        power = np.abs(np.fft.rfft2(self.inside, shape)) ** 2
        pairs = np.fft.fftshift(np.rint(np.fft.irfft2(power, shape)))
        angles = np.pi * (np.arange(32) + 0.5) / 32
        steps = np.array([np.cos(angles), np.sin(angles)]).T / self.pixel
        shifts = r[:, None, None] * steps + self.inside.shape
        return map_coordinates(pairs, shifts.T, order=1).mean(axis=0) / self.inside.sum()

    def form_factor(self, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
        """The mean of exp(i k·r) over it."""
        along = []
        for k, start, width, count in zip(
            (kx, ky), self.corner, self.pixel, self.inside.shape, strict=True
        ):
            middles = start + width * (np.arange(count) + 0.5)
            along.append(np.exp(1j * np.outer(middles, k)) * np.sinc(k * width / (2 * np.pi)))
        return (along[0] * (self.inside @ along[1])).sum(axis=0) / self.inside.sum()


def frame_stride(frames: int, count: int) -> int:
    """One in so many frames of `count` particles is enough to outline a region."""
    return math.ceil(frames / min(max(_MOST_POSITIONS / max(count, 1), 1), _MOST_FRAMES))


def visited_region(
    points: np.ndarray, frames: int, box: Box, diameter: float, travelled: float
) -> Region | None:
    """The region of these positions, (2, position), or None if they fill the box as well as any do.

    They are those of so many `frames`, between the first and last of which a particle has
    `travelled` that mean-squared distance. The region is their convex hull. Obstacles and bays are
    taken out only if the particles have mixed, because until then they cannot be told from voids.
    """
    from scipy.spatial import ConvexHull, QhullError

    count = points.shape[1] / frames
    if count < 16 or np.ptp(points, axis=1).min() < diameter:
        return None
    try:
        hull = ConvexHull(points.T)
    except QhullError:  # They lie on a line.
        return None
    spacing = math.sqrt(hull.volume / count)
    mixing = travelled / spacing**2
    gap = _RIM * spacing / min(1 + 20 * mixing, frames) ** (2 / 3)

    corner = points.min(axis=1) - gap
    sides = np.ptp(points, axis=1) + 2 * gap
    x, y = (corner + (np.arange(_PIXELS)[:, None] + 0.5) * sides / _PIXELS).T
    inside = np.ones((_PIXELS, _PIXELS), bool)
    for nx, ny, offset in hull.equations:
        inside &= nx * x[:, None] + offset - gap <= -ny * y
    if min(mixing, frames / 8) > 1:
        pixel = sides / _PIXELS
        seen = ((points.T - corner) / pixel).astype(int).clip(0, _PIXELS - 1)
        inside &= ~_holes(seen, pixel, _HOLE * spacing, gap)
    region = Region(corner, sides, inside)

    # Walls keep the centres half a diameter away, and chance leaves some corners empty.
    unvisited = 1 - region.area / box.area
    rim = 2 * box.lengths.sum() * (diameter / 2 + gap) / box.area
    samples = count * min(1 + mixing, frames)
    by_chance = -math.expm1(-(20 + 3 * math.log(samples)) / samples)
    return region if unvisited > max(_LEAST_UNVISITED, rim, by_chance) else None


def _holes(seen: np.ndarray, pixel: np.ndarray, radius: float, gap: float) -> np.ndarray:
    """The pixels that are covered by a disk of this radius in which no pixel was `seen`."""
    from scipy.ndimage import distance_transform_edt

    empty = np.ones((_PIXELS, _PIXELS), bool)
    empty[*seen.T] = False
    centres = distance_transform_edt(empty, pixel) > radius
    if not centres.any():
        return centres
    return distance_transform_edt(~centres, pixel) < radius - gap
