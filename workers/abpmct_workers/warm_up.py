"""Getting a new worker ready to compute."""

import logging
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import abpmct
from abpmct.kinds.registry import parse_spec, run_task
from abpmct.progress import Context

log = logging.getLogger(__name__)


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def choose_compile_cache(fallback: Callable[[], str | Path]) -> None:
    """Call this before numba is imported, here or in a child process.

    numba keeps compiled code beside the source or else in the user's cache folder, and refuses to
    run if it can write to neither, as in a container or a hardened systemd unit.
    """
    if os.environ.get("NUMBA_CACHE_DIR") or os.access(Path(abpmct.__file__).parent, os.W_OK):
        return
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    if not _writable(user):
        os.environ["NUMBA_CACHE_DIR"] = folder = str(fallback())
        log.warning("Compiled code goes to %s; NUMBA_CACHE_DIR chooses another place", folder)


def warm_up() -> None:
    """A worker calls this before it joins."""
    choose_compile_cache(lambda: tempfile.mkdtemp(prefix="abpmct-compiled-"))


def load_solver() -> None:
    """Compile the solver, or load it from the cache, before somebody waits for it."""
    spec = parse_spec({"host": {"packing_fraction": 0.3, "v0": 1}, "q": 7.5, "t_max": 1e-3})
    (task,) = spec.tasks(next(spec.points()))
    run_task(task, Context())
