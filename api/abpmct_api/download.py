"""Saving a result to a file, a block at a time, so that its size does not matter."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

from abpmct.jobs.registry import parse_spec
from abpmct.results import storage
from abpmct_api import table


def _saved_spec(path: Path) -> Any:
    try:
        with storage.open_saved(path) as saved:
            return json.loads(saved.attrs["spec"])
    except (ValueError, KeyError):
        return None


def _same_job(saved: Any, spec: Any) -> bool:
    """An earlier release wrote the same job with fewer fields."""
    try:
        return saved == spec or parse_spec(saved) == parse_spec(spec)
    except ValueError:
        return False


def check_target(path: Path, spec: Any, overwrite: bool) -> None:
    """Raise `ValueError` unless saving the result of `spec` at `path` loses nothing unasked."""
    if path.suffix not in (".zarr", ".nc", ".csv"):
        raise ValueError(f"{path} must end in .zarr or .nc, or in .csv for the table alone")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(
            f"{path} cannot be written, as {folder} is not a folder that you may change"
        )
    if not storage.is_taken(path):
        return
    saved = _saved_spec(path)
    if path.is_dir() and saved is None:
        raise ValueError(f"the folder {path} holds something other than a result; choose another")
    if not overwrite and not _same_job(saved, spec):
        raise ValueError(f"{path} holds another result; choose a new name, or pass --overwrite")


def save_dataset(result: xr.Dataset, path: Path) -> None:
    """Write a result that is in memory, or for a `.csv` its table."""
    if path.suffix == ".csv":
        storage.write_whole(path, lambda draft: table.write(result, draft))
    else:
        storage.write_result(result, path)
