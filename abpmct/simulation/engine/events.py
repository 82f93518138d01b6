"""A queue for events that all fall within one step: a calendar of many equal intervals.

Each interval has a sorted chain of its events, which is seldom longer than one, and a bit that
says whether it has any. Entering and taking an event cost the same for any number of disks.
"""

from typing import Any, NamedTuple

import numpy as np

from abpmct.runtime.compiling import inlined, leading_zeros

EVENT = np.dtype(
    [("left", "f8"), ("i", "u4"), ("j", "u4"), ("stamp", "u4"), ("next", "u4")], align=True
)
#: This record ends every chain, and heads the chain of the free records.
END = np.uint32(0)
_ONE, _WORD, _LAST_BIT = np.uint64(1), np.uint64(64), np.uint64(63)


class Queue(NamedTuple):
    """Events by the fraction of the step that is `left` when they happen, largest first."""

    events: np.ndarray
    heads: np.ndarray
    occupied: np.ndarray  #: Words of 64 bits


def empty_queue(disks: int, room: int) -> Queue:
    words = disks // 32 + 1
    events = np.zeros(room + 1, EVENT)
    events["next"][:-1] = np.arange(1, room + 1)
    events["left"][END] = -np.inf
    return Queue(events, np.zeros(64 * words, np.uint32), np.zeros(words, np.uint64))


@inlined
def push(queue: Queue, left: float, i: int, j: int, stamp: int) -> bool:
    """Enter an event with 0 ≤ left ≤ 1. False if there is no room."""
    events, heads = queue.events, queue.heads
    new = events[END].next
    if new == END:
        return False
    event = events[new]
    events[END].next = event.next
    event.left, event.i, event.j, event.stamp = left, i, j, stamp
    interval = np.uint64(np.int64(left * (len(heads) - 1)))
    queue.occupied[interval // _WORD] |= _ONE << (interval % _WORD)
    before = heads[interval]
    if events[before].left < left:
        event.next, heads[interval] = before, new
        return True
    while events[events[before].next].left >= left:
        before = events[before].next
    event.next, events[before].next = events[before].next, new
    return True


@inlined
def pop(queue: Queue, word: np.uint64) -> Any:
    """Take the first event of an occupied word. The record is good until the next `push`."""
    bit = _LAST_BIT - leading_zeros(queue.occupied[word])
    interval = word * _WORD + bit
    record = queue.heads[interval]
    event = queue.events[record]
    queue.heads[interval] = event.next
    queue.occupied[word] ^= np.uint64(event.next == END) << bit
    event.next, queue.events[END].next = queue.events[END].next, record
    return event
