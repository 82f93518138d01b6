"""Progress on a terminal or in a notebook. Into a pipe or a file nothing is written."""

import html
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, Protocol

#: Work that is over within this many seconds shows nothing.
DELAY = 0.5
_REDRAW, _WIDTH = 0.2, 20

#: Takes a title, the fraction done and a remark.
Show = Callable[[str, float, str], None]


def printable(text: str) -> str:
    """Other people's text, without the control characters that a terminal would obey."""
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in text)


def _line(title: str, fraction: float, detail: str) -> str:
    filled = round(fraction * _WIDTH)
    return f"{title} [{'#' * filled}{'.' * (_WIDTH - filled)}] {fraction:4.0%} {detail}"


class _Screen(Protocol):
    def draw(self, title: str, fraction: float, detail: str) -> None: ...

    def close(self) -> None: ...


class _Terminal:
    def draw(self, title: str, fraction: float, detail: str) -> None:
        from rich.cells import set_cell_size

        columns = shutil.get_terminal_size().columns - 1
        sys.stderr.write("\r" + set_cell_size(_line(title, fraction, detail), columns))
        sys.stderr.flush()

    def close(self) -> None:
        sys.stderr.write("\n")


class _Notebook:
    """An output that is updated in place, which needs no widgets."""

    def __init__(self) -> None:
        self._name, self._shown = {"display_id": secrets.token_hex(16)}, False

    def draw(self, title: str, fraction: float, detail: str) -> None:
        bar = f'<progress value="{fraction:.3f}"></progress> {fraction:.0%}'
        forms = {
            "text/plain": _line(title, fraction, detail),
            "text/html": f"{html.escape(title)} {bar} {html.escape(detail)}",
        }
        _shell().display_pub.publish(forms, transient=self._name, update=self._shown)
        self._shown = True

    def close(self) -> None:
        pass


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def in_notebook() -> bool:
    return getattr(_shell(), "kernel", None) is not None


def _screen() -> _Screen | None:
    if in_notebook():
        return _Notebook()
    return _Terminal() if sys.stderr and not sys.stderr.closed and sys.stderr.isatty() else None


@contextmanager
def progress_bar(visible: bool = True, remark: Callable[[], str] = str) -> Iterator[Show]:
    """Yields a cheap function that says how far the work is.

    A thread draws, so that the clock runs on while the work is silent. What `remark` returns then
    is added to the line.
    """
    if not visible or (screen := _screen()) is None:
        yield lambda title, fraction, detail: None
        return
    began, ended, drawn = time.monotonic(), threading.Event(), threading.Event()
    state = "", 0.0, ""

    def show(title: str, fraction: float, detail: str) -> None:
        nonlocal state
        state = title, fraction, detail

    def draw() -> None:
        (title, fraction, detail), elapsed = state, round(time.monotonic() - began)
        details = ", ".join(filter(None, [str(timedelta(seconds=elapsed)), detail, remark()]))
        screen.draw(printable(title), min(max(fraction, 0.0), 1.0), printable(details))
        drawn.set()

    def keep_drawing() -> None:
        while not ended.wait(_REDRAW if drawn.is_set() else DELAY):
            draw()

    (thread := threading.Thread(target=keep_drawing, name="progress", daemon=True)).start()
    try:
        yield show
    finally:
        ended.set()
        thread.join()
        if drawn.is_set():
            draw()
            screen.close()
