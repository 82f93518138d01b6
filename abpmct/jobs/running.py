"""Run a job on this machine with no service: in this process, or in a pool of several."""

import os
import secrets
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil
import xarray as xr

from abpmct.errors import InputError, NumericalError, SpecError
from abpmct.jobs.assembly import Assembly
from abpmct.jobs.estimate import estimate, long_job_findings
from abpmct.jobs.registry import KINDS, identity, parse_spec, run_task
from abpmct.jobs.spec import Spec, Task
from abpmct.jobs.specfile import read_fields
from abpmct.jobs.sweeps import Point
from abpmct.results.findings import finding, from_attrs, warn, with_findings
from abpmct.results.storage import save
from abpmct.runtime.display import progress_bar
from abpmct.runtime.memory import free_memory
from abpmct.runtime.progress import Context, compiling

SpecSource = str | os.PathLike[str] | Mapping[str, Any]
#: Each process may be this many tasks ahead of the one whose result is wanted next.
_AHEAD = 8
_POLL_SECONDS = 0.2


def _no_jobs_here(job: str) -> xr.Dataset:
    raise SpecError([("", f"{job!r} names a job of a service; here, pass its result instead")])


def local_spec(kind: str | None, source: SpecSource | None, keywords: Mapping[str, Any]) -> Spec:
    """A job from a file, a dictionary or JSON text, with `keywords` in place of its own fields."""
    fields = dict(source) if isinstance(source, Mapping) else {}
    if isinstance(source, str | os.PathLike):
        written, folder = read_fields(source)
        fields = {name: value for name, value in written.items() if name not in keywords}
        if (named := str(fields.get("kind", kind or "solve"))) in KINDS:
            fields = KINDS[named].read_files(fields, folder)
    elif not isinstance(source, Mapping | None):
        text = f"a job is a file's path or a dictionary, not a {type(source).__name__}"
        raise SpecError([("", text)])
    fields |= keywords
    if kind and fields.setdefault("kind", kind) != kind:
        raise SpecError([("kind", f"this function runs {kind!r} jobs, not {fields['kind']!r}")])
    return parse_spec(fields, Path.cwd()).resolve(_no_jobs_here)


def _check_memory(spec: Spec, result_bytes: int, workers: int) -> None:
    """Refuse a job that does not fit into memory now, or it would be killed hours later."""
    needed, (left, whose) = result_bytes + workers * spec.task_bytes(), free_memory()
    if needed > left:
        count = spec.point_count()
        sizes = ", ".join(f"{size} {dim}" for dim, size in spec.blank().sizes.items())
        text = (
            f"the job needs {needed / 1e9:.3g} GB of memory and {whose} has {left / 1e9:.3g} GB "
            f"free: each of its {count} points takes {result_bytes / count / 1e6:.3g} MB "
            f"({sizes}). Ask for fewer wave numbers, as in q=[7.5], a smaller t_max or L, or fewer "
            f"points{' or workers' if workers > 1 else ''}; or use `abpmct run` or a service, "
            "which keep the points on disk"
        )
        raise SpecError([("", text)])


def compute(spec: Spec, workers: int = 1, progress: bool = True) -> xr.Dataset:
    """Run a job. In a sweep, a point that fails is NaN and has a finding; a bug stops the job."""
    if isinstance(workers, bool) or not hasattr(workers, "__index__") or workers < 1:
        raise SpecError([("workers", f"give a whole number of processes from 1, not {workers!r}")])
    cost = estimate(spec)
    _check_memory(spec, cost.result_bytes, min(workers, cost.tasks))
    if cost.warnings:
        warn(long_job_findings(spec))

    def explain(point: Point, error: Exception) -> str:
        if not (spec.sweep() and isinstance(error, InputError | NumericalError)):
            raise error
        return str(error)

    result = run_points(spec, int(workers), progress, explain)
    warn(from_attrs(result.attrs))
    return result


def run_points(
    spec: Spec, workers: int, progress: bool, explain: Callable[[Point, Exception], str]
) -> xr.Dataset:
    """Compute all points of a job. `explain` gives the reason why one has failed, or raises."""
    tasks = [task for point in spec.points() for task in spec.tasks(point)]
    each, assembly, context = spec.tasks_per_point(), Assembly(spec), Context()

    def remark() -> str:
        return "compiling, once" if compiling.is_set() or run.compilers else ""

    def tasks_of(number: int) -> range:
        return range(number * each, (number + 1) * each)

    def add(number: int, point: Point) -> None:
        parts = run.results(tasks_of(number))
        try:
            values = spec.reduce(point, parts, context)
        except Exception as error:
            values = with_findings(spec.blank(), [finding("failed", reason=explain(point, error))])
        assembly.add(number, point, values)

    with runner(tasks, context, workers) as run, progress_bar(progress, remark) as show:

        def report(done: float) -> None:
            show(spec.name or spec.kind, done / run.total, f"{int(done)}/{run.total} tasks")

        run.report = report
        report(0)
        try:
            for number, point in enumerate(spec.points()):
                add(number, point)
        except KeyboardInterrupt as interruption:
            run.stop()
            for number, point in enumerate(spec.points()):
                if number not in assembly.done and run.has(tasks_of(number)):
                    add(number, point)
            _keep(assembly, interruption)
            raise
        report(run.total)
    return assembly.result()


def _keep(assembly: Assembly, interruption: KeyboardInterrupt) -> None:
    """Leave the finished points on the exception, and in a file for a script that it ends."""
    if not assembly.done:
        return
    done, count = len(assembly.done), assembly.spec.point_count()
    result = assembly.result([finding("interrupted", done=done, count=count)])
    interruption.result = result  # type: ignore[attr-defined]
    note = f"{done} of {count} points were finished. In Python they are the exception's `result`"
    with suppress(OSError):
        path = save(result, Path(tempfile.mkdtemp(prefix="abpmct-"), "interrupted.nc"))
        note += f", and abpmct.load({str(path)!r}) reads them"
    interruption.add_note(note)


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

    def stop(self) -> None:
        """Start no more tasks, and keep the results of those that have ended."""

    def has(self, positions: range) -> bool:
        """Whether these results are at hand without running anything."""
        return all(self._keys[position] in self._kept for position in positions)

    def _run(self, key: str) -> xr.Dataset:
        context = replace(self._context, progress=lambda part: self.report(self.done + part))
        try:
            return run_task(self._tasks[key], context)
        finally:
            self.done += 1
            self.report(self.done)


class _SharedFolder:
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


#: The state of a process of the pool: its context, and the queue to which it reports.
_worker: dict[str, Any] = {}


def _start_worker(reports: Any, folder: Path, parent: int) -> None:
    _worker.update(reports=reports, context=Context(shared=_SharedFolder(folder)))

    def tell_of_compiling() -> None:
        while compiling.wait():
            reports.put((os.getpid(), True))
            while compiling.is_set():
                time.sleep(_POLL_SECONDS)
            reports.put((os.getpid(), False))

    def end_with_parent() -> None:
        # A parent that is killed cannot end its pool, whose processes would wait for ever.
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_POLL_SECONDS)
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(1)

    # Ctrl-C reaches all processes of a terminal, and the parent decides what comes of it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for watch in (tell_of_compiling, end_with_parent):
        threading.Thread(target=watch, daemon=True).start()


def _work(key: str, task: Task) -> xr.Dataset:
    last = 0.0

    def progress(part: float) -> None:
        nonlocal last
        if part - last > 0.01:
            _worker["reports"].put((key, last := part))

    return run_task(task, replace(_worker["context"], progress=progress))


class _ProcessRunner(Runner):
    def start(self, executor: Any, reports: Any, workers: int) -> None:
        self._executor, self._reports, self._ahead = executor, reports, _AHEAD * workers
        self._waiting = iter(self._tasks)
        self._futures: dict[str, Future] = {}
        self._parts: dict[str, float] = {}

    def stop(self) -> None:
        for key, future in self._futures.items():
            if future.done() and not future.cancelled() and not future.exception():
                self._kept[key] = future.result()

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
    """Run tasks here, or in `workers` processes that end with the block and skip `__main__`."""
    if (workers := min(workers, len(tasks))) == 1:
        yield Runner(tasks, context)
        return
    import loky
    from loky.backend import get_context

    reports = get_context().SimpleQueue()
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory(prefix="abpmct-", ignore_cleanup_errors=True) as folder:
        executor = loky.ProcessPoolExecutor(
            workers,
            initializer=_start_worker,
            initargs=(reports, Path(folder), os.getpid()),
            env=one_thread,
        )
        try:
            (pool := _ProcessRunner(tasks, context)).start(executor, reports, workers)
            yield pool
        finally:
            executor.shutdown(kill_workers=True)
