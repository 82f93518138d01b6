"""A running service without its routes: the ledger, the store, the dispatcher and users' limits."""

import hashlib
import logging
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import xarray as xr
from filelock import FileLock, Timeout
from sqlalchemy import Connection, Row

from abpmct.errors import SpecError
from abpmct.jobs.registry import parse_spec
from abpmct.jobs.spec import Spec
from abpmct_api.schemas import (
    UNFINISHED,
    ClusterInfo,
    FindingInfo,
    JobInfo,
    RunningTask,
    TaskCounts,
    User,
)
from abpmct_service import memory
from abpmct_service.bodies import parse_body
from abpmct_service.dispatch.dispatcher import Dispatcher
from abpmct_service.dispatch.queues import job_seconds_left
from abpmct_service.errors import Conflict, Forbidden, NotFound, OverLimit, TooLarge, Unauthorized
from abpmct_service.ledger import findings, intake, people, queries, states
from abpmct_service.ledger.database import Database
from abpmct_service.ledger.housekeeping import check_store
from abpmct_service.ledger.planning import JobPlan
from abpmct_service.ledger.tables import ASLEEP, FINAL
from abpmct_service.metrics import Metrics
from abpmct_service.results.view import LISTED, JobResult
from abpmct_service.settings import ServiceSettings
from abpmct_workers.cluster.connection import Cluster
from abpmct_workers.cluster.settings import ClusterSettings
from abpmct_workers.store import StoreError

#: A user may send at once the requests of so many seconds.
BURST_SECONDS = 5.0
_UNKNOWN_WAIT, _LONGEST_WAIT = 5, 60
log = logging.getLogger(__name__)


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


def check_queue(db: Connection, owner: str, job_id: str, settings: ServiceSettings) -> None:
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


@contextmanager
def _exclusive(data_dir: Path) -> Iterator[None]:
    """Lock the data folder. The kernel frees the lock however this process ends."""
    lock = FileLock(data_dir / "lock", timeout=0, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise Conflict(
            f"another service is using {data_dir}; send the job to it with `abpmct submit`, "
            "or choose another --data-dir"
        ) from None
    try:
        yield
    finally:
        lock.release()


class Service:
    """Opens the ledger and starts the cluster and the dispatcher, within a `with` block."""

    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.store = settings.open_store()
        self.metrics = Metrics()
        self.budget = memory.Budget(settings.budget)
        self._rates = RequestRates()
        #: An owner's token for the process that embeds the service. It is stored nowhere.
        self.session_token = secrets.token_hex(32)
        #: Each is called, from any thread, when some job may have ended.
        self.listeners: set[Callable[[], Any]] = set()
        self._cluster_settings = ClusterSettings(
            settings.workers, settings.scheduler, settings.slurm, settings.tls_dir
        )

    def __enter__(self) -> Self:
        folder = self.settings.data_dir
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as parts:
            parts.enter_context(_exclusive(folder))
            self.database = Database(folder, upgrade=True)
            parts.callback(self.database.close)
            self._prepare()
            self.cluster = Cluster(
                self._cluster_settings,
                folder / "cluster",
                self.store.url,
                on_change=lambda: self.dispatcher.wake(),
            )
            self.dispatcher = Dispatcher(
                self.database, self.cluster, self.store.url, self.settings, self.metrics, self._tell
            )
            parts.enter_context(self.cluster)
            self.dispatcher.start()
            parts.callback(self.dispatcher.close)
            self._parts = parts.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._parts.close()

    def _prepare(self) -> None:
        with self.database.write() as db:
            intake.drop_drafts(db)
            intake.leave_over(db, asleep=not self.settings.resume)
            # With results in the ledger, an empty store is one that is not mounted.
            if not queries.any_result(db):
                self.store.create(self.database.identity)
            try:
                check_store(self.database, self.store)
            except StoreError as error:
                remedy = "Name it with --store; if it is lost for good, start on a new --data-dir"
                raise StoreError(f"{error}\n{remedy}") from None
            people.record_limits(db, self.settings.model_dump(include=set(people.LIMITS)))
            if not people.find_user(db, people.OWNER):
                people.add_user(db, people.OWNER, admin=True)
                path = self.settings.data_dir / "token"
                path.unlink(missing_ok=True)
                with open(
                    path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)
                ) as file:
                    file.write(people.new_token(db, people.OWNER))
                log.info("The owner's token is in %s", path)

    def _tell(self) -> None:
        for listener in self.listeners.copy():
            listener()

    def user(self, token: str) -> User:
        """The holder of a token. Refuses one who is unknown, disabled or past their rate."""
        if secrets.compare_digest(token.encode(), self.session_token.encode()):
            return User(name=people.OWNER, admin=True)
        with self.database.read() as db:
            user = people.holder(db, token)
        if user is None:
            raise Unauthorized("the token is unknown or revoked; ask an admin for a new one")
        if user.disabled:
            raise Forbidden(f"{user.name} has been disabled; ask an admin")
        rate = user.max_requests_per_second or self.settings.max_requests_per_second
        self._rates.admit(user.name, rate)
        return User(name=user.name, admin=user.admin)

    def spec(self, body: bytes) -> Spec:
        """The spec in a body, with other jobs' numbers filled in, as a restart would read it."""
        return parse_spec(parse_body(body).resolve(self._finished_result).model_dump(mode="json"))

    def submit(self, body: bytes, user: User, priority: int, key: str | None = None) -> JobInfo:
        """Submit a job from its JSON. A `key` that the user has sent before gives that job."""
        request = None
        if key:
            request = intake.IdempotencyKey(key, f"{hashlib.sha256(body).hexdigest()} {priority}")
            with self.database.read() as db:
                earlier = request.job(db, user.name)
            if earlier:
                return self.job(earlier)
        plan = JobPlan(self.spec(body))

        def check(db: Connection, job_id: str) -> None:
            check_queue(db, user.name, job_id, self.settings)

        job = self.job(intake.submit(self.database, plan, user.name, priority, request, check))
        self.dispatcher.wake()
        counts = f"{job.tasks.total} tasks, {job.tasks.cached} cached"
        log.info("Job %s: %s by %s, %s", job.id, job.kind, user.name, counts)
        return job

    def _finished_result(self, job_id: str) -> xr.Dataset:
        try:
            result = self.result(job_id)
        except NotFound as error:
            raise SpecError([("", str(error))]) from None
        if (status := result.job.status) != "done":
            raise SpecError([("", f"job {job_id} is {status}; name a job that is done")])
        return result.dataset()

    def change(self, action: Callable[[Connection, Row], None], job_id: str, user: User) -> None:
        """Cancel, retry or remove a job, with that function of `states`."""
        with self.database.write() as db:
            job = queries.job(db, job_id)
            if job.owner != user.name and not user.admin:
                raise Forbidden(f"job {job.id} is {job.owner}'s; ask them or an admin")
            action(db, job)
            if action is states.retry:
                if job.left_over:
                    intake.wake(db, job.number)
                check_queue(db, job.owner, job.id, self.settings)
        log.info("Job %s: %s by %s", job.id, action.__name__, user.name)
        self.dispatcher.wake()
        self._tell()

    def result(self, job_id: str, whole: bool = False) -> JobResult:
        return JobResult(self.database, self.store, job_id, whole)

    def has_job(self, job_id: str) -> bool:
        with suppress(NotFound), self.database.read() as db:
            return bool(queries.job(db, job_id))
        return False

    def unfinished(self, job_id: str) -> bool:
        """Whether a job is queued or running. Asking wakes a job that is left over."""
        with self.database.read() as db:
            job = queries.job(db, job_id)
        if job.left_over == ASLEEP:
            with self.database.write() as db:
                intake.wake(db, job.number)
            self.dispatcher.wake()
        return job.status in UNFINISHED

    def drain(self, draining: bool) -> None:
        log.info("Draining %s", "begins" if draining else "ends")
        self.dispatcher.draining = draining
        self.dispatcher.wake()

    def job(self, job_id: str) -> JobInfo:
        with self.database.read() as db:
            return self.describe(db, queries.job(db, job_id))

    def describe(self, db: Connection, job: Row) -> JobInfo:
        attempts = self.dispatcher.running() if job.status == "running" else {}
        steps: Sequence[Row] = queries.waiting_for(db, list(attempts)) if attempts else []
        steps = [step for step in steps if step.job == job.number]
        tasks = [attempts[step.key] for step in steps if step.part != FINAL or not job.reduces]
        typical = job.seconds / (job.done - job.cached) if job.done > job.cached else None
        over = job.done + job.failed
        running = [
            RunningTask(
                point=step.label,
                progress=attempts[step.key].fraction,
                seconds_left=attempts[step.key].seconds_left(typical),
            )
            for step in steps[:LISTED]
        ]
        left = job_seconds_left(tasks, job.total - over - len(tasks), typical)
        if running and not tasks:
            left = max((step.seconds_left or 0.0 for step in running), default=0.0) or None
        found = findings.of_job(db, job, LISTED)
        return JobInfo(
            **job._asdict(),
            tasks=TaskCounts(**job._asdict()),
            progress=(over + sum(task.fraction for task in tasks)) / max(job.total, 1),
            seconds_left=left,
            running=running,
            warnings=[one.message for one in found],
            findings=[FindingInfo(**one.record()) for one in found],
            failures=queries.failures(db, job, LISTED),
        )

    def cluster_info(self) -> ClusterInfo:
        with self.database.read() as db:
            left = sum(job.left for job in queries.unfinished_jobs(db))
        running = len(self.dispatcher.running())
        return ClusterInfo(
            slots=self.cluster.slots(),
            draining=self.dispatcher.draining,
            running=running,
            queued=max(left - running, 0),
            problem=self.cluster.problem,
            workers=self.cluster.workers(),
        )
