"""`kind = "power-law"`: the divergence of τ with density, one task for each curve of a sweep."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.analysis import power_law
from abpmct.errors import InputError
from abpmct.jobs.fields import (
    MAX_VALUES,
    FindingFields,
    Masked,
    Section,
    as_list,
    distinct,
    errors_of,
    number,
    or_name,
    plain,
    sweep,
)
from abpmct.jobs.sections.disks import check_species_name
from abpmct.jobs.spec import MAX_TASKS, Spec, Task
from abpmct.jobs.sweeps import Follows, Point
from abpmct.results.findings import Finding
from abpmct.results.variables import is_declared
from abpmct.runtime.progress import Context
from abpmct.state_variables import state_variable

Positive: Any = number(gt=0)
Density: Any = number(gt=0, lt=1)
Densities: Any = distinct(Density)
Text: Any = Annotated[str, Field(min_length=1, max_length=100)]
Labels: Any = sweep(number(ge=0) | Text)
# Times are data and not labels, so they are taken exactly. Validation stops at a list's first
# error, as each takes kilobytes.
Curve = Annotated[
    list[Annotated[float, Field(gt=0)] | None], Field(max_length=MAX_VALUES, fail_fast=True)
]
Curves = Annotated[list[Curve], Field(max_length=MAX_TASKS, fail_fast=True)]


class Times(Section):
    """Relaxation times against the packing fraction. None stands for one that is not finite."""

    packing_fraction: Densities
    state: dict[Text, Labels | None] = Field({}, description="The curves' labels; lists are swept")
    tau: Curves = Field(description="One curve for each point, the last sweep running fastest")
    tau_error: Curves | None = None
    findings: list[FindingFields] = Field(
        [], max_length=MAX_TASKS, fail_fast=True, description="What is doubtful about these times"
    )

    @model_validator(mode="before")
    @classmethod
    def _from_arrays(cls, data: Any) -> Any:
        """Accept a single curve too, and leave out values that are masked or not finite."""
        if not isinstance(data, Mapping):
            return data
        if isinstance(state := data.get("state"), Mapping) and len(state) > 100:
            raise InputError(f"no result has {len(state)} state variables; give only the curves'")
        data = dict(data)
        densities = plain(data.get("packing_fraction"))
        masked = isinstance(densities, Masked)
        gaps = {index for index, one in enumerate(densities) if one is None} if masked else set()
        for name in ("tau", "tau_error"):
            if isinstance(curves := plain(data.get(name)), list) and 0 < len(curves) <= MAX_TASKS:
                curves = curves if isinstance(plain(curves[0]), list) else [curves]
                data[name] = [_finite(plain(curve), gaps) for curve in curves]
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = math.prod(len(as_list(value)) for value in self.state.values())
        for curves in (self.tau, self.tau if self.tau_error is None else self.tau_error):
            if len(curves) != count or set(map(len, curves)) != {len(self.packing_fraction)}:
                raise InputError(f"give {count} curves, with a value at each packing_fraction")
        for name, value in self.state.items():
            _check_label(name, value if value is not None else self.state.get(_followed(name)))
        return self


def _finite(curve: Any, gaps: set[int]) -> Any:
    if not isinstance(curve, list):
        return curve
    return [
        None if isinstance(value, float | np.floating) and not math.isfinite(value) else value
        for index, value in enumerate(curve)
        if index not in gaps
    ]


def _followed(name: str) -> str:
    """The variable whose value one without its own has: the host's."""
    return variable.field if (variable := state_variable(name)) else name


def _check_label(name: str, value: Any) -> None:
    variable = None if is_declared(name) else state_variable(name)
    if name not in ("average", "q") and (variable is None or name == "packing_fraction"):
        raise InputError(f"state.{name} is no label of a curve, such as v0, tracer_D_t or q")
    if value is None:
        raise InputError(f"state.{name} has no value; give one, or leave it out")
    if variable and variable.species:
        check_species_name(variable.species)
    textual = name == "average" or (variable is not None and variable.bounds is None)
    if any(isinstance(one, str) != textual for one in as_list(value)):
        raise InputError(f"state.{name} must hold {'texts' if textual else 'numbers'}")


def _times(sources: Sequence[Any], variable: str, q: float) -> dict[str, Any]:
    """The fields of `Times` from results that together sweep the packing fraction."""
    part, doubts = power_law.relaxation_times(sources, variable, q)
    tau = part["tau"].transpose(..., "packing_fraction")

    def curves(array: xr.DataArray) -> list[list[float]]:
        return (
            array.where(array > 0).transpose(*tau.dims).values.reshape(-1, tau.shape[-1]).tolist()
        )

    state = {str(dim): tau[dim].values.tolist() for dim in tau.dims[:-1]}
    for name in (*sorted(results.state_names(tau)), "average", "q"):
        if name in tau.coords and name not in tau.dims:
            own, followed = tau[name].variable, tau.coords.get(_followed(name))
            if not own.dims:
                state[name] = own.values.item()
            elif followed is not None and own.equals(followed.variable):
                state[name] = None
    return {
        "packing_fraction": tau["packing_fraction"].values.tolist(),
        "state": state,
        "tau": curves(tau),
        "tau_error": curves(part["error"]) if "error" in part else None,
        "findings": [
            {"code": one.code, "message": one.message, "point": one.point} for one in doubts
        ],
    }


Source: Any = or_name(Times)


class PowerLawSpec(Spec):
    """Fits of τ = A (φ_c − φ)^(−γ) to a sweep of solves or simulations."""

    numerics_version: ClassVar[int] = 2

    kind: Literal["power-law"] = "power-law"
    source: Source = Field(description="The id of a finished job, or its relaxation times")
    variable: Literal["tau_tagged", "tau_collective"] = "tau_tagged"
    q: Positive = Field(7.5, description="The wave number whose τ is fitted")
    window: tuple[Density, Density] | None = Field(None, description="Packing fractions to use")
    gamma: Positive | None = Field(None, description="Holds the exponent fixed")
    critical_packing_fraction: Density | None = Field(None, description="Holds φ_c fixed")

    @classmethod
    def read_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        source: Any = data.get("source")
        sources: Any = source if isinstance(source, list | tuple) else [source]
        if not any(map(results.is_result, sources)):
            return data
        spec = cls.checked(data | {"source": "results"})
        with errors_of("source"):
            opened = [results.as_result(one, folder) for one in sources]
            return data | {"source": _times(opened, spec.variable, spec.q)}

    def resolve(self, result_of: Callable[[str], xr.Dataset]) -> Self:
        if not isinstance(self.source, str):
            return self
        result = result_of(self.source)
        with errors_of("source"):
            return self.checked(dict(self) | {"source": _times([result], self.variable, self.q)})

    def variables(self) -> dict[str, Any]:
        state = {} if isinstance(self.source, str) else self.source.state
        return {
            name: Follows((_followed(name),)) if value is None else value
            for name, value in state.items()
        }

    def check_modelled(self) -> None:
        """A fit only carries its source's labels along, so any will do."""

    def _in_window(self, packing_fraction: float) -> bool:
        low, high = sorted(self.window or (0, 1))
        return low <= packing_fraction <= high

    def notes(self) -> list[Finding]:
        """The source's findings about the times that are fitted."""
        if isinstance(self.source, str):
            return []
        return [
            Finding.from_record(dict(one))
            for one in self.source.findings
            if not isinstance(density := one.point.get("packing_fraction"), float)
            or self._in_window(density)
        ]

    def tasks(self, point: Point) -> list[Task]:
        curve = 0
        for name, labels in self.sweep().items():
            curve = curve * len(labels) + labels.index(point[name])
        tau = self.source.tau[curve]
        error = self.source.tau_error[curve] if self.source.tau_error else [None] * len(tau)
        rows = zip(self.source.packing_fraction, tau, error, strict=True)
        parameters = {
            "rows": [list(row) for row in rows if self._in_window(row[0])],
            "has_errors": self.source.tau_error is not None,
            "gamma": self.gamma,
            "critical": self.critical_packing_fraction,
        }
        return [Task("power-law", parameters)]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        packing_fraction, tau, error = np.array(parameters["rows"], float).reshape(-1, 3).T
        errors = error if parameters.get("has_errors", np.isfinite(error).any()) else None
        fixed = parameters["gamma"], parameters["critical"]
        return power_law.fit_curve(packing_fraction, tau, errors, *fixed)

    def blank(self) -> xr.Dataset:
        return power_law.blank()
