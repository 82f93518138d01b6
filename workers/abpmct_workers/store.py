"""Where results and checkpoints are kept: a folder that all workers see, or an S3 URL."""

import io
import json
import os
import posixpath
import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, cast
from zipfile import BadZipFile

import fsspec
import xarray as xr

from abpmct_workers import archive

STORE_VERSION = 1
MARKER = "store.json"
#: Files that are being written, until they are renamed. A killed worker leaves its file here.
PARTIAL = "partial"
#: Result files that failed their checksums. Only a person removes them.
DAMAGED = "damaged"
#: Requests that one reader has under way, each of which mostly waits for the network.
AT_ONCE = 16


class StoreError(OSError):
    """The store cannot be read or written."""


class LostResult(StoreError):
    """The file of a result is missing or damaged."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class _Unreadable(Exception):
    """Carries a failed read past zipfile, which takes an `OSError` for damage."""


class _CheckedFile:
    """A file whose own failures are told apart from what is wrong with its content."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size, self._at = file, file.seek(0, os.SEEK_END), 0

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (at := offset + (0, self._at, self._size)[whence]) < 0:
            raise OSError("an offset in the file points before its start")
        self._at = at
        return at

    def read(self, count: int = -1) -> bytes:
        left = max(self._size - self._at, 0)
        if not (count := left if count < 0 else min(count, left)):
            return b""
        try:
            self._file.seek(self._at)
            if len(data := self._file.read(count)) < count:
                raise OSError("a read ended early")
        except Exception as error:
            raise _Unreadable(getattr(error, "strerror", None) or error) from error
        self._at += count
        return data


def result_path(key: str) -> str:
    return f"results/{key[:2]}/{key}.zarr.zip"


def checkpoint_path(key: str) -> str:
    return f"checkpoints/{key}"


def shared_path(key: str) -> str:
    return f"shared/{key}"


def key_of(path: str) -> str:
    return posixpath.basename(path).partition(".")[0]


class Store:
    """A folder or bucket of files that are named by their task, and appear whole or not at all."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.local = "://" not in url
        if self.local:
            self._files, self._root = fsspec.filesystem("file"), Path(url).absolute().as_posix()
        elif not url.startswith("s3://"):
            raise StoreError(f"the store {url} is neither a folder nor an s3:// URL")
        else:
            try:
                self._files, self._root = fsspec.url_to_fs(url, use_listings_cache=False)
            except ImportError:
                raise StoreError("an S3 store needs s3fs; install the extra [s3]") from None

    def _full(self, path: str) -> str:
        return f"{self._root}/{path}"

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except Exception as error:
            # Object storage has exceptions of its own for credentials and connections.
            remote = any(word in type(error).__module__ for word in ("boto", "aiohttp", "s3fs"))
            if not remote and not isinstance(error, OSError | _Unreadable):
                raise
            reason = getattr(error, "strerror", None) or error
            raise StoreError(f"the store {self.url} cannot be {verb}: {reason}") from error

    def get(self, path: str) -> bytes | None:
        with self._explained("read"), suppress(FileNotFoundError):
            return self._files.cat_file(self._full(path))
        return None

    def put(self, path: str, data: bytes, replace: bool = True) -> bool:
        """Write a file. Gives False if one is there already and `replace` is false."""
        with self._explained("written"):
            if not self.local:
                write = partial(self._files.pipe_file, self._full(path), data)
                return self._publish(path, write, None if replace else lambda: write(mode="create"))
            draft, target = Path(self._full(PARTIAL), secrets.token_hex(12)), Path(self._full(path))
            # Never the root: if it is not mounted, results would land on the worker's own disk.
            for folder in (draft.parent, *reversed(Path(path).parents[:-1])):
                Path(self._root, folder).mkdir(exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                link = None if replace else partial(os.link, draft, target)
                return self._publish(path, partial(draft.replace, target), link)
            finally:
                draft.unlink(missing_ok=True)

    def _publish(
        self, path: str, overwrite: Callable[[], object], create: Callable[[], object] | None
    ) -> bool:
        if create:
            # Not every file system has hard links, nor every object store conditional writes.
            with suppress(OSError):
                create()
                return True
            if self._files.exists(self._full(path)):
                return False
        overwrite()
        return True

    def remove(self, path: str) -> None:
        with self._explained("written"), suppress(FileNotFoundError):
            self._files.rm_file(self._full(path))

    def sizes(self, folder: str) -> dict[str, int]:
        """The size of each file under a folder, by its path in the store."""
        with self._explained("read"):
            found = self._files.find(self._full(folder), detail=True)
        return {name.removeprefix(f"{self._root}/"): info["size"] for name, info in found.items()}

    def listing(self, folder: str) -> Iterator[dict[str, int]]:
        """Yield the files' sizes under a folder in parts, as a store may hold millions."""
        with self._explained("read"):
            try:
                entries = self._files.ls(self._full(folder), detail=True)
            except FileNotFoundError:
                return
        paths = {entry["name"].removeprefix(f"{self._root}/"): entry for entry in entries}
        yield {path: entry["size"] for path, entry in paths.items() if entry["type"] == "file"}
        folders = [path for path, entry in paths.items() if entry["type"] == "directory"]
        with ThreadPoolExecutor(AT_ONCE) as threads:
            for start in range(0, len(folders), AT_ONCE):
                yield from threads.map(self.sizes, folders[start : start + AT_ONCE])

    def modified(self, path: str) -> float:
        with self._explained("read"):
            return self._files.modified(self._full(path)).timestamp()

    def create(self, identity: str) -> None:
        """Mark the store as a ledger's own, unless it is marked already."""
        if self.local:
            with self._explained("written"):
                Path(self._root).mkdir(parents=True, exist_ok=True)
        if self.get(MARKER) is None:
            self.put(MARKER, json.dumps({"format_version": STORE_VERSION, "id": identity}).encode())

    def identity(self) -> str:
        """The id in the store's marker, which two processes share if they see the same store."""
        if (text := self.get(MARKER)) is None:
            raise StoreError(f"the store {self.url} has no {MARKER}; is it mounted here?")
        try:
            marker = json.loads(text)
            if marker["format_version"] > STORE_VERSION:
                raise StoreError(f"a later release wrote the store {self.url}; upgrade abpmct")
            return marker["id"]
        except (KeyError, TypeError, ValueError):
            raise StoreError(f"{MARKER} in {self.url} is damaged; restore it") from None

    def probe(self) -> str:
        """Make sure that this process can write to the store, and give the store's identity."""
        identity, path = self.identity(), f"{PARTIAL}/probe-{secrets.token_hex(12)}"
        self.put(path, b"")
        self.remove(path)
        return identity

    def save_result(self, key: str, dataset: xr.Dataset, replace: bool = True) -> bool:
        buffer = io.BytesIO()
        archive.write(buffer, dataset)
        return self.put(result_path(key), buffer.getvalue(), replace)

    @contextmanager
    def open_result(self, key: str) -> Iterator[archive.Archive]:
        path = result_path(key)
        with self._explained("read"):
            try:
                with self._open(path) as file:
                    yield archive.Archive(cast(IO[bytes], _CheckedFile(file)))
            except archive.NewerFormat as error:
                raise StoreError(f"{path} cannot be read: {error}; upgrade abpmct") from None
            except (FileNotFoundError, BadZipFile) as error:
                what = "damaged in" if isinstance(error, BadZipFile) else "missing from"
                raise LostResult(f"{path} is {what} the store {self.url}", key) from error

    def set_aside(self, key: str) -> None:
        """Move a result that seemed lost out of the way. Raises `StoreError` unless it is lost."""
        self.identity()
        try:
            with self.open_result(key) as result:
                result.verify()
        except LostResult as error:
            if isinstance(error.__cause__, BadZipFile):
                self._move(result_path(key), f"{DAMAGED}/{key}.{secrets.token_hex(4)}.zarr.zip")
            elif self.local and not os.path.isdir(self._full("results")):
                raise StoreError(f"the store {self.url} has no results; is it mounted?") from None
        else:
            raise StoreError(f"the store {self.url} could not be read for a moment; try again")

    def _move(self, path: str, target: str) -> None:
        # Another reader may have been quicker.
        with self._explained("written"), suppress(FileNotFoundError):
            if self.local:
                Path(self._full(target)).parent.mkdir(exist_ok=True)
                os.replace(self._full(path), self._full(target))
            else:
                self._files.cp_file(self._full(path), self._full(target))
                self._files.rm_file(self._full(path))

    def _open(self, path: str) -> IO[bytes]:
        if self.local:
            return open(self._full(path), "rb")
        return self._files.open(self._full(path), block_size=2**18, cache_type="blockcache")

    def load_result(self, key: str) -> xr.Dataset:
        with self.open_result(key) as result:
            return result.dataset()
