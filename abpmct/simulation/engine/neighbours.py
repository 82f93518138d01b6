"""Verlet lists of the disks that can touch, as long as none strays too far from where it was."""

from typing import NamedTuple

import numpy as np

from abpmct.runtime.compiling import inlined, jit


class Neighbours(NamedTuple):
    """Lists that are complete while every disk stays within `reach` of its `anchor`.

    Disks are numbered here by slot: in the order of their cells, so that neighbours in space are
    neighbours in memory. Indices are unsigned, which spares numba's test for negative ones.
    """

    box: float
    reach: float
    disk: np.ndarray  #: The disk in each slot
    anchor: np.ndarray  #: (slot, 2)
    radius: np.ndarray
    pairs: np.ndarray  #: (pair, 2), each pair once
    first: np.ndarray  #: The neighbours of slot i are `others[first[i] : first[i + 1]]`
    others: np.ndarray


def find_neighbours(
    position: np.ndarray, radius: np.ndarray, box: float, reach: float
) -> Neighbours:
    """Find all pairs with a gap under twice `reach`, in linear time. `position` is (2, disk)."""
    return Neighbours(box, reach, *_find(position, radius, box, reach))


@inlined
def nearest_image(distance: float, box: float) -> float:
    return distance - box * np.rint(distance * (1 / box))


@inlined
def _group(keys: np.ndarray, values: np.ndarray, first: np.ndarray, out: np.ndarray) -> None:
    """A counting sort: the values with key k become `out[first[k] : first[k + 1]]`."""
    for k in range(len(first)):
        first[k] = 0
    for key in keys:
        first[key] += 1
    for k in range(1, len(first)):
        first[k] += first[k - 1]
    for i in range(len(keys)):
        first[keys[i]] -= 1
        out[first[keys[i]]] = values[i]


@inlined
def _cells_around(place: float, extent: float, box: float, side: int) -> tuple[int, int]:
    """The first of the rows or columns of cells within `extent` of a place, and their number."""
    middle, half = (place / box - np.floor(place / box)) * side, (extent / box + 1e-9) * side
    first, last = int(np.floor(middle - half)), int(np.floor(middle + half))
    if last - first >= side:
        return 0, side
    return first + side * (first < 0), last - first + 1


@inlined
def _close_pairs(
    anchor: np.ndarray,
    halo: np.ndarray,
    box: float,
    side: int,
    start: np.ndarray,
    pairs: np.ndarray,
) -> int:
    """Fill `pairs` with the slots whose halos overlap. Returns their number, or −1 if full.

    A pair is found by its larger disk. So the cells can be fine, and small disks look only nearby.
    """
    found = 0
    for i in range(len(halo)):
        x, y, own = anchor[i, 0], anchor[i, 1], halo[i]
        left, columns = _cells_around(x, 2 * own, box, side)
        lowest, rows = _cells_around(y, 2 * own, box, side)
        for row in range(lowest, lowest + rows):
            first = (row - side * (row >= side)) * side
            # A row's cells are consecutive slots, in two pieces if they cross the box's edge.
            for piece in range(1 + (left + columns > side)):
                begin = start[first + left * (1 - piece)]
                end = start[first + min(left + columns - piece * side, side)]
                if found + end - begin >= len(pairs):
                    return -1
                for j in range(begin, end):
                    dx = nearest_image(anchor[j, 0] - x, box)
                    dy = nearest_image(anchor[j, 1] - y, box)
                    smaller = (halo[j] < own) | ((halo[j] == own) & (j > i))
                    pairs[found, 0], pairs[found, 1] = i, j
                    found += smaller & (dx * dx + dy * dy < (own + halo[j]) ** 2)
    return found


@jit
def _find(
    position: np.ndarray, radius: np.ndarray, box: float, reach: float
) -> tuple[np.ndarray, ...]:
    count, total = len(radius), 0.0
    for i in range(count):
        total += radius[i] + reach
    side = max(1, min(int(box / (1.5 * total / count)), int(np.sqrt(2 * count))))

    cell, number = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for i in range(count):
        x, y = position[0, i] / box, position[1, i] / box
        column, row = int((x - np.floor(x)) * side), int((y - np.floor(y)) * side)
        cell[i], number[i] = min(row, side - 1) * side + min(column, side - 1), i
    start, disk = np.empty(side * side + 1, np.uint32), np.empty(count, np.uint32)
    _group(cell, number, start, disk)

    anchor, slot_radius, halo = np.empty((count, 2)), np.empty(count), np.empty(count)
    for i in range(count):
        anchor[i, 0], anchor[i, 1] = position[0, disk[i]], position[1, disk[i]]
        slot_radius[i], halo[i] = radius[disk[i]], radius[disk[i]] + reach

    room = 6 * count
    while True:
        pairs = np.empty((room, 2), np.uint32)
        found = _close_pairs(anchor, halo, box, side, start, pairs)
        if found >= 0:
            break
        room *= 2

    ends, partners = np.empty(2 * found, np.uint32), np.empty(2 * found, np.uint32)
    for p in range(found):
        ends[2 * p] = partners[2 * p + 1] = pairs[p, 0]
        ends[2 * p + 1] = partners[2 * p] = pairs[p, 1]
    first, others = np.empty(count + 1, np.uint32), np.empty(2 * found, np.uint32)
    _group(ends, partners, first, others)
    return disk, anchor, slot_radius, pairs[:found], first, others


def smallest_gap(position: np.ndarray, radius: np.ndarray, box: float) -> float:
    """The least distance between two rims, from a fresh list. Negative if disks overlap."""
    near = find_neighbours(position, radius, box, 0.2 * radius.mean())
    i, j = near.pairs.T
    apart = near.anchor[j] - near.anchor[i]
    apart -= box * np.rint(apart / box)
    gaps = np.sqrt((apart * apart).sum(axis=1)) - near.radius[i] - near.radius[j]
    return float(gaps.min(initial=2 * near.reach))
