"""One step's flight: straight lines and elastic collisions, in the order of their times.

Time is counted down, as the fraction of the step that is `left`. A disk's line is where it would
end the step and its displacement u over a whole step, so the disk is at end − u·left. A collision
changes two lines, and nothing else ever needs moving.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from abpmct.runtime.compiling import inlined, trailing_zeros
from abpmct.simulation.engine import events
from abpmct.simulation.engine.events import Queue
from abpmct.simulation.engine.footprints import FOOTPRINT, LANES, overlapping, padded
from abpmct.simulation.engine.neighbours import Neighbours, nearest_image

DONE, STRAYED, QUEUE_FULL, ENDLESS = range(4)
MAX_COLLISIONS_PER_DISK = 1000

LINE = np.dtype([(name, "f8") for name in ("x", "y", "ux", "uy", "radius", "mobility", "x0", "y0")])


class Flight(NamedTuple):
    """The disks during a step, by their slots in `near`. (x0, y0) of a line is its anchor."""

    near: Neighbours
    lines: np.ndarray
    footprints: np.ndarray
    #: `scale` turns a length into a footprint's units, and `curvature` is 1/σ of the smallest disk.
    scale: float
    curvature: float
    #: These are padded copies of the two columns of `near.pairs`, and of `near.others`.
    ones: np.ndarray
    others: np.ndarray
    around: np.ndarray
    start: np.ndarray


def prepare_flight(near: Neighbours, mobility: np.ndarray) -> Flight:
    lines = np.empty(len(mobility), LINE)
    lines["radius"], lines["mobility"] = near.radius, mobility[near.disk]
    lines["x"], lines["y"] = lines["x0"], lines["y0"] = near.anchor.T
    footprints = np.empty(len(lines), FOOTPRINT)
    ones, others, around = map(padded, (*near.pairs.T, near.others))
    start = np.empty_like(near.anchor)
    scale, curvature = 2**32 / near.box, 0.5 / near.radius.min()
    return Flight(near, lines, footprints, scale, curvature, ones, others, around, start)


@inlined
def _aim(flight: Flight, i: int, x: float, y: float, ux: float, uy: float) -> bool:
    """Give a disk a new line. False if that ends out of the reach for which the lists hold.

    Otherwise all of the line is within reach, as its start is.
    """
    line, footprint = flight.lines[i], flight.footprints[i]
    line.x, line.y, line.ux, line.uy = x, y, ux, uy
    footprint.x, footprint.y = int(x * flight.scale), int(y * flight.scale)
    # Three more units cover the rounding of the coordinates.
    grown = line.radius + (ux * ux + uy * uy) * flight.curvature
    footprint.radius = min(int(grown * flight.scale) + 3, 2**31 - 1)
    dx, dy = x - line.x0, y - line.y0
    return dx * dx + dy * dy < flight.near.reach * flight.near.reach


@inlined
def _separation(one: Any, other: Any, box: float) -> tuple[float, float, float, float]:
    dx, dy = nearest_image(other.x - one.x, box), nearest_image(other.y - one.y, box)
    return dx, dy, other.ux - one.ux, other.uy - one.uy


@inlined
def _stamp(flight: Flight, i: int, j: int) -> int:
    return flight.footprints[i].collisions + flight.footprints[j].collisions


@inlined
def _schedule(flight: Flight, queue: Queue, i: int, j: int, left: float) -> bool:
    """Enter the collision of two disks, if they have one. False if the queue is full."""
    one, other = flight.lines[i], flight.lines[j]
    dx, dy, ux, uy = _separation(one, other, flight.near.box)
    contact = one.radius + other.radius
    # The squared distance exceeds that at contact by a·left² − 2b·left + c.
    a, b, c = ux * ux + uy * uy, dx * ux + dy * uy, dx * dx + dy * dy - contact * contact
    # They approach now, and overlap at the end of the step or at their closest before it.
    if (b < a * left) & (a * c < b * max(b, 0.0)):
        # Rounding may put a contact just in the past; it then happens now.
        when = max(0.0, min((b + math.sqrt(b * b - a * c)) / a, left))
        return events.push(queue, when, i, j, _stamp(flight, i, j))
    return True


@inlined
def _kick(flight: Flight, i: int, px: float, py: float, left: float) -> bool:
    line = flight.lines[i]
    ux, uy = px * line.mobility, py * line.mobility
    flight.footprints[i].collisions += 1
    return _aim(flight, i, line.x + ux * left, line.y + uy * left, line.ux + ux, line.uy + uy)


@inlined
def _bounce(flight: Flight, i: int, j: int, left: float) -> tuple[bool, float]:
    """Collide with masses 1/mobility. Returns whether both stay in reach, and the virial."""
    one, other = flight.lines[i], flight.lines[j]
    dx, dy, ux, uy = _separation(one, other, flight.near.box)
    dx, dy = dx - ux * left, dy - uy * left
    squared = dx * dx + dy * dy
    impulse = -2 * (dx * ux + dy * uy) / ((one.mobility + other.mobility) * squared)
    px, py = impulse * dx, impulse * dy
    return _kick(flight, i, -px, -py, left) & _kick(flight, j, px, py, left), impulse * squared


@inlined
def _lowest_bits(count: int) -> int:
    return (1 << min(max(count, 0), LANES)) - 1


@inlined
def _schedule_all(flight: Flight, queue: Queue) -> bool:
    """Enter the collisions of all pairs, at the start of a step.

    The bits of seven tests share a word, as each loop over bits risks a mispredicted branch.
    """
    ones, others, count = flight.ones, flight.others, len(flight.near.pairs)
    for first in range(0, count, 7 * LANES):
        bits = 0
        for k in range(first, min(first + 7 * LANES, count), LANES):
            found = overlapping(flight.footprints, ones, others, k, len(flight.lines))
            bits |= (found & _lowest_bits(count - k)) << (k - first)
        while bits:
            pair, bits = np.uint64(first + trailing_zeros(bits)), bits & (bits - 1)
            if not _schedule(flight, queue, ones[pair], others[pair], 1.0):
                return False
    return True


@inlined
def _schedule_around(flight: Flight, queue: Queue, i: int, j: int, left: float) -> bool:
    """Enter the collisions of two disks that have just parted with their neighbours."""
    first, around = flight.near.first, flight.around
    a, b = np.int64(first[i]), np.int64(first[j])
    a_end, b_end = np.int64(first[i + np.uint32(1)]), np.int64(first[j + np.uint32(1)])
    while (a < a_end) | (b < b_end):
        bits = overlapping(flight.footprints, i, around, a, j) & _lowest_bits(a_end - a)
        bits |= (overlapping(flight.footprints, j, around, b, i) & _lowest_bits(b_end - b)) << LANES
        while bits:
            bit, bits = trailing_zeros(bits), bits & (bits - 1)
            one, k = (i, a + bit) if bit < LANES else (j, b + bit - LANES)
            if not _schedule(flight, queue, one, around[np.uint64(k)], left):
                return False
        a, b = min(a + LANES, a_end), min(b + LANES, b_end)
    return True


@inlined
def _collide(flight: Flight, queue: Queue) -> tuple[int, int, float]:
    if not _schedule_all(flight, queue):
        return QUEUE_FULL, 0, 0.0
    collisions, virial = 0, 0.0
    for word in range(len(queue.occupied) - 1, -1, -1):
        while queue.occupied[np.uint64(word)]:
            event = events.pop(queue, np.uint64(word))
            left, i, j = event.left, event.i, event.j
            if event.stamp != _stamp(flight, i, j):
                continue
            in_reach, pushed = _bounce(flight, i, j, left)
            collisions, virial = collisions + 1, virial + pushed
            if not in_reach:
                return STRAYED, 0, 0.0
            if collisions > MAX_COLLISIONS_PER_DISK * len(flight.lines):
                return ENDLESS, 0, 0.0
            if not _schedule_around(flight, queue, i, j, left):
                return QUEUE_FULL, 0, 0.0
    return DONE, collisions, virial


@inlined
def fly(flight: Flight, queue: Queue, move: np.ndarray) -> tuple[int, int, float]:
    """Go on from the lines' ends by `move`. Returns the outcome, the collisions and their virial.

    Unless the outcome is `DONE`, the ends are as before, and flight and queue need renewing.
    """
    in_reach, lines, start = True, flight.lines, flight.start
    for slot in range(len(lines)):
        ux, uy = move[0, flight.near.disk[slot]], move[1, flight.near.disk[slot]]
        x, y = start[slot, 0], start[slot, 1] = lines[slot].x, lines[slot].y
        in_reach &= _aim(flight, slot, x + ux, y + uy, ux, uy)
        flight.footprints[slot].collisions = 0
    outcome, collisions, virial = _collide(flight, queue) if in_reach else (STRAYED, 0, 0.0)
    if outcome != DONE:
        for slot in range(len(lines)):
            lines[slot].x, lines[slot].y = start[slot, 0], start[slot, 1]
    return outcome, collisions, virial


@inlined
def copy_positions(flight: Flight, position: np.ndarray) -> None:
    """Copy the lines' ends to the disks' positions."""
    for slot in range(len(flight.lines)):
        i = flight.near.disk[slot]
        position[0, i], position[1, i] = flight.lines[slot].x, flight.lines[slot].y
