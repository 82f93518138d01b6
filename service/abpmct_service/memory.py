"""One budget for the memory of all requests.

Before a request builds anything large it calls `reserve`, and keeps that share until its answer is
sent. An eighth of the budget is for small shares alone, so that large ones never hold them up.
"""

import ctypes
import gc
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from abpmct_service.errors import Busy, TooLarge

#: Less than this is not counted. The 40 threads that answer requests bound its sum.
FREE = 2 * 2**20
WAIT_SECONDS = 20.0
#: The most large requests that may wait, as each keeps a thread.
MOST_WAITING = 20
_RETRY_SECONDS = 2
#: Before a share of this size is used, what earlier requests have left behind is given back.
_TIDY = 128 * 2**20
_M_ARENA_MAX = -8


class _Quota:
    """A part of the budget, which requests get in the order of their arrival."""

    def __init__(self, size: int) -> None:
        self.size, self.used = size, 0
        self.waiting: deque[object] = deque()


class Budget:
    def __init__(self, size: int) -> None:
        self._small, self._large = _Quota(size // 8), _Quota(size - size // 8)
        self._changed = threading.Condition()

    @property
    def used(self) -> int:
        return self._small.used + self._large.used

    @contextmanager
    def request(self) -> Iterator[None]:
        """A context for one request. What it reserves, in any thread, is freed at the end."""
        held: dict[_Quota, int] = {}
        outer = _request.set((self, held))
        try:
            yield
        finally:
            _request.reset(outer)
            with self._changed:
                for quota, size in held.items():
                    quota.used -= size
                self._changed.notify_all()

    def take(self, size: int, held: dict[_Quota, int], advice: str) -> None:
        quota = self._small if size <= self._small.size // 6 else self._large
        if (needed := size + held.get(quota, 0)) > self._large.size:
            raise TooLarge(
                f"this would take about {needed >> 20} MiB of the service's memory, and one "
                f"request may take {self._large.size >> 20} (ABPMCT_REQUEST_MEMORY); {advice}"
            )
        with self._changed:
            # Two that waited for each other's share would wait for ever.
            holds = quota in held or self._large in held
            crowded = len(self._large.waiting) >= MOST_WAITING and quota is self._large
            quota.waiting.append(turn := object())
            try:
                if not self._changed.wait_for(
                    lambda: (holds or quota.waiting[0] is turn) and quota.used + size <= quota.size,
                    0 if holds or crowded else WAIT_SECONDS,
                ):
                    raise Busy("large requests have taken the service's memory", _RETRY_SECONDS)
                quota.used, held[quota] = quota.used + size, needed
            finally:
                quota.waiting.remove(turn)
                self._changed.notify_all()


_request: ContextVar[tuple[Budget, dict[_Quota, int]] | None] = ContextVar("request", default=None)


def reserve(size: float, advice: str = "ask for less at a time") -> None:
    """Wait for so many bytes, or raise `Busy` or `TooLarge`. Outside a request it does nothing."""
    if size > FREE and (request := _request.get()):
        budget, held = request
        budget.take(int(size), held, advice)
        if size >= _TIDY:
            gc.collect()
            _glibc("malloc_trim", 0)


def reserved() -> bool:
    """Whether this request has a share."""
    return bool((request := _request.get()) and request[1])


def share_heaps() -> None:
    """Keep glibc from giving each thread a heap, in which freed memory is of no use to others."""
    _glibc("mallopt", _M_ARENA_MAX, 2)


def _glibc(function: str, *arguments: int) -> None:
    with suppress(OSError, AttributeError, TypeError):  # Another C library.
        getattr(ctypes.CDLL(None), function)(*arguments)
