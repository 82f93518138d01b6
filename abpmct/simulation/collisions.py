"""One step's flight: straight lines and elastic collisions, in the order of their times.

Time is counted down, as the fraction of the step that is `left`. A disk's row in `flight` holds
where it would end the step and its displacement u for a whole step, so it is at end − u·left.
A collision changes the rows of two disks, and nothing else ever needs moving.
"""

import math
from typing import NamedTuple

import numpy as np

from abpmct.simulation.arithmetic import kernel
from abpmct.simulation.neighbours import Neighbours, nearest_image

X, Y, UX, UY = range(4)
DONE, STRAYED, QUEUE_FULL, ENDLESS = range(4)
MAX_COLLISIONS_PER_DISK = 1000

EVENT = np.dtype(
    [("left", "f8"), ("i", "u4"), ("j", "u4"), ("stamp", "u4"), ("next", "u4")], align=True
)


class Queue(NamedTuple):
    """A calendar of one step: equal intervals, each with a sorted chain of its events.

    The first `intervals` records of `events` head the chains. The next one ends every chain, and
    heads that of the free records.
    """

    intervals: int
    events: np.ndarray
    #: Collisions of each slot in this step. An event is stale if its slots' sum has changed.
    collisions: np.ndarray
    candidates: np.ndarray


def empty_queue(disks: int, room: int) -> Queue:
    intervals = disks // 2 + 1
    events = np.zeros(intervals + 1 + room, EVENT)
    events["next"][:intervals] = events["next"][-1] = intervals
    events["next"][intervals:-1] = np.arange(intervals + 1, len(events))
    events["left"][intervals] = -np.inf
    return Queue(intervals, events, np.zeros(disks, np.uint32), np.zeros(room, np.uint32))


@kernel
def _relative(flight: np.ndarray, near: Neighbours, i: int, j: int) -> tuple[float, float, float]:
    """a, b and c of the pair's squared distance less that at contact, a·left² − 2b·left + c."""
    dx = nearest_image(flight[j, X] - flight[i, X], near.box)
    dy = nearest_image(flight[j, Y] - flight[i, Y], near.box)
    ux, uy = flight[j, UX] - flight[i, UX], flight[j, UY] - flight[i, UY]
    contact = near.radius[i] + near.radius[j]
    return ux * ux + uy * uy, dx * ux + dy * uy, dx * dx + dy * dy - contact * contact


@kernel
def _will_meet(a: float, b: float, c: float, left: float) -> bool:
    """They approach now, and overlap at the end of the step or at their closest before it."""
    return (b < a * left) & (a * c < b * max(b, 0.0))


@kernel
def _schedule(queue: Queue, i: int, j: int, a: float, b: float, c: float, left: float) -> bool:
    """Enter the pair's collision. False if there is no room."""
    events, end = queue.events, np.uint32(queue.intervals)
    new = events[end].next
    if new == end:
        return False
    events[end].next = events[new].next
    # Rounding may put a contact just in the past; it then happens now.
    when = min((b + math.sqrt(b * b - a * c)) / a, left)
    before = np.uint32(min(int(when * queue.intervals), queue.intervals - 1))
    while events[events[before].next].left >= when:
        before = events[before].next
    event = events[new]
    event.left, event.i, event.j = when, i, j
    event.stamp = queue.collisions[i] + queue.collisions[j]
    event.next = events[before].next
    events[before].next = new
    return True


@kernel
def _bounce(
    flight: np.ndarray, near: Neighbours, mobility: np.ndarray, i: int, j: int, left: float
) -> float:
    """An elastic collision of masses 1/mobility. Returns its virial, impulse times distance."""
    ux, uy = flight[j, UX] - flight[i, UX], flight[j, UY] - flight[i, UY]
    dx = nearest_image(flight[j, X] - flight[i, X], near.box) - ux * left
    dy = nearest_image(flight[j, Y] - flight[i, Y], near.box) - uy * left
    light_i, light_j = mobility[near.disk[i]], mobility[near.disk[j]]
    squared = dx * dx + dy * dy
    impulse = -2 * (dx * ux + dy * uy) / ((light_i + light_j) * squared)
    _kick(flight, i, -impulse * light_i * dx, -impulse * light_i * dy, left)
    _kick(flight, j, impulse * light_j * dx, impulse * light_j * dy, left)
    return impulse * squared


@kernel
def _kick(flight: np.ndarray, i: int, ux: float, uy: float, left: float) -> None:
    flight[i, X] += ux * left
    flight[i, Y] += uy * left
    flight[i, UX] += ux
    flight[i, UY] += uy


@kernel
def strays(flight: np.ndarray, near: Neighbours, i: int) -> bool:
    """Whether the disk's line ends out of reach. If not, all of it is within, like its start."""
    dx, dy = flight[i, X] - near.anchor[i, 0], flight[i, Y] - near.anchor[i, 1]
    return not dx * dx + dy * dy < near.reach * near.reach


@kernel
def _schedule_all(flight: np.ndarray, near: Neighbours, queue: Queue) -> bool:
    """Enter the collisions of the lines as drawn. Sieving first keeps branches out of the loop."""
    found = 0
    for p in range(len(near.pairs)):
        a, b, c = _relative(flight, near, near.pairs[p, 0], near.pairs[p, 1])
        queue.candidates[np.uint32(found)] = p
        found += _will_meet(a, b, c, 1.0)
    for k in range(found):
        i, j = near.pairs[queue.candidates[k], 0], near.pairs[queue.candidates[k], 1]
        a, b, c = _relative(flight, near, i, j)
        if not _schedule(queue, i, j, a, b, c, 1.0):
            return False
    return True


@kernel
def _schedule_disk(
    flight: np.ndarray, near: Neighbours, queue: Queue, i: int, partner: int, left: float
) -> bool:
    """Enter the collisions of a disk that has just bounced off `partner`."""
    for k in range(near.first[i], near.first[i + 1]):
        j = near.others[k]
        a, b, c = _relative(flight, near, i, j)
        if _will_meet(a, b, c, left) & (j != partner) and not _schedule(queue, i, j, a, b, c, left):
            return False
    return True


@kernel
def fly(
    flight: np.ndarray, near: Neighbours, mobility: np.ndarray, queue: Queue
) -> tuple[int, int, float]:
    """Resolve all collisions of a step. Returns how it ended, their number and their virial.

    The queue must have room for every pair. Unless the step is `DONE`, discard `flight` and queue.
    """
    events, end, counts = queue.events, np.uint32(queue.intervals), queue.collisions
    for i in range(len(counts)):
        counts[i] = 0
    if not _schedule_all(flight, near, queue):
        return QUEUE_FULL, 0, 0.0
    collisions, virial = 0, 0.0
    for interval in range(queue.intervals - 1, -1, -1):
        head = events[np.uint32(interval)]
        while head.next != end:
            record = head.next
            event = events[record]
            left, one, other = event.left, event.i, event.j
            head.next = event.next
            event.next = events[end].next
            events[end].next = record
            if event.stamp != counts[one] + counts[other]:
                continue
            virial += _bounce(flight, near, mobility, one, other, left)
            counts[one] += 1
            counts[other] += 1
            collisions += 1
            if strays(flight, near, one) | strays(flight, near, other):
                return STRAYED, collisions, virial
            if collisions > MAX_COLLISIONS_PER_DISK * len(counts):
                return ENDLESS, collisions, virial
            if not (
                _schedule_disk(flight, near, queue, one, other, left)
                and _schedule_disk(flight, near, queue, other, one, left)
            ):
                return QUEUE_FULL, collisions, virial
    return DONE, collisions, virial
