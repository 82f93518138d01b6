"""Choosing part of a variable by the query of a URL."""

import math
import re
from collections.abc import Iterable

import numpy as np

from abpmct.errors import SpecError
from abpmct.results import labels
from abpmct_api.arrays import from_json
from abpmct_service.view import JobResult

#: A label that is typed with nine digits is found too.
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


def _find(along: np.ndarray, values: list[float]) -> np.ndarray:
    found = labels.positions(along, values)
    for index in np.flatnonzero(found < 0):
        value = values[index]
        found[index] = np.abs(along - np.clip(value, along.min(), along.max())).argmin()
        if not math.isclose(nearest := along[found[index]], value, rel_tol=TOLERANCE):
            raise ValueError(
                f"{value:.10g} is not a label of this result; the nearest is {nearest}"
            )
    return found


def _within(along: np.ndarray, ends: list[float]) -> np.ndarray:
    at = labels.positions(along, ends)
    low, high = np.where(at < 0, ends, along[at])
    slack = TOLERANCE * np.abs(along)
    if not len(found := np.flatnonzero((along + slack >= low) & (along - slack <= high))):
        raise ValueError(f"no label is in that range; they span {along.min()}:{along.max()}")
    return found


def _by_name(along: list[str], parts: list[str]) -> np.ndarray:
    """A name may hold commas, so each part is first taken whole."""
    names = []
    for part in parts:
        listed = part if part in along else part.removesuffix(",")
        names += [listed] if listed in along else listed.split(",")
    for name in names:
        if name not in along:
            known = ", ".join(list(dict.fromkeys(along))[:20])
            raise ValueError(f"{name!r:.70} is not one of {known}")
    found = np.array([along.index(name) for name in names])
    return found[0] if names == parts[:1] else found


def _by_label(along: np.ndarray, parts: list[str]) -> np.ndarray:
    if along.dtype.kind == "O":
        return _by_name(along.tolist(), parts)
    if ":" in (text := ",".join(parts)):
        first, _, last = text.partition(":")
        return _within(along, [_number(first or "-inf"), _number(last or "inf")])
    found = _find(along, list(map(_number, text.removesuffix(",").split(","))))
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
                found = _by_label(np.atleast_1d(from_json(coord)), parts)
                chosen |= dict.fromkeys(coord.dims, found)
            else:
                known = ", ".join(sizes) or "none"
                raise ValueError(f"{name} has no such dimension; its dimensions: {known}")
        except ValueError as error:
            raise SpecError([(f"{field!r:.60}".strip("'"), str(error))]) from None
    return chosen
