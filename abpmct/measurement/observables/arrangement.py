"""Observables of one frame in real space: g(r), the local density and the bond order."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from abpmct.measurement.frames import NEIGHBOURS, Box, Frame
from abpmct.measurement.observables.base import Arrays, FrameData, Observable
from abpmct.measurement.origins import Origins
from abpmct.measurement.quantities import CELL_PARTICLES, DISTANCES, LOCAL_PACKING_FRACTIONS
from abpmct.measurement.visited import Region
from abpmct.runtime.compiling import jit


class _SingleFrameObservable(Observable):
    """A static observable, to whose sums each frame adds its `terms`."""

    @abstractmethod
    def terms(self, frame: Frame) -> dict[str, Any]: ...

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        terms = self.terms(frame)
        return tuple(terms.get(name, 0.0) for name in self.sums)

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        for sums, term in zip(self.sums.values(), now, strict=True):
            sums += term


class RadialDistribution(_SingleFrameObservable):
    """g(r) is the number of pairs in a ring, over that of N independent points.

    Those are in the box, or in the `region` of it that is visited.
    """

    variables = ("radial_distribution",)

    def __init__(self, origins: Origins, region: Region | None = None) -> None:
        super().__init__(origins, pairs=DISTANCES.shape, independent=DISTANCES.shape)
        self.region = region
        self._overlap = None if region is None else region.overlap(DISTANCES)

    def terms(self, frame: Frame) -> dict[str, Any]:
        assert frame.box is not None
        box, r, width = frame.box, DISTANCES, 2 * DISTANCES[0]
        reach = r[-1] + width / 2
        rings = 2 * math.pi * r * width * (r + width / 2 <= box.widths.min() / 2)
        cell = box
        if not box.periodic:
            # The edges cut off part of each ring. No pair reaches round this larger cell.
            within = 1 - (2 * box.lengths.sum() - r) * r / (math.pi * box.area)
            rings *= within if self._overlap is None else self._overlap
            cell = Box.rectangle(*np.ptp(frame.places, axis=1) + 2 * reach) if frame.count else box
        most = math.isqrt(frame.count) + 1
        cells = [n if (n := min(int(side / reach), most)) >= 3 else 1 for side in cell.widths]
        x, y = cell.fractions(frame.places) % 1
        pairs = _count_pairs(x, y, cell.vectors / width, *cells, len(r))
        independent = frame.count**2 / (2 * (self.region or box).area) * rings
        return {"pairs": pairs * (rings > 0), "independent": independent}

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        return {"radial_distribution": sums["pairs"][0] / sums["independent"][0]}


@jit
def _count_pairs(
    x: np.ndarray, y: np.ndarray, edges: np.ndarray, columns: int, rows: int, bins: int
) -> np.ndarray:
    """Count the distances in bins of 1, by a cell list. x and y are fractions of the `edges`."""
    cell, first = np.empty(len(x), np.int64), np.zeros(rows * columns + 1, np.int64)
    for i in range(len(x)):
        cell[i] = min(int(y[i] * rows), rows - 1) * columns + min(int(x[i] * columns), columns - 1)
        first[cell[i]] += 1
    for c in range(1, len(first)):
        first[c] += first[c - 1]
    u, v = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        first[cell[i]] -= 1
        u[first[cell[i]]], v[first[cell[i]]] = x[i], y[i]

    counts, found = np.zeros(bins + 1, np.int64), np.empty(len(x), np.uint32)
    ax, bx, ay, by = edges[0, 0], edges[0, 1], edges[1, 0], edges[1, 1]
    for c in range(rows * columns):
        for k in range(min(rows, 3) * min(columns, 3)):
            up, right = divmod(k, min(columns, 3))
            other = (c // columns + up - 1) % rows * columns + (c + right - 1) % columns
            for i in range(first[c], first[c + 1] if other >= c else 0):
                start = max(first[other], i + 1)
                us, vs, ui, vi = u[start : first[other + 1]], v[start:], u[i], v[i]
                for j in range(len(us)):
                    du, dv = us[j] - ui, vs[j] - vi
                    du, dv = du - np.rint(du), dv - np.rint(dv)
                    dx, dy = ax * du + bx * dv, ay * du + by * dv
                    found[j] = np.int32(min(math.sqrt(dx * dx + dy * dy), bins))
                for j in range(len(us)):
                    counts[found[j]] += 1
    return counts[:bins]


class LocalDensity(_SingleFrameObservable):
    """The packing fraction at the nodes of a grid, among which each disk's area is shared linearly.

    Beside its distribution it gives its variance over that of disks at independent places.
    """

    variables = ("local_density", "density_fluctuation")

    def __init__(
        self, origins: Origins, diameters: np.ndarray, region: Region | None = None
    ) -> None:
        bins = LOCAL_PACKING_FRACTIONS.shape
        super().__init__(origins, nodes=bins, variance=(), independent=())
        self.areas = math.pi / 4 * diameters * diameters
        self.region = region
        self._seen: dict[tuple[int, ...], tuple[np.ndarray, np.ndarray]] = {}

    def terms(self, frame: Frame) -> dict[str, Any]:
        assert frame.box is not None
        box, areas = frame.box, frame.present(self.areas)
        if frame.count < 4 * CELL_PARTICLES:
            return {}
        area = (self.region or box).area
        sides = box.lengths if self.region is None else self.region.sides
        spacing = math.sqrt(CELL_PARTICLES * area / frame.count)
        most = frame.count // CELL_PARTICLES // 2
        cells = np.clip(np.rint(sides / spacing), 2, most).astype(int)
        if self.region is None:
            local, spread = self._in_box(frame, box, areas, cells)
        else:
            local, spread = self._in_region(frame, self.region, areas, cells)
        excess = local - areas.sum() / area
        bins, width = len(LOCAL_PACKING_FRACTIONS), 2 * LOCAL_PACKING_FRACTIONS[0]
        return {
            "nodes": np.bincount(np.minimum(local / width, bins - 1).astype(int), minlength=bins),
            "variance": (excess * excess).mean(),
            "independent": spread,
        }

    @staticmethod
    def _in_box(
        frame: Frame, box: Box, areas: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The packing fraction at the nodes, and its variance for disks at independent places."""
        place = box.fractions(frame.places)
        if not box.periodic:
            place -= (place.max(axis=1, keepdims=True) + place.min(axis=1, keepdims=True) - 1) / 2
        grid = _shared_out(place * cells[:, None], areas, cells)
        cell_area = box.area / len(grid)
        # Nodes on the rim of a field of view see only a part of their surroundings.
        local = (grid if box.periodic else grid.reshape(cells)[1:, 1:].ravel()) / cell_area
        # A share's mean square is (2/3)² a cell, and the total area does not fluctuate.
        return local, (areas * areas).sum() * (4 / 9 - 1 / len(grid)) / (box.area * cell_area)

    def _in_region(
        self, frame: Frame, region: Region, areas: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The same for the nodes whose surroundings are nearly as much within it as any are."""

        def shared_out(points: np.ndarray, amounts: Any, power: int = 1) -> np.ndarray:
            place = ((points.T - region.corner) / region.sides).clip(0, 1) * cells
            return _shared_out(place.T, amounts, cells + 1, power)

        if (key := tuple(cells)) not in self._seen:
            points, pixel = region.points(), region.pixel.prod()
            self._seen[key] = shared_out(points, pixel), shared_out(points, pixel, 2)
        seen, squares = self._seen[key]
        nodes = seen > 0.8 * seen.max()
        spread = (squares[nodes] / seen[nodes] ** 2).mean() - 1 / region.area
        local = shared_out(frame.places, areas)[nodes] / seen[nodes]
        return local, (areas * areas).sum() * spread / region.area

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        nodes = sums["nodes"][0]
        return {
            "local_density": nodes / (nodes.sum() * 2 * LOCAL_PACKING_FRACTIONS[0]),
            "density_fluctuation": sums["variance"][0] / sums["independent"][0],
        }


def _shared_out(place: np.ndarray, amounts: Any, nodes: np.ndarray, power: int = 1) -> np.ndarray:
    """Share each amount linearly among the nearest four of a periodic grid's `nodes`.

    `place` is in units of the grid's spacing. The shares are raised to the `power`.
    """
    corner = np.floor(place).astype(int)
    shares = (1 - (place - corner)) ** power, (place - corner) ** power
    grid = np.zeros(nodes.prod())
    for i, j in np.ndindex(2, 2):
        node = (corner[0] + i) % nodes[0] * nodes[1] + (corner[1] + j) % nodes[1]
        grid += np.bincount(node, amounts * shares[i][0] * shares[j][1], len(grid))
    return grid


class BondOrder(_SingleFrameObservable):
    """The global and the local hexatic order, |⟨ψ6⟩| and ⟨|ψ6|⟩."""

    variables = ("bond_order", "local_bond_order")

    def __init__(self, origins: Origins) -> None:
        super().__init__(origins, orders=(2,), frames=())

    def terms(self, frame: Frame) -> dict[str, Any]:
        return {"orders": bond_order(frame), "frames": 1} if frame.count > NEIGHBOURS else {}

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        return dict(zip(self.variables, sums["orders"][0] / sums["frames"][0], strict=True))


def bond_order(frame: Frame) -> tuple[float, float]:
    """|⟨ψ6⟩| and ⟨|ψ6|⟩, where a particle's ψ6 is the mean of exp(6iθ) over its neighbours."""
    x, y = frame.neighbours(np.arange(frame.count))[1].transpose(2, 0, 1)
    squared = np.maximum(x * x + y * y, 1e-300)  # A tracking table may hold a spot twice.
    cos2, sin2 = (x * x - y * y) / squared, 2 * x * y / squared
    real = (cos2 * (4 * cos2 * cos2 - 3)).mean(axis=1)
    imaginary = (sin2 * (3 - 4 * sin2 * sin2)).mean(axis=1)
    whole = math.sqrt(real.mean() * real.mean() + imaginary.mean() * imaginary.mean())
    return whole, float(np.sqrt(real * real + imaginary * imaginary).mean())
