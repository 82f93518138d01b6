"""A job's tasks on this machine: in this process, or in several."""

import os
import secrets
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.jobs.registry import identity, run_task
from abpmct.jobs.spec import Task
from abpmct.runtime.progress import Context, compiling

#: Each process may be this many tasks ahead of the one whose result is wanted next.
_AHEAD = 8
_POLL_SECONDS = 0.2


class Runner:
    """Gives the results of `tasks`, which are asked for in their order.

    Points may share a task, as passive ones do for all D_r. It is run once, and kept until its last
    use. `report` gets the number of distinct tasks that are done, with the parts of running ones.
    """

    def __init__(self, tasks: Sequence[Task], context: Context) -> None:
        self._keys = list(map(identity, tasks))
        self._tasks, self._uses = dict(zip(self._keys, tasks, strict=True)), Counter(self._keys)
        self._context, self._kept = context, dict[str, xr.Dataset]()
        self.total, self.done = len(self._tasks), 0.0
        self.report: Callable[[float], None] = lambda done: None
        #: The ids of the other processes that are compiling.
        self.compilers: set[int] = set()

    def results(self, positions: range) -> Iterator[xr.Dataset]:
        for position in positions:
            key = self._keys[position]
            result = self._kept.pop(key) if key in self._kept else self._run(key)
            self._uses[key] -= 1
            if self._uses[key]:
                self._kept[key] = result
            yield result

    def _run(self, key: str) -> xr.Dataset:
        context = replace(self._context, progress=lambda part: self.report(self.done + part))
        try:
            return run_task(self._tasks[key], context)
        finally:
            self.done += 1
            self.report(self.done)


class _Folder:
    """A `Context.shared` that processes have in common."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def get(self, key: str) -> bytes | None:
        with suppress(OSError):
            return (self._path / key).read_bytes()
        return None

    def __setitem__(self, key: str, value: bytes) -> None:
        with suppress(OSError):
            (draft := self._path / f"draft-{secrets.token_hex(8)}").write_bytes(value)
            draft.replace(self._path / key)


#: In a process of the pool: its context, and where it reports.
_worker: dict[str, Any] = {}


def _join(reports: Any, folder: Path) -> None:
    _worker.update(reports=reports, context=Context(shared=_Folder(folder)), parent=os.getppid())

    def tell_of_compiling() -> None:
        while compiling.wait():
            reports.put((os.getpid(), True))
            while compiling.is_set():
                time.sleep(_POLL_SECONDS)
            reports.put((os.getpid(), False))

    threading.Thread(target=tell_of_compiling, daemon=True).start()


def _work(key: str, task: Task) -> xr.Dataset:
    last = 0.0

    def progress(part: float) -> None:
        nonlocal last
        if os.getppid() != _worker["parent"]:  # which was killed
            os._exit(1)
        if part - last > 0.01:
            _worker["reports"].put((key, last := part))

    return run_task(task, replace(_worker["context"], progress=progress))


class _Pool(Runner):
    def start(self, executor: Any, reports: Any, workers: int) -> None:
        self._executor, self._reports, self._ahead = executor, reports, _AHEAD * workers
        self._waiting = iter(self._tasks)
        self._futures: dict[str, Future] = {}
        self._parts: dict[str, float] = {}

    def _submit(self, key: str) -> None:
        self._futures[key] = self._executor.submit(_work, key, self._tasks[key])

    def _run(self, key: str) -> xr.Dataset:
        if key not in self._futures:
            for other in self._waiting:
                self._submit(other)
                if other == key:
                    break
            else:  # It has failed for an earlier point, and will again.
                self._submit(key)
        while len(self._futures) < self._ahead and (other := next(self._waiting, "")):
            self._submit(other)
        while not wait([self._futures[key]], _POLL_SECONDS).done:
            self._report()
        self._report()
        self.done += 1
        return self._futures.pop(key).result()

    def _report(self) -> None:
        while not self._reports.empty():
            sender, news = self._reports.get()
            if isinstance(sender, str):
                self._parts[sender] = news
            else:
                (self.compilers.add if news else self.compilers.discard)(sender)
        self._parts = {
            key: 1.0 if future.done() else self._parts.get(key, 0.0)
            for key, future in self._futures.items()
        }
        self.report(self.done + sum(self._parts.values()))


@contextmanager
def runner(tasks: Sequence[Task], context: Context, workers: int) -> Iterator[Runner]:
    """With several `workers`, processes that end with the block and do not import `__main__`."""
    if (workers := min(workers, len(tasks))) == 1:
        yield Runner(tasks, context)
        return
    import loky
    from loky.backend import get_context

    reports = get_context().SimpleQueue()
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory(prefix="abpmct-", ignore_cleanup_errors=True) as folder:
        executor = loky.ProcessPoolExecutor(
            workers, initializer=_join, initargs=(reports, Path(folder)), env=one_thread
        )
        try:
            (pool := _Pool(tasks, context)).start(executor, reports, workers)
            yield pool
        finally:
            executor.shutdown(kill_workers=True)
