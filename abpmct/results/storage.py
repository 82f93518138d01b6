"""Results in netCDF files and Zarr folders."""

import json
import os
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from abpmct.errors import InputError
from abpmct.results.labels import selectable
from abpmct.runtime.memory import free_memory
from abpmct.state_variables import state_variable

FORMAT_VERSION = 1
SUFFIXES = (".nc", ".zarr")
_ORDER = "variable_order"


def save(result: Any, path: str | os.PathLike[str]) -> Path:
    """Write a result to a file, with its labels, attributes and findings.

    The file appears whole or not at all. An earlier result at `path` is replaced, and nothing else.

    >>> save(result, "sweep.nc")

    Args:
        result: A result, its job, or the path of its file.
        path: It ends in `.nc` for one netCDF file, or in `.zarr` for a Zarr folder.

    Returns:
        The path.
    """
    if not is_saved_result(path):
        shown = path if isinstance(path, str | os.PathLike) else f"a {type(path).__name__}"
        raise InputError(
            f"the path must end in .nc or .zarr, and is {shown}; call save(result, path)"
        )
    if not isinstance(result := as_result(result), xr.Dataset):
        raise InputError(
            f"give a whole result, and not a {type(result).__name__}: one variable has lost its "
            'warnings, and result[["msd"]] keeps them'
        )
    if is_taken(path := Path(path).expanduser()) and not _holds_result(path):
        raise InputError(f"{path} holds no result, so it is not replaced; choose another name")
    write_result(result, path)
    return path


def _holds_result(path: Path) -> bool:
    try:
        with _open(path) as saved:
            return "warnings" in saved.attrs
    except InputError:
        return False


def write_result(result: xr.Dataset, path: Path) -> None:
    """Write a result to a `.nc` or `.zarr` path, replacing whatever is there."""
    from abpmct.results import netcdf  # HDF5 is slow to import.

    # Both formats list variables in an order of their own.
    order = json.dumps(list(map(str, result.data_vars)))
    result = result.drop_encoding().assign_attrs({"warnings": [], **result.attrs, _ORDER: order})

    def write(draft: Path) -> None:
        try:
            if path.suffix.lower() == ".nc":
                netcdf.write(result, draft)
            else:
                result.to_zarr(draft, zarr_format=3, consolidated=True)
        except (NotImplementedError, TypeError) as error:  # a stacked axis, or an odd attribute
            raise InputError(f"{path} cannot hold this result: {error}") from error

    # xarray remarks on blanks in names, which `as_result` sees to, and zarr on its specification.
    with warnings.catch_warnings(action="ignore"):
        write_whole(path, write)


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory, as it was saved, by this release or an earlier one.

    >>> result = load("sweep.nc")

    Args:
        path: A `.nc` file or a `.zarr` folder, from `save`, the client or the command.
    """
    with open_saved(path) as saved:
        left, whose = free_memory()
        if saved.nbytes > left:
            raise InputError(
                f"{path} holds {saved.nbytes / 1e9:.3g} GB and {whose} has {left / 1e9:.3g} GB "
                "free; pass the path itself to plot or compare, or select from "
                "xarray.open_dataset(path)"
            )
        return saved.load()


def open_saved(path: str | os.PathLike[str]) -> xr.Dataset:
    """The result in a file, whose numbers are read when they are asked for."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"give the path of a saved result, and not a {type(path).__name__}")
    saved = _open(Path(path).expanduser())
    if saved.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(f"a later release wrote {path}; upgrade abpmct")
    # netCDF gives numbers back as NumPy's, and a list of one text as that text.
    attrs = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in saved.attrs.items()
    }
    attrs["warnings"] = np.atleast_1d(np.asarray(attrs.get("warnings", []), object)).tolist()
    texts = {name: one for name, one in saved.variables.items() if one.dtype.kind in "UT"}
    result = saved.assign({name: one.astype(object) for name, one in texts.items()})
    result = selectable(as_result(result).drop_encoding())
    order = [name for name in json.loads(attrs.pop(_ORDER, "[]")) if name in result.data_vars]
    variables = {name: result.variables[name] for name in (*order, *result.data_vars)}
    result = xr.Dataset(variables, result.coords, attrs)
    result.set_close(saved.close)
    return result


def _open(path: Path) -> xr.Dataset:
    try:
        if path.is_dir():
            return xr.open_zarr(path, chunks=None, consolidated=True)
        return xr.open_dataset(path, engine="h5netcdf")
    except PermissionError:
        raise InputError(f"you may not read {path}") from None
    except (OSError, ValueError):
        what = "is not a saved .zarr or .nc result" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}") from None


def is_saved_result(value: Any) -> bool:
    """Whether it is a path with the ending of a saved result."""
    return isinstance(value, str | os.PathLike) and Path(value).suffix.lower() in SUFFIXES


def is_result(value: Any) -> bool:
    """Whether it is a result, a job of a service, or the path of a saved result."""
    is_job = callable(getattr(value, "result", None))
    return isinstance(value, xr.Dataset | xr.DataArray) or is_job or is_saved_result(value)


def as_result(value: Any, folder: Path = Path(), lazy: bool = True) -> Any:
    """The result that a job or a path in `folder` stands for. Any other value stays as it is."""
    if is_saved_result(value):
        return (open_saved if lazy else load)(folder / os.path.expanduser(value))
    if is_result(value) and not isinstance(value, xr.Dataset | xr.DataArray):
        value = value.result()
    if not isinstance(value, xr.Dataset):
        return value
    # xarray saves a coordinate with a blank in its name, as a species' may have, as plain data.
    names = (str(name) for name in value.data_vars if len(str(name).split()) > 1)
    return value.set_coords([name for name in names if state_variable(name)])


def recorded(result: xr.Dataset, *path: str) -> Any:
    """An entry of what a result records of how it was asked for; None if there is none."""
    found = json.loads(result.attrs.get("spec", "{}"))
    for key in path:
        found = found.get(key) if isinstance(found, dict) else None
    return found


def is_taken(path: Path) -> bool:
    """Whether writing to this path would replace anything."""
    return any(path.iterdir()) if path.is_dir() else path.exists()


def write_whole(path: Path, write: Callable[[Path], None]) -> None:
    """Let `write` fill a draft, which then takes the place of `path` in one step."""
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
