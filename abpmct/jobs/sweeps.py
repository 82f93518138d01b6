"""From a job's state variables to its points, and to the coordinates of its result.

A variable is given as one value, as a list that is swept, or as a rule by which it follows others.
"""

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from abpmct import results
from abpmct.results.labels import label_array

Point = Mapping[str, Any]


@dataclass(frozen=True)
class Follows:
    """A variable that is `rule` of the values of `sources`; by default, equal to the only one."""

    sources: tuple[str, ...]
    rule: Callable[..., Any] = lambda value: value


def swept(variables: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The dimensions of the sweep and their labels."""
    return {name: value for name, value in variables.items() if isinstance(value, list)}


def _value(name: str, variables: Mapping[str, Any]) -> Any:
    if isinstance(value := variables[name], Follows):
        return value.rule(*(_value(source, variables) for source in value.sources))
    return value


def _choices(variables: Mapping[str, Any], dims: Mapping[str, list[Any]]) -> Iterator[Point]:
    for values in itertools.product(*dims.values()):
        yield {**variables, **dict(zip(dims, values, strict=True))}


def points(variables: Mapping[str, Any]) -> Iterator[Point]:
    """All state points, with the last dimension running fastest."""
    for chosen in _choices(variables, swept(variables)):
        yield {name: _value(name, chosen) for name in variables}


def sample(variables: Mapping[str, Any], count: int) -> Iterator[Point]:
    """All points if there are no more than `count`, or else so many at random, always the same."""
    dims = swept(variables)
    if math.prod(map(len, dims.values())) <= count:
        yield from points(variables)
        return
    choice = random.Random(0).choice
    for _ in range(count):
        yield from points({**variables, **{dim: choice(labels) for dim, labels in dims.items()}})


def _origins(name: str, variables: Mapping[str, Any]) -> set[str]:
    if isinstance(value := variables[name], Follows):
        return set().union(*(_origins(source, variables) for source in value.sources))
    return {name}


def _along(name: str, variables: Mapping[str, Any]) -> tuple[dict[str, list[Any]], list[Any]]:
    """The dimensions on which a variable depends, and its values along them."""
    origins = _origins(name, variables)
    dims = {dim: labels for dim, labels in swept(variables).items() if dim in origins}
    return dims, [_value(name, chosen) for chosen in _choices(variables, dims)]


def values_of(name: str, variables: Mapping[str, Any]) -> list[Any]:
    """The distinct values that a variable takes in a job."""
    return list(dict.fromkeys(_along(name, variables)[1]))


def values_of_all(field: str, variables: Mapping[str, Any]) -> list[Any]:
    """The distinct values of a field, such as v0, over the host, its species and the tracer."""
    names = (name for name in variables if name == field or name.endswith(f"_{field}"))
    return list(dict.fromkeys(value for name in names for value in values_of(name, variables)))


def coordinates(variables: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Each variable along the dimensions on which it depends."""
    found = {}
    for name in variables:
        dims, values = _along(name, variables)
        array = label_array(values).reshape([len(labels) for labels in dims.values()])
        found[name] = xr.Variable(tuple(dims), array, results.label(name))
    return found
