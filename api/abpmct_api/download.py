"""Saving a result to a file, a block at a time, so that its size does not matter."""

import json
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.jobs.registry import parse_spec
from abpmct.results import FORMAT_VERSION
from abpmct.results.labels import selectable
from abpmct.state_variables import state_variable
from abpmct_api import netcdf, table


def _of_a_species(name: str) -> bool:
    return len(name.split()) > 1 and state_variable(name) is not None


def open_saved(path: Path) -> xr.Dataset:
    """Raises `ValueError` unless `path` holds a result that this release can read."""
    try:
        if path.is_dir():
            saved = xr.open_zarr(path, chunks=None, consolidated=True)
        else:
            saved = xr.open_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        what = "is not a saved .zarr or .nc result" if path.exists() else "does not exist"
        raise ValueError(f"{path} {what}") from None
    if saved.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise ValueError(f"a later release wrote {path}; upgrade abpmct")
    # netCDF gives a list of one as its element.
    saved.attrs["warnings"] = np.atleast_1d(saved.attrs.get("warnings", [])).tolist()
    # Files list their coordinates with blanks between, which a species' name may hold too.
    result = selectable(saved.set_coords([name for name in saved if _of_a_species(str(name))]))
    result.set_close(saved.close)
    return result


def _saved_spec(path: Path) -> Any:
    try:
        with open_saved(path) as saved:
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
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    saved = _saved_spec(path)
    if path.is_dir() and saved is None:
        raise ValueError(f"the folder {path} holds something other than a result; choose another")
    if not overwrite and not _same_job(saved, spec):
        raise ValueError(f"{path} holds another result; choose a new name, or pass --overwrite")


def save(path: Path, write: Callable[[Path], None]) -> None:
    """The file appears whole or not at all, and an old one stays until then."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{path.name}-", dir=path.parent) as folder:
            draft, old = Path(folder, "new"), Path(folder, "old")
            write(draft)
            try:
                if path.is_dir():
                    path.rename(old)
                draft.replace(path)
            finally:
                if old.exists() and not path.exists():
                    old.rename(path)
    except OSError as error:
        reason = f"{path} cannot be written: {error.strerror or error}"
        raise (OSError(error.errno, reason) if error.errno else OSError(reason)) from None


def save_dataset(result: xr.Dataset, path: Path) -> None:
    """`save` for a result that is in memory."""

    def write(draft: Path) -> None:
        if path.suffix == ".nc":
            netcdf.write(result, draft)
        elif path.suffix == ".csv":
            table.write(result, draft)
        else:
            result.to_zarr(draft, zarr_format=3, consolidated=True)

    # xarray remarks on blanks in names, which `open_saved` sees to, and zarr on its specification.
    with warnings.catch_warnings(action="ignore"):
        save(path, write)
