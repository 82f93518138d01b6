"""A job's progress on the terminal or in a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from abpmct_api.schemas import UNFINISHED, JobInfo


def printable(text: str) -> str:
    """Other people's text, without the control characters that a terminal would obey."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def summary(job: JobInfo) -> str:
    tasks = job.tasks
    parts = [f"{tasks.done}/{tasks.total} tasks"]
    parts += [f"{count} {name}" for name in ("cached", "failed") if (count := getattr(tasks, name))]
    if job.status in UNFINISHED and job.seconds_left is not None:
        parts.append(f"about {timedelta(seconds=round(job.seconds_left))} left")
    return ", ".join(parts)


@contextmanager
def progress_bar(visible: bool) -> Iterator[Callable[[JobInfo, str], None]]:
    """Yields a function that shows a job's state, with a remark."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
    )
    console = Console(stderr=True, quiet=not visible)
    with Progress(*columns, console=console, auto_refresh=False, disable=not visible) as bars:
        bar = bars.add_task("", total=1, detail="")

        def show(job: JobInfo, remark: str) -> None:
            title = f"{printable(job.name or job.id)[:30]} {job.status}"
            detail = remark or summary(job)
            bars.update(bar, completed=job.progress, description=title, detail=detail, refresh=True)

        yield show
