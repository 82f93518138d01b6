"""A checkpoint is an `.npz` archive of plain arrays, with a format version and its owner."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from abpmct.errors import InputError
from abpmct.model import as_parameters
from abpmct.simulation import format_1
from abpmct.simulation.plan import Plan

FORMAT_VERSION = 2


def _text(owner: Plan | str) -> str:
    return owner if isinstance(owner, str) else json.dumps(as_parameters(owner), sort_keys=True)


def encode(owner: Plan | str, state: Mapping[str, Any]) -> bytes:
    """The owner is a run's plan, or the name of an equilibration that several runs share."""
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, task=_text(owner), **state)
    return buffer.getvalue()


def decode(owner: Plan | str, data: bytes | None) -> dict[str, np.ndarray] | None:
    """Read a state, or give None if the data are missing, damaged or of another owner.

    That is no error, because starting over gives the same result.
    """
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data or b"")) as archive:
            state = dict(archive)
        version = int(state["format_version"])
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, EOFError, RuntimeError):
        return None
    if version > FORMAT_VERSION:
        raise InputError(
            f"the checkpoint has format {version} and this release reads up to {FORMAT_VERSION}; "
            "upgrade abpmct on this worker"
        )
    if version == 1:
        return format_1.state(owner, state) if isinstance(owner, Plan) else None
    return state if str(state["task"]) == _text(owner) else None
