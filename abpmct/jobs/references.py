"""For fields that name a file or another job, whose numbers then take their place."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from pydantic import Discriminator, Field, Tag

from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import UNION_TAGS
from abpmct.results import as_result


def or_name(numbers: Any) -> Any:
    """The type of a table of numbers, or of the name or job id that stands for it."""
    name, table = UNION_TAGS
    return Annotated[
        Annotated[str, Field(min_length=1, max_length=200), Tag(name)]
        | Annotated[numbers, Tag(table)],
        Discriminator(lambda value: name if isinstance(value, str) else table),
    ]


@contextmanager
def errors_of(field: str) -> Iterator[None]:
    """Turn an `InputError` into a refusal of this field."""
    try:
        yield
    except SpecError:
        raise
    except ValueError as error:
        raise SpecError([(field, str(error))]) from None


def is_saved_result(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and Path(value).suffix.lower() in (".nc", ".zarr")


@contextmanager
def saved_result(name: str | os.PathLike[str], folder: Path) -> Iterator[xr.Dataset]:
    """The result in a file, whose numbers are read when they are asked for."""
    path = folder / os.path.expanduser(name)
    try:
        with xr.open_dataset(path, engine="zarr" if path.is_dir() else "h5netcdf") as result:
            yield as_result(result)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error}") from None
