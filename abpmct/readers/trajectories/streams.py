"""The bytes of a file, however it was compressed or encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from abpmct.errors import InputError
from abpmct.readers.text import encoding_of
from abpmct.readers.trajectories.source import Reader
from abpmct.results.findings import finding

CHUNK = 2**18
_NO_BREAK = "\N{NO-BREAK SPACE}".encode()
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}


class _Unpacked(io.RawIOBase):
    """A compressed file that simply ends where it was cut off."""

    def __init__(self, packed: Any, name: str, reader: Reader) -> None:
        self.packed, self.name, self.reader = packed, name, reader

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self.packed.seek(offset, whence))

    def readinto(self, buffer: Any) -> int:
        try:
            data = self.packed.read1(len(buffer))
        except EOFError:
            self.reader.warn(finding("file_cut_off", cause="compressed", file=self.name))
            return 0
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"its compressed data are damaged ({error})") from None
        buffer[: len(data)] = data
        return len(data)


class File:
    """A file that can be opened again and again, as plain bytes."""

    def __init__(self, path: Path, reader: Reader) -> None:
        self.path, self.name, self.reader = path, path.name, reader
        with path.open("rb") as raw:
            start = raw.read(8)
        self.compression = next((m for k, m in _COMPRESSIONS.items() if start.startswith(k)), None)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb", buffering=CHUNK) as self._raw:
            if self.compression is None:
                yield self._raw
            else:
                with self.compression.open(self._raw) as packed:
                    yield io.BufferedReader(_Unpacked(packed, self.name, self.reader), CHUNK)

    def report(self) -> None:
        """Tell how far the open file has been read."""
        size = os.fstat(self._raw.fileno()).st_size
        self.reader.progress("Scanning", self._raw.tell() / max(size, 1))

    def start(self) -> bytes:
        with self.open() as stream:
            return stream.read(2**16)

    @contextmanager
    def replaced(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The file, and a copy to be written that is read from then on."""
        with (
            self.open() as old,
            tempfile.NamedTemporaryFile(dir=self.reader.scratch(), delete=False) as new,
        ):
            yield old, new
        self.path, self.compression = Path(new.name), None

    def unpack(self) -> None:
        """For libraries that take a path."""
        if self.compression:
            with self.replaced() as (old, new):
                shutil.copyfileobj(old, new)

    def as_text(self) -> None:
        """See to it that digits and blanks are ASCII, and that lines end in a line feed."""
        encoding = encoding_of(start := self.start())
        line_feeds = b"\n" in start or b"\r" not in start
        if encoding == "utf-8" and line_feeds and _NO_BREAK not in start:
            return
        # Latin-1 hands on the bytes of any encoding that extends ASCII.
        codec, into = ("latin-1",) * 2 if encoding == "utf-8" else (encoding, "utf-8")
        with self.replaced() as (old, new):
            text = io.TextIOWrapper(old, codec, errors="replace")
            while chunk := text.read(CHUNK) + text.readline(CHUNK):
                new.write(chunk.encode(into).replace(_NO_BREAK, b" "))


def decoded(raw: bytes) -> str:
    """Digits are the same in all code pages, so a wrong guess can only spoil a name."""
    try:
        return raw.removeprefix(codecs.BOM_UTF8).decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")
