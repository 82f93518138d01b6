"""What one user may ask of the service. The dispatcher holds the limit on running tasks."""

import threading
import time

from sqlalchemy import Connection

from abpmct_service.errors import OverLimit, TooLarge
from abpmct_service.ledger import people, queries
from abpmct_service.settings import Settings

#: A user may send at once the requests of so many seconds.
BURST_SECONDS = 5.0
_UNKNOWN_WAIT, _LONGEST_WAIT = 5, 60


class RequestRates:
    def __init__(self) -> None:
        #: By user, when the requests so far will have been paid for.
        self._paid: dict[str, float] = {}
        self._lock = threading.Lock()

    def admit(self, user: str, per_second: float) -> None:
        with self._lock:
            now = time.monotonic()
            paid = max(self._paid.get(user, now), now)
            if (early := paid - now - BURST_SECONDS) > 0:
                raise OverLimit(f"{user} may send {per_second:g} requests a second", early)
            self._paid[user] = paid + 1 / per_second


def check_queue(db: Connection, owner: str, job_id: str, settings: Settings) -> None:
    """Refuse a job that has just taken its owner's unfinished tasks past their limit."""
    jobs = queries.queued_jobs(db, owner)
    if (job := next((one for one in jobs if one.id == job_id), None)) is None:
        return
    most = people.user(db, owner).max_queued_tasks or settings.max_queued_tasks
    if job.left > most:
        raise TooLarge(
            f"the job has {job.left} tasks and {owner} may have {most} queued; split it, or "
            "ask an admin for `abpmct user limit`"
        )
    if (excess := sum(one.left for one in jobs) - most) > 0:
        rate = sum(one.computed / max(time.time() - one.started, 1) for one in jobs if one.started)
        raise OverLimit(
            f"{owner} may have {most} tasks queued, and this job's {job.left} are {excess} "
            "too many until others end or are cancelled",
            min(excess / rate, _LONGEST_WAIT) if rate else _UNKNOWN_WAIT,
        )
