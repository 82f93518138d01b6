"""The decorator of every jitted function, and where compiled code is kept between processes.

numba's own cache raises if it cannot write, misses a change in a function that is called in another
file, and has an index without a lock, by which two processes can swap their code. Here each
compiled signature is one file that vouches for itself, and a cache that fails costs only time.

This is the only module that uses private parts of numba. `tests/abpmct/runtime/test_compiling.py`
fails if one of them changes.
"""

import ast
import hashlib
import logging
import os
import pickle
import secrets
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core import event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.cpython.unsafe import numbers

from abpmct.runtime import progress
from abpmct.runtime.permissions import other_writers

log = logging.getLogger(__name__)
_IN_PACKAGE = Path(__file__).parents[1] / "__pycache__"

_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
#: This decorates a function that writes its own LLVM code. numba's type would mislead its callers.
intrinsic: Any = extending.intrinsic
#: In compiled code, these count the zero bits at either end of an integer.
leading_zeros: Any = numbers.leading_zeros
trailing_zeros: Any = numbers.trailing_zeros


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """Compile with `numba.njit` and these options, without the GIL, and dividing as NumPy does.

    The code is compiled again after a change to the function's file, to a file that defines a named
    tuple among its arguments, or to any file of the package that those import. To hand it another
    jitted function, close over that: as an argument it would be compiled in each process.
    """
    dispatcher = numba.njit(nogil=True, **_ALWAYS, **options)(function)
    held = [getattr(cell.cell_contents, "_cache", None) for cell in function.__closure__ or ()]
    inner = [one for one in held if isinstance(one, _Cache)]
    if inner == held:  # Other values in a closure can differ from run to run.
        with suppress(OSError):  # Typed at a prompt, a function has no file.
            dispatcher._cache = _Cache(function, inner)
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates no array, so that it becomes part of its callers.

    It counts no references, which would cost more than a collision of two disks does.
    """
    return jit(function, _nrt=False, forceinline=True)


def jitable(function: Callable[..., Any]) -> Any:
    """Mark a function that only compiled code calls. It compiles faster than with `jit`."""
    return extending.register_jitable(**_ALWAYS)(function)


class _Announcer(event.Listener):
    """A listener that flags compilation for progress displays. Compilations can be nested."""

    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        progress.compiling.set()

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if not self.depth:
            progress.compiling.clear()


event.register("numba:compile", _Announcer())


def cache_folders() -> Iterator[Path]:
    """List the folders in which code is looked for. It is saved in the first that takes it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield _IN_PACKAGE
        for home in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):
            if os.path.isabs(home):
                yield Path(home, "numba", "abpmct")
    with suppress(OSError, AttributeError):  # Windows has no user ids.
        own = Path(tempfile.gettempdir(), f"abpmct-compiled-{os.getuid()}")
        own.mkdir(mode=0o700, exist_ok=True)
        # Anybody could have made a link of that name.
        if not own.is_symlink():
            yield own


def _check_writers(path: Path, about: os.stat_result) -> None:
    """Raise `PermissionError` if others can write to a path, since what is in it gets run."""
    if reason := other_writers(path, about):
        # An installation that a group shares is no fault, and the next folder serves as well.
        _log_once(logging.INFO if path.is_relative_to(_IN_PACKAGE) else logging.WARNING, reason)
        raise PermissionError(reason)


@cache
def _log_once(level: int, reason: str) -> None:
    remedy = "Use `chmod go-w`, or set NUMBA_CACHE_DIR to a folder of your own."
    log.log(
        level, "Compiled code is not loaded from where others can write: %s. %s", reason, remedy
    )


class _Cache(NullCache):
    """A file holds a seal and the code. Stale or damaged, it fails the seal and is replaced."""

    def __init__(self, function: Callable[..., Any], inner: list["_Cache"]) -> None:
        if inner:  # The machine code's symbols go by this name too.
            function.__qualname__ += f"_{_digest([one._name for one in inner])[:8]}"
        self._name: str = f"{function.__module__}.{function.__qualname__.replace('<locals>.', '')}"
        self._place = function.__code__.co_filename, function.__code__.co_firstlineno
        # Read now, because an upgrade may replace the files while this process runs the old ones.
        self._sources: list[Any] = [
            _source_hash(function.__module__),
            *(one._sources for one in inner),
        ]

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in cache_folders():
            with suppress(OSError):
                stored = _read_trusted(folder / self._file(signature, context.codegen()))
                seal, _, code = stored.partition(b"\n")
                if seal == self._seal(signature, code):
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        takes_function = any(isinstance(one, numba.types.Callable) for one in _types(signature))
        if takes_function or result.library.has_dynamic_globals:
            return  # It holds addresses of this process.
        code = dumps(result._reduce())
        for folder in cache_folders():
            with suppress(OSError):
                path = folder / self._file(signature, result.codegen)
                return _write_whole(path, self._seal(signature, code) + b"\n" + code)

    def _file(self, signature: Any, codegen: Any) -> Path:
        """Nodes with different processors may share a folder, so each kind has its own in it."""
        _, processor, _ = kind = codegen.magic_tuple()
        variant = self._place, str(signature), _defining(signature), sys.implementation.cache_tag
        name = f"{self._name}-{_digest(variant)[:16]}.nbc"
        return Path(f"{processor}-{_digest(kind)[:8]}", name)

    def _seal(self, signature: Any, code: bytes) -> bytes:
        hashes = [*self._sources, *map(_source_hash, _defining(signature))]
        return _digest([numba.__version__, hashes, hashlib.sha256(code).hexdigest()]).encode()


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _read_trusted(path: Path) -> bytes:
    """Read a file, unless others can write to it, its processor's folder or the cache folder."""
    for folder in (path.parents[1], path.parent):
        _check_writers(folder, folder.stat())
    with path.open("rb") as file:
        # The open file is asked, because its name may stand for another one by now.
        _check_writers(path, os.fstat(file.fileno()))
        return file.read()


def _write_whole(path: Path, data: bytes) -> None:
    """Write a file that `_read_trusted` accepts, whatever the umask."""
    for folder in (path.parents[1], path.parent):
        folder.mkdir(0o755, parents=True, exist_ok=True)
        _check_writers(folder, folder.stat())
    draft = path.with_suffix(f".{secrets.token_hex(8)}")
    try:
        draft.touch(0o644, exist_ok=False)
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _types(signature: Iterable[Any]) -> Iterator[Any]:
    """List the arguments' types, and those within tuples."""
    for one in getattr(signature, "args", signature):
        yield one
        yield from _types(getattr(one, "types", ()))


def _defining(signature: Any) -> list[str]:
    """List the modules of the named tuples in a signature."""
    named: Any = (one for one in _types(signature) if isinstance(one, numba.types.BaseNamedTuple))
    return sorted({one.instance_class.__module__ for one in named})


@cache
def _source_hash(module: str) -> str:
    """Hash a module's source and all in its package that it imports, however indirectly."""
    sources, unread = {}, {module}
    while unread:
        name = unread.pop()
        sources[name], imported = _read(name)
        unread |= imported - sources.keys()
    return _digest(sorted(sources.items()))


@cache
def _read(name: str) -> tuple[str, set[str]]:
    """Hash a module's file, and list the modules of its package that it imports at the top."""
    module = sys.modules.get(name)
    if module is None or not (file := getattr(module, "__file__", None)):
        raise FileNotFoundError(name)
    source, imported = Path(file).read_bytes(), set()
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            imported |= {alias.name for alias in statement.names}
        elif isinstance(statement, ast.ImportFrom):
            origin = "." * statement.level + (statement.module or "")
            origin = resolve_name(origin, module.__package__)
            members = (f"{origin}.{alias.name}" for alias in statement.names)
            imported |= {member if member in sys.modules else origin for member in members}
    package = name.partition(".")[0]
    own = {other for other in imported if other.partition(".")[0] == package}
    return hashlib.sha256(source).hexdigest(), own
