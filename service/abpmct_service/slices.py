"""Choosing part of a variable by the query of a URL, and the formats that it is sent in."""

import io
import math
import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
import xarray as xr

from abpmct.errors import SpecError
from abpmct_api.arrays import encode, from_json, numpy_type
from abpmct_api.schemas import Slice
from abpmct_service.errors import TooLarge
from abpmct_service.settings import Settings
from abpmct_service.view import LISTED, JobResult

Format = Literal["json", "csv", "netcdf", "npy"]
MEDIA_TYPES: dict[Format, str] = {
    "json": "application/json",
    "csv": "text/csv",
    "netcdf": "application/x-netcdf",
    "npy": "application/x-npy",
}
#: Labels match within this, so that 0.3 finds 0.1 + 0.2.
TOLERANCE = 1e-9
_POSITION = r"-?[0-9]{1,9}"


def _number(text: str) -> float:
    try:
        # A plus sign that was not escaped in the URL arrives as a blank.
        value = float(text.strip().replace("e ", "e+"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{text!r:.40} is not a number; write 7.5, a list 2.5,7.5 or a range 2:8")
    return value


def _find(labels: np.ndarray, text: str) -> int:
    if labels.dtype.kind == "U":
        if text not in labels.tolist():
            raise ValueError(f"{text!r:.40} is not one of {', '.join(labels[:20])}")
        return labels.tolist().index(text)
    value = _number(text)
    nearest = int(np.abs(labels - np.clip(value, labels.min(), labels.max())).argmin())
    if not math.isclose(labels[nearest], value, rel_tol=TOLERANCE):
        raise ValueError(
            f"{value:g} is not a label of this result; the nearest is {labels[nearest]}"
        )
    return nearest


def _by_label(labels: np.ndarray, text: str) -> np.ndarray:
    if ":" in text and labels.dtype.kind != "U":
        first, _, last = text.partition(":")
        low, high = _number(first or "-inf"), _number(last or "inf")
        slack = TOLERANCE * np.abs(labels)
        if not len(found := np.flatnonzero((labels + slack >= low) & (labels - slack <= high))):
            raise ValueError(f"no label is in that range; they span {labels.min()}:{labels.max()}")
        return found
    found = np.array([_find(labels, part) for part in text.removesuffix(",").split(",")])
    return found if "," in text else found[0]


def _by_position(size: int, text: str) -> np.ndarray:
    if re.fullmatch(rf"({_POSITION})?(:({_POSITION})?){{1,2}}", text):
        return np.arange(size)[slice(*(int(part) if part else None for part in text.split(":")))]
    if not re.fullmatch(rf"{_POSITION}(,{_POSITION})*,?", text):
        raise ValueError(f"{text!r:.40} is not a position; write 3, a list 0,3 or a slice 0:10:2")
    found = np.array([int(part) for part in text.removesuffix(",").split(",")])
    if found.min() < -size or found.max() >= size:
        raise ValueError(f"positions run from 0 to {size - 1}")
    return (found if "," in text else found[0]) % size


def select(result: JobResult, name: str, query: Iterable[tuple[str, str]]) -> dict[str, np.ndarray]:
    """Positions along each dimension of a variable. A single one, of no shape, drops it."""
    about = result.variable(name)
    sizes = dict(zip(about.dims, about.shape, strict=True))
    chosen = {dim: np.arange(size) for dim, size in sizes.items()}
    texts: dict[str, list[str]] = {}
    for field, text in query:
        texts.setdefault(field, []).append(text)
    for field, parts in texts.items():
        dim, text = field.removesuffix(".index"), ",".join(parts)
        coord = result.coords.get(field)
        try:
            if dim != field and dim in texts:
                raise ValueError(f"{dim} is selected by label too; give one of the two")
            if dim != field and dim in sizes:
                chosen[dim] = _by_position(sizes[dim], text)
            elif coord and coord.dims in ([], [dim]) and set(coord.dims) <= set(sizes):
                # A state variable that is not swept may be named, with the value that it has.
                found = _by_label(np.atleast_1d(from_json(coord)), text)
                chosen |= dict.fromkeys(coord.dims, found)
            else:
                known = ", ".join(sizes) or "none"
                raise ValueError(f"{name} has no such dimension; its dimensions: {known}")
        except ValueError as error:
            raise SpecError([(f"{field!r:.60}".strip("'"), str(error))]) from None
    return chosen


def check_size(values: int, item_bytes: int, form: Format, settings: Settings) -> None:
    text = form in ("json", "csv")
    most = settings.max_text_values if text else settings.max_slice_bytes // item_bytes
    if values > most:
        raise TooLarge(
            f"that is {values} values and the limit for {form} is {most}; select fewer "
            "(q=7.5&l=0&lp=0), or use the Zarr route or `abpmct get`, which have no limit"
        )


def netcdf(data: xr.Dataset) -> bytes:
    buffer = io.BytesIO()
    data.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _csv(array: xr.DataArray) -> bytes:
    """One row a value, with all its labels."""
    name = str(array.name)
    columns = {name: array.variable}
    if array.dtype.kind == "c":
        columns = {f"{name}_real": array.variable.real, f"{name}_imag": array.variable.imag}
    labels = {key: coord.variable for key, coord in array.coords.items()}
    flat = {
        key: ("row", column.set_dims(dict(array.sizes)).values.ravel())
        for key, column in (labels | columns).items()
    }
    return xr.Dataset(flat).to_dataframe().to_csv(index=False, na_rep="NaN").encode()


def render(
    result: JobResult, name: str, chosen: dict[str, np.ndarray], form: Format, settings: Settings
) -> bytes:
    about = result.variable(name)
    positions = [np.atleast_1d(along) for along in chosen.values()]
    check_size(math.prod(map(len, positions)), numpy_type(about.dtype).itemsize, form, settings)
    kept = {dim: len(along) for dim, along in chosen.items() if np.ndim(along)}
    values = result.read(name, positions).reshape(list(kept.values()))
    if form == "npy":
        buffer = io.BytesIO()
        np.save(buffer, values.astype(str) if about.dtype == "str" else values, allow_pickle=False)
        return buffer.getvalue()
    variable = xr.Variable(list(kept), values, about.attrs)
    coords = {
        key: xr.Variable(coord.dims, from_json(coord), coord.attrs).isel(
            chosen, missing_dims="ignore"
        )
        for key, coord in result.coords.items()
        if set(coord.dims) <= set(chosen)
    }
    if form == "csv":
        return _csv(xr.DataArray(variable, coords, name=name))
    if form == "netcdf":
        variables = {} if name in coords else {name: variable}
        return netcdf(xr.Dataset(variables, coords, result.layout.attrs))
    labels = {key: encode(coord) for key, coord in coords.items()}
    answer = Slice(
        **dict(encode(variable)), name=name, coords=labels, warnings=result.warnings(LISTED)
    )
    return answer.model_dump_json().encode()
