"""The `calibration` of a solve: from the simulation's density and speed to the theory's."""

import json
import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from abpmct.fields import Section, number

#: The calibration that comes with the package.
DEFAULT = "default"

Positive: Any = number(gt=0, le=100)
Real: Any = number(ge=-100, le=100)


class Scope(Section):
    """What a calibration was fitted to, and with which theory."""

    packing_fraction: tuple[float, float]
    v0: tuple[float, float] | None = None
    D_r: float | None = None
    size_std: float | None = None
    model: Literal["fmt", "baus-colot"]
    closure: Literal["published", "longitudinal"]
    L: int
    q_max: float


class Calibration(Section):
    """φ → intercept + slope · φ and, in an active host, v0 → velocity_factor · v0."""

    slope: Positive
    intercept: Real
    velocity_factor: Positive | None = None
    source: str | None = Field(None, max_length=300, description="Where the numbers came from")
    scope: Scope | None = None

    def apply(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The theory's packing fraction and speeds for the simulation's; numbers or arrays.

        A lone active tracer in a passive host keeps its speed, as in the paper.
        """
        factor = 1 + ((self.velocity_factor or 1) - 1) * (point["v0"] > 0)
        mapped = {
            "packing_fraction": self.intercept + self.slope * point["packing_fraction"],
            "v0": factor * point["v0"],
            "tracer_v0": factor * point["tracer_v0"],
        }
        return {name: np.round(value, 10) for name, value in mapped.items()}

    def check(self, model: str | None, q_max: float) -> None:
        """Raise `ValueError` if this is a map to another theory."""
        if model is None:
            raise ValueError(
                "a calibration maps to the packing fraction of a structure model, and a table "
                "has its own; leave out one of the two"
            )
        if self.scope and (self.scope.model, self.scope.q_max) != (model, q_max):
            raise ValueError(
                f"the calibration holds for structure.model = {self.scope.model!r} and "
                f"numerics.q_max = {self.scope.q_max:g}; use those, or calibrate with yours"
            )

    def notes(self, used: Mapping[str, list[Any]]) -> list[str]:
        """Warnings about the values in use that the fit did not cover."""
        speeds, found = [v0 for v0 in used["v0"] if v0 > 0], []
        if speeds and self.velocity_factor is None:
            found.append("The calibration has no velocity factor, so v0 is used as it is.")
        if self.scope is None:
            return found
        for name, values in (("packing_fraction", used["packing_fraction"]), ("v0", speeds)):
            low, high = getattr(self.scope, name) or (0, np.inf)
            if outside := [value for value in values if not low <= value <= high]:
                found.append(
                    f"The calibration was fitted for {name} from {low:g} to {high:g}; at "
                    f"{', '.join(map(str, outside[:10]))} it is extrapolated."
                )
        for name in ("D_r", "L", "closure") if speeds and self.velocity_factor else ():
            if used[name] != [fitted := getattr(self.scope, name)]:
                found.append(f"The calibration's velocity factor was fitted at {name} = {fitted}.")
        return found


def shipped_result() -> xr.Dataset:
    """The result of the job in default.toml."""
    text = (files("abpmct.analysis") / f"{DEFAULT}.json").read_text("utf-8")
    return xr.Dataset.from_dict(json.loads(text))


def shipped() -> dict[str, Any]:
    return from_result(shipped_result(), DEFAULT)


def from_result(result: xr.Dataset, source: str) -> dict[str, Any]:
    """The fields of a `Calibration` from the result of a calibration."""
    if (kind := result.attrs.get("kind", "unknown")) != "calibrate":
        raise ValueError(f"this is the result of a job of kind {kind!r}; give one of 'calibrate'")
    result = result.compute()
    if not np.isfinite(result["slope"]):
        raise ValueError("this calibration has no fitted line; see its status and warnings")
    spec = json.loads(result.attrs["spec"])
    scope = {name: spec["fit"][name] for name in ("model", "closure", "L", "q_max")}
    scope["size_std"] = spec["particles"]["size_std"]
    for name in ("packing_fraction", "v0"):
        if (matched := result.get(f"theory_{name}")) is not None and matched.notnull().any():
            fitted = result[name].where(matched.notnull())
            scope[name] = [float(fitted.min()), float(fitted.max())]
    fields = {name: result[name].item() for name in ("slope", "intercept", "velocity_factor")}
    if np.isnan(fields["velocity_factor"]):
        fields["velocity_factor"] = None
    return fields | {"source": source, "scope": scope | {"D_r": spec["host"]["D_r"]}}


def with_numbers(given: Any, folder: Path) -> Any:
    """A raw `calibration` with numbers in place of a result, or of the file that holds one."""
    if isinstance(given, xr.Dataset):
        return from_result(given, "a result")
    if isinstance(given, str | os.PathLike) and Path(given).suffix in (".nc", ".zarr"):
        path = folder / os.path.expanduser(given)
        try:
            with xr.open_dataset(path, engine="zarr" if path.is_dir() else "h5netcdf") as result:
                return from_result(result, path.name)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error}") from None
    return given
