"""Findings: why a part of a result is missing or doubtful, as data.

A result holds them twice: as sentences in the list `attrs["warnings"]`, and as JSON records in
`attrs["findings"]`. Code decides by a finding's fields, and never by its sentence.
"""

import json
import sys
import warnings
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from abpmct.errors import InputError, ResultWarning
from abpmct.results import labels
from abpmct.results.codes import codes
from abpmct.results.storage import as_result, recorded
from abpmct.results.variables import sweep_dimensions, variable, with_dependents
from abpmct.state_variables import path_in_spec

#: The code of a warning that came without a record, as those of earlier releases do.
UNCLASSIFIED = "unclassified"
_PACKAGES = ("abpmct", "abpmct_api")


@dataclass(frozen=True)
class Finding:
    """One reason why a part of a result is missing or doubtful. `finding` makes a new one."""

    code: str
    #: The variables that it concerns; None for every variable of its result.
    variables: tuple[str, ...] | None = None
    #: The wave numbers that it concerns; None for all.
    q: tuple[float, ...] | None = None
    #: The labels of its point in a sweep; none if it concerns every point.
    point: Mapping[str, Any] = field(default_factory=dict)
    #: The numbers for its code's sentence. A finding that was read back has `stored` instead.
    numbers: Mapping[str, Any] = field(default_factory=dict)
    stored: str | None = None
    #: What the message begins with, such as "In the theory: At v0 = 8: ".
    origin: str = ""

    @property
    def message(self) -> str:
        if self.stored is not None:
            return self.origin + self.stored
        return self.origin + codes()[self.code].sentence(self.numbers)

    def at(self, point: Mapping[str, Any]) -> Self:
        """This finding as a sweep reports it, for the point with these labels."""
        if not point:
            return self
        return replace(self.within(f"At {describe(point)}"), point={**point, **self.point})

    def within(self, origin: str) -> Self:
        """This finding with a message that first says where it comes from."""
        return replace(self, origin=f"{origin}: {self.origin}")

    def about(self, *variables: str) -> Self:
        """This finding as one about these variables, and all that is computed from them."""
        return replace(self, variables=with_dependents(*variables))

    def concerns(self, variables: Iterable[str]) -> bool:
        return self.variables is None or not set(self.variables).isdisjoint(variables)

    def record(self) -> dict[str, Any]:
        """This finding as JSON values. `from_record` is the reverse."""
        return {
            "code": self.code,
            "variables": None if self.variables is None else list(self.variables),
            "q": None if self.q is None else list(self.q),
            "point": dict(self.point),
            "message": self.message,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Read a finding back. A record with only a `message` gives an unclassified one."""
        variables, q = record.get("variables"), record.get("q")
        return cls(
            record.get("code", UNCLASSIFIED),
            None if variables is None else tuple(variables),
            None if q is None else tuple(q),
            record.get("point", {}),
            stored=record["message"],
        )


def finding(
    code: str, /, *variables: str, only_q: Iterable[float] | None = None, **numbers: Any
) -> Finding:
    """A finding about these variables and all that is computed from them; by default, about all.

    `only_q` limits it to some of the result's wave numbers. `numbers` fill in the code's sentence,
    and `cause=` or `remedy=` among them chooses a variant of that.
    """
    for name in variables:
        variable(name)  # Raises for a misspelt name, which would hide the finding.
    concerned = with_dependents(*variables) if codes()[code].spreads else variables
    q = None if only_q is None else tuple(map(float, only_q))
    return Finding(code, concerned or None, q, numbers={"variables": variables, **numbers})


def describe(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in point.items())


def distinct(found: Iterable[Finding]) -> list[Finding]:
    """The first of each that is there several times."""
    first: dict[str, Finding] = {}
    for one in found:
        first.setdefault(one.message, one)
    return list(first.values())


def as_attrs(found: Iterable[Finding], variables: Container[Any]) -> dict[str, Any]:
    """The two attributes that hold these findings in a result with these variables.

    A finding that concerns none of them is left out.
    """
    records = []
    for one in found:
        if one.variables:
            one = replace(one, variables=tuple(name for name in one.variables if name in variables))
            if not one.variables:
                continue
        records.append(one.record())
    return {"warnings": [one["message"] for one in records], "findings": json.dumps(records)}


def from_attrs(attrs: Mapping[Any, Any]) -> list[Finding]:
    """The findings in a result's attributes, one for each warning."""
    records = {one["message"]: one for one in json.loads(attrs.get("findings", "[]"))}
    # netCDF gives a list of one text back as that text.
    messages = np.atleast_1d(np.asarray(attrs.get("warnings", []), object))
    return [Finding.from_record(records.get(text, {"message": str(text)})) for text in messages]


def with_findings(result: xr.Dataset, found: Iterable[Finding]) -> xr.Dataset:
    """The result with these findings in place of its own."""
    return result.assign_attrs(as_attrs(found, result.data_vars))


def concerning(result: xr.Dataset, *variables: str) -> list[Finding]:
    """The findings about these variables, at the points and wave numbers that the result has.

    A selection keeps the attributes of the whole result, and so holds those of other points too.
    """

    @cache
    def has(name: str, label: Any) -> bool:
        if name not in result.coords:  # The coordinate was dropped, so any label may be meant.
            return True
        known = np.atleast_1d(result[name].values)
        return bool(_among(label, known).all()) or _relabelled(result, name)

    return [
        one
        for one in from_attrs(result.attrs)
        if one.concerns(variables)
        and all(has(name, label) for name, label in one.point.items())
        and (one.q is None or any(has("q", q) for q in one.q))
    ]


def _among(wanted: Any, known: Any) -> np.ndarray:
    """For each wanted label, whether it is one of the known ones."""
    wanted, known = np.ravel(wanted), np.ravel(known)
    if wanted.dtype.kind in "fiu" and known.dtype.kind in "fiu":
        return labels.positions(known, wanted) >= 0
    return np.array([label in known.tolist() for label in wanted.tolist()], bool)


def _relabelled(result: xr.Dataset, name: str) -> bool:
    """Whether an axis has labels that its job did not have, as after it was rescaled."""
    swept = recorded(result, *path_in_spec(name))
    return isinstance(swept, list) and not _among(result[name].values, swept).all()


def located(where: xr.DataArray) -> Iterator[tuple[dict[str, Any], xr.DataArray]]:
    """The labels of each point of a sweep at which `where` is true anywhere, with its part of that.

    If that is so at every point, there is one item without labels, for the whole.
    """
    dims = sweep_dimensions(where)
    affected = where.any([dim for dim in where.dims if dim not in dims]).transpose(*dims).values
    if affected.all():
        yield {}, where
        return
    for index in np.argwhere(affected):
        part = where.isel(dict(zip(dims, index, strict=True)))
        yield {dim: part[dim].item() for dim in dims}, part


def wave_numbers(where: xr.DataArray) -> np.ndarray | None:
    """The wave numbers at which `where` is true anywhere; None if it has no such axis."""
    if "q" not in where.dims:
        return None
    return where["q"].values[where.any([dim for dim in where.dims if dim != "q"]).values]


def inherited(result: xr.Dataset, becomes: Mapping[str, str]) -> list[Finding]:
    """The findings that reach a new result, in which each variable that is used `becomes` one."""
    return [
        one.about(*(new for used, new in becomes.items() if one.concerns([used])))
        for one in concerning(result, *becomes)
    ]


def warn(found: Iterable[Finding]) -> None:
    """Give each as a `ResultWarning`, at the line of the user's own code that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _PACKAGES:
        frame, level = frame.f_back, level + 1
    for one in found:
        warnings.warn(one.message, ResultWarning, stacklevel=level)


def _unexplained(result: xr.Dataset, found: list[Finding]) -> list[Finding]:
    """Unstable points without a finding, as after `xarray.concat`, which keeps only the first's."""
    if "state" not in result or any(one.code in ("unstable", UNCLASSIFIED) for one in found):
        return []
    unstable = result["state"] == "unstable"
    return [finding("findings_lost").at(point) for point, part in located(unstable) if part.any()]


def findings(result: Any) -> pd.DataFrame:
    """A table of what is missing or doubtful in a result, with a row for each of its warnings.

    Of a selection, it lists those that concern the selected points, wave numbers and variables.

    >>> table = findings(result)
    >>> table[table.code == "unstable"]
    >>> table.explode("variables").query("variables == 'tau_tagged'")

    Args:
        result: A result, its job, or the path of its file.

    Returns:
        The columns `code`, which the manual's list of findings explains; `variables`, a tuple of
        those that it concerns; one for each dimension of a sweep, with the label of the point, or
        NaN if it concerns all; and `message`. A result of an earlier release has the code
        "unclassified", for all variables.
    """
    if not isinstance(result := as_result(result), xr.Dataset):
        raise InputError(
            f"give a whole result, its job or its file, and not a {type(result).__name__}"
        )
    everything = tuple(map(str, result.data_vars))
    found = concerning(result, *everything)
    found += _unexplained(result, found)
    swept = (dim for array in result.data_vars.values() for dim in sweep_dimensions(array))
    dims = dict.fromkeys([*swept, *(dim for one in found for dim in one.point)])
    rows = [
        {
            "code": one.code,
            "variables": tuple(sorted(name for name in everything if one.concerns([name]))),
            "message": one.message,
            **one.point,
        }
        for one in found
    ]
    return pd.DataFrame(rows, columns=["code", "variables", *dims, "message"])
