"""Choosing part of a variable by the query of a URL."""

import math
import re
from collections.abc import Iterable

import numpy as np

from abpmct.errors import SpecError
from abpmct_api.arrays import from_json
from abpmct_service.view import JobResult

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
    value = _number(text)
    nearest = int(np.abs(labels - np.clip(value, labels.min(), labels.max())).argmin())
    if not math.isclose(labels[nearest], value, rel_tol=TOLERANCE):
        raise ValueError(
            f"{value:g} is not a label of this result; the nearest is {labels[nearest]}"
        )
    return nearest


def _by_name(labels: list[str], parts: list[str]) -> np.ndarray:
    """A name may hold commas, so each part is first taken whole."""
    names = []
    for part in parts:
        listed = part if part in labels else part.removesuffix(",")
        names += [listed] if listed in labels else listed.split(",")
    for name in names:
        if name not in labels:
            known = ", ".join(list(dict.fromkeys(labels))[:20])
            raise ValueError(f"{name!r:.70} is not one of {known}")
    found = np.array([labels.index(name) for name in names])
    return found[0] if names == parts[:1] else found


def _by_label(labels: np.ndarray, parts: list[str]) -> np.ndarray:
    if labels.dtype.kind == "O":
        return _by_name(labels.tolist(), parts)
    if ":" in (text := ",".join(parts)):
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
                found = _by_label(np.atleast_1d(from_json(coord)), parts)
                chosen |= dict.fromkeys(coord.dims, found)
            else:
                known = ", ".join(sizes) or "none"
                raise ValueError(f"{name} has no such dimension; its dimensions: {known}")
        except ValueError as error:
            raise SpecError([(f"{field!r:.60}".strip("'"), str(error))]) from None
    return chosen
