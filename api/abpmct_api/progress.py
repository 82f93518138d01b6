"""A job's state as text, for a terminal or a notebook."""

import html
from collections.abc import Iterable, Sequence
from datetime import timedelta

from abpmct.runtime.display import printable
from abpmct_api.schemas import UNFINISHED, Failure, JobInfo

HEADERS = ("id", "status", "kind", "owner", "submitted", "tasks", "name")
_MOST_LINES = 10


def summary(job: JobInfo) -> str:
    tasks = job.tasks
    parts = [f"{tasks.done}/{tasks.total} tasks"]
    parts += [f"{count} {name}" for name in ("cached", "failed") if (count := getattr(tasks, name))]
    if job.status in UNFINISHED and job.seconds_left is not None:
        parts.append(f"about {timedelta(seconds=round(job.seconds_left))} left")
    return ", ".join(parts)


def shown(job: JobInfo, remark: str = "") -> tuple[str, float, str]:
    """A job's title, fraction done and remark, for a progress bar."""
    return f"{(job.name or job.id)[:30]} {job.status}", job.progress, remark or summary(job)


def row(job: JobInfo) -> list[str]:
    """A job's cells in a table with the columns `HEADERS`."""
    submitted = f"{job.created.astimezone():%Y-%m-%d %H:%M}"
    cells = job.id, job.status, job.kind, job.owner, submitted, summary(job), job.name or ""
    return list(map(printable, cells))


def failure_line(failure: Failure) -> str:
    where = f" at {failure.point}" if failure.point else ""
    return printable(f"Failed{where}: {failure.error}")


def remarks(job: JobInfo) -> list[str]:
    """A line for each warning and for each failed point."""
    warnings = [printable(f"Warning: {text}") for text in job.warnings]
    return warnings + [failure_line(failure) for failure in job.failures]


def as_html(jobs: Iterable[JobInfo], lines: Sequence[str] = ()) -> str:
    """A table for a notebook, with some of the `lines` below it."""

    def each(tag: str, texts: Iterable[str]) -> str:
        # Jupyter would typeset what stands between dollar signs, but for this class.
        start = f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align: left">'
        return "".join(f"{start}{html.escape(text)}</{tag}>" for text in texts)

    rows = [each("th", HEADERS), *(each("td", row(job)) for job in jobs)]
    if (more := len(lines) - _MOST_LINES) > 0:
        lines = [*lines[:_MOST_LINES], f"{more} more are in job.info"]
    return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table><ul>{each('li', lines)}</ul>"
