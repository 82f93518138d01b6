"""`kind = "power-law"`: the divergence of τ with density, one task for each curve of a sweep."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, field_validator, model_validator

from abpmct import results
from abpmct.analysis import points, power_law
from abpmct.fields import MAX_VALUES, Section, as_list, distinct, number, sweep
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.sweeps import Follows, Point
from abpmct.progress import Context
from abpmct.references import blaming, or_name

Positive: Any = number(gt=0)
Density: Any = number(gt=0, lt=1)
Densities: Any = distinct(Density)
Labels: Any = sweep(number(ge=0) | Literal["stationary", "transient"])
Name = Literal["v0", "D_r", "tracer_v0", "tracer_D_r", "tracer_D_t", "average", "q"]
Curve = Annotated[list[Positive | None], Field(max_length=MAX_VALUES, fail_fast=True)]
# Each complaint takes kilobytes, so a long list stops at its first.
Curves = Annotated[list[Curve], Field(fail_fast=True)]


class Times(Section):
    """Relaxation times against the packing fraction. None stands for one that is not finite."""

    packing_fraction: Densities
    state: dict[Name, Labels | None] = Field({}, description="The curves' labels; lists are swept")
    tau: Curves = Field(description="One curve for each point, the last sweep running fastest")
    tau_error: Curves | None = None

    @field_validator("state", mode="before")
    @classmethod
    def _few(cls, state: Any) -> Any:
        if isinstance(state, Mapping) and len(state) > 100:
            raise ValueError(f"no result has {len(state)} state variables; give only the curves'")
        return state

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = math.prod(len(as_list(value)) for value in self.state.values())
        for curves in (self.tau, self.tau if self.tau_error is None else self.tau_error):
            if len(curves) != count or set(map(len, curves)) != {len(self.packing_fraction)}:
                raise ValueError(f"give {count} curves, with a value at each packing_fraction")
        state: dict[Any, Any] = self.state
        for name, value in state.items():
            if value is None and state.get(name.removeprefix("tracer_")) is None:
                raise ValueError(f"state.{name} has no value; give one, or leave it out")
        return self


Source: Any = or_name(Times)


class PowerLawSpec(Spec):
    """Fits of τ = A (φ_c − φ)^(−γ) to a sweep of solves or simulations."""

    numerics_version: ClassVar[int] = 1

    kind: Literal["power-law"] = "power-law"
    source: Source = Field(description="The id of a finished job, or its relaxation times")
    variable: Literal["tau_tagged", "tau_collective"] = "tau_tagged"
    q: Positive = Field(7.5, description="The wave number whose τ is fitted")
    window: tuple[Density, Density] | None = Field(None, description="Packing fractions to use")
    gamma: Positive | None = Field(None, description="Holds the exponent fixed")
    critical_packing_fraction: Density | None = Field(None, description="Holds φ_c fixed")

    @classmethod
    def read_files(cls, data: dict[str, Any], folder: Path) -> dict[str, Any]:
        result: Any = data.get("source")
        if isinstance(data.get("source"), xr.Dataset | xr.DataArray):
            from abpmct.kinds.registry import parse_spec  # which imports this module

            return parse_spec(data | {"source": "given"}).resolve(lambda _: result).model_dump()
        return data

    def resolve(self, result_of: Callable[[str], xr.Dataset]) -> Self:
        if not isinstance(self.source, str):
            return self
        result = result_of(self.source)
        with blaming("source"):
            return self.model_validate(dict(self) | {"source": self._times(result)})

    def _times(self, result: xr.Dataset) -> dict[str, Any]:
        points.require(result, "this", ["solve", "simulate"], self.variable)
        if result.sizes.get("packing_fraction", 1) < 2:
            raise ValueError("a power law needs a sweep over host.packing_fraction")
        names = [n for n in (self.variable, f"{self.variable}_error", "state") if n in result]
        part = points.at_wave_number(result[names], self.q, "the result").compute()
        part = part.isel(packing_fraction=part["packing_fraction"].values > 0)
        tau = part[self.variable].transpose(..., "packing_fraction")
        # A glass has a finite τ where its plateau is below 1/e, but that is another decay.
        tau = tau.where(part["state"] != "glass") if "state" in part else tau

        def curves(array: xr.DataArray) -> list[list[float | None]]:
            values = array.transpose(*tau.dims).values.reshape(-1, tau.shape[-1])
            return [[x if 0 < x < math.inf else None for x in row] for row in values.tolist()]

        state = {str(dim): tau[dim].values.tolist() for dim in tau.dims[:-1]}
        for name in (*points.STATE[1:], "average", "q"):
            if name in tau.coords and name not in state:
                state[name] = None if tau[name].dims else tau[name].item()
        error = part.get(f"{self.variable}_error")
        return {
            "packing_fraction": tau["packing_fraction"].values.tolist(),
            "state": state,
            "tau": curves(tau),
            "tau_error": None if error is None else curves(error),
        }

    def variables(self) -> dict[str, Any]:
        state = {} if isinstance(self.source, str) else self.source.state
        return {
            name: Follows((name.removeprefix("tracer_"),)) if value is None else value
            for name, value in state.items()
        }

    def tasks(self, point: Point) -> list[Task]:
        curve = 0
        for name, labels in self.sweep().items():
            curve = curve * len(labels) + labels.index(point[name])
        tau, (low, high) = self.source.tau[curve], sorted(self.window or (0, 1))
        error = self.source.tau_error[curve] if self.source.tau_error else [None] * len(tau)
        rows = zip(self.source.packing_fraction, tau, error, strict=True)
        parameters = {
            "rows": [list(row) for row in rows if low <= row[0] <= high],
            "gamma": self.gamma,
            "critical": self.critical_packing_fraction,
        }
        return [Task("power-law", parameters)]

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        rows = np.array(parameters["rows"], float).reshape(-1, 3)
        known = np.isfinite(rows[:, 1])
        eta, tau, error = rows[known].T
        found = power_law.fit(eta, tau, error, parameters["gamma"], parameters["critical"])
        left_out = f"No finite τ of a liquid at packing_fraction {points.listed(rows[~known, 0])}."
        return _result(found, [] if known.all() else [f"{left_out} The fit is to the others."])

    def blank(self) -> xr.Dataset:
        return _result({}, [])


def _result(found: Mapping[str, float], warnings: list[str]) -> xr.Dataset:
    names = [name + suffix for name in power_law.PARAMETERS for suffix in ("", "_error")]
    variables = {name: ((), found.get(name, np.nan)) for name in (*names, "tau_misfit")}
    return results.dataset(variables, {}, warnings)
