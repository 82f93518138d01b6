"""A checkpoint is an `.npz` archive of plain arrays, with a format version and its task's plan."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def encode(task: str, state: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, task=task, **state)
    return buffer.getvalue()


def decode(task: str, data: bytes) -> dict[str, np.ndarray] | None:
    """None if the data are damaged or of another task: starting over gives the same result."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data)) as archive:
            state = dict(archive)
        version = int(state["format_version"])
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, EOFError, RuntimeError):
        return None
    if version > FORMAT_VERSION:
        raise RuntimeError(
            f"the checkpoint has format {version} and this release reads up to {FORMAT_VERSION}; "
            "upgrade abpmct on this worker"
        )
    return state if str(state["task"]) == task else None
