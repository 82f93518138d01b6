"""The `calibration` of a solve: from the simulation's density and speed to the theory's."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct.analysis.calibration import DEFAULT, default_calibration
from abpmct.analysis.composition import Composition, alike, relative, top_speed
from abpmct.errors import InputError
from abpmct.jobs.fields import FindingFields, Section, number
from abpmct.jobs.sections.disks import MAX_SPECIES
from abpmct.jobs.sections.structure import ModelName
from abpmct.jobs.sections.theory import DYNAMICS, SizeClasses
from abpmct.model import Disk, Host, Species
from abpmct.results import as_result, points
from abpmct.results.findings import Finding, concerning, finding
from abpmct.results.storage import is_saved_result
from abpmct.results.variables import OF_TRACER
from abpmct.state_variables import state_variable
from abpmct.theory.solving.settings import Closure

Positive: Any = number(gt=0, le=100)
#: A velocity factor holds this far beyond the densities at which it was fitted.
_DENSITY_MARGIN = 0.01
Real: Any = number(ge=-100, le=100)


class FittedSpecies(Section):
    """One kind of the disks that were simulated."""

    fraction: float = Field(gt=0)
    diameter: float
    v0: float = Field(ge=0, description="Relative to the fastest species'")
    D_r: float
    D_t: float


class Scope(Section):
    """What a calibration was fitted to, and with which theory."""

    packing_fraction: tuple[float, float]
    v0: tuple[float, float] | None = None
    D_r: float | None = None
    size_std: float | None = None
    species: list[FittedSpecies] | None = Field(
        None, min_length=1, max_length=MAX_SPECIES, description="Default: one, of diameter 1"
    )
    tracers: list[FittedSpecies] | None = Field(
        None, max_length=1000, description="Those that were fitted; default: the species"
    )
    model: ModelName
    closure: Closure
    L: int
    q_max: float
    particles: SizeClasses = Field(SizeClasses(), description="The theory's spread of sizes")

    def composition(self) -> Composition:
        plain = Species(v0=float(self.v0 is not None), D_r=1.0 if self.D_r is None else self.D_r)
        species = [Species(**dict(one)) for one in self.species or ()] or [plain]
        return Composition.of(Host(0, tuple(species)))


def fitted_species(species: Iterable[Species]) -> list[dict[str, float]]:
    """The fields of `FittedSpecies`, once for each kind of disk."""
    return [
        {name: getattr(one, name) for name in FittedSpecies.model_fields}
        for one in dict.fromkeys(species)
    ]


class Calibration(Section):
    """φ → intercept + slope · φ and, in an active host, each v0 → velocity_factor · v0."""

    slope: Positive
    intercept: Real
    velocity_factor: Positive | None = None
    velocity_factors: list[tuple[Positive, Positive]] | None = Field(
        None,
        min_length=1,
        max_length=1000,
        description="Pairs of a packing fraction and its factor, between which the factor is "
        "interpolated; the last is velocity_factor. Default: that holds everywhere",
    )
    source: str | None = Field(None, max_length=300, description="Where the numbers came from")
    scope: Scope | None = None
    findings: dict[str, list[FindingFields]] = Field(
        {}, description="What is doubtful about the slope, and about the velocity_factor alone"
    )

    @model_validator(mode="after")
    def _one_map(self) -> Self:
        if pairs := self.velocity_factors:
            if (np.diff([density for density, _ in pairs]) <= 0).any():
                raise InputError("list velocity_factors in the order of rising packing fractions")
            if pairs[-1][1] != self.velocity_factor:
                raise InputError(
                    "velocity_factor must be the last of velocity_factors; for one factor at all "
                    "densities, leave velocity_factors out"
                )
        return self

    def _density(self, packing_fraction: Any) -> Any:
        """The theory's density for a simulation's, which may be an array."""
        line = self.intercept + self.slope * packing_fraction
        if self.scope is None or (low := self.scope.packing_fraction[0]) <= 0:
            return line
        # Below the fitted densities, the line alone would make a crowd of an empty bath.
        most = packing_fraction * max(1, self.intercept / low + self.slope)
        return line - np.maximum(line - most, 0) * (packing_fraction < low)

    def _factor(self, packing_fraction: Any) -> Any:
        """The velocity factor at a simulation's density, which may be an array."""
        if not (pairs := self.velocity_factors):
            return self.velocity_factor or 1
        if self.scope:  # Below all fitted densities it tends to 1, which a free swimmer has.
            pairs = [
                (0, 1),
                (min(self.scope.packing_fraction[0], pairs[0][0]), pairs[0][1]),
                *pairs,
            ]
        densities, factors = np.transpose(pairs)
        return xr.apply_ufunc(lambda value: np.interp(value, densities, factors), packing_fraction)

    def apply(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """The theory's packing fraction and speeds for the simulation's; numbers or arrays.

        A lone active tracer in a passive host keeps its speed, as in the paper.
        """
        species = points.species_of(point)
        drive = sum(point[f"{name}_fraction"] * point[f"{name}_v0"] for name in species)
        active = (drive if species else point["v0"]) > 0
        factor = 1 + (self._factor(point["packing_fraction"]) - 1) * active
        mapped = {"packing_fraction": self._density(point["packing_fraction"])}
        for name in point:
            if (variable := state_variable(name)) and variable.field == "v0":
                mapped[name] = factor * point[name]
        return {name: np.round(value, 10) for name, value in mapped.items()}

    def check(self, model: str | None, q_max: float, particles: SizeClasses) -> None:
        """Raise `InputError` if this is a map to another theory."""
        if model is None:
            raise InputError(
                "a calibration maps to the packing fraction of a structure model, and a table "
                "has its own; leave out one of the two"
            )
        if (scope := self.scope) is None:
            return
        if scope.particles.size_std != particles.size_std:
            raise InputError(
                f"the calibration maps to a theory with particles.size_std = "
                f"{scope.particles.size_std:g}, and so holds the effect of the simulation's sizes "
                "already; leave particles out, or calibrate with fit.size_std"
            )
        if (scope.model, scope.q_max) != (model, q_max):
            raise InputError(
                f"the calibration holds for structure.model = {scope.model!r} and "
                f"numerics.q_max = {scope.q_max:g}; use those, or calibrate with yours"
            )

    def notes(
        self, systems: Collection[tuple[Host, Disk]], theory: Mapping[str, Any]
    ) -> Iterator[Finding]:
        """Findings about what the fit did not cover. `theory` holds `L` and `closure`."""
        hosts = dict.fromkeys(host for host, _ in systems)
        speeds = {top_speed(host) for host in hosts} - {0}
        for part in ("slope", "velocity_factor") if speeds else ("slope",):
            for one in self.findings.get(part, ()):
                yield Finding.from_record(dict(one)).within("In the calibration")
        if speeds and self.velocity_factor is None:
            yield finding("no_velocity_factor", *DYNAMICS, cause="solve")
        if (scope := self.scope) is None:
            return
        densities = {host.packing_fraction for host in hosts}
        for name, values in (("packing_fraction", densities), ("v0", speeds)):
            low, high = getattr(scope, name) or (0, np.inf)
            if outside := [value for value in values if not low <= value <= high]:
                yield finding(
                    "calibration_extrapolated", name=name, low=low, high=high, values=outside
                )
        if self.velocity_factors:
            low, high = self.velocity_factors[0][0], self.velocity_factors[-1][0]
            active = {host.packing_fraction for host in hosts if top_speed(host)}
            margin = _DENSITY_MARGIN + 1e-9
            if outside := [one for one in active if not low - margin <= one <= high + margin]:
                yield finding(
                    "velocity_factor_extrapolated", *DYNAMICS, low=low, high=high, values=outside
                )
        yield from _other_tracers(scope, systems)
        yield from _other_systems(scope.composition(), dict.fromkeys(map(Composition.of, hosts)))
        if speeds and self.velocity_factor:
            for name, value in theory.items():
                if value != (fitted := getattr(scope, name)):
                    yield _other_setting(name, fitted)


def _other_setting(name: str, fitted: Any) -> Finding:
    return finding("calibration_of_other_setting", *DYNAMICS, name=name, fitted=fitted)


def _other_tracers(scope: Scope, systems: Iterable[tuple[Host, Disk]]) -> Iterator[Finding]:
    fitted = [Species(**dict(one)) for one in scope.tracers or ()] or scope.composition().species
    for host, tracer in systems:
        # Where nothing swims, only the disks count. A host's other D_r has a finding of its own.
        resting = not top_speed(host)
        own_rate = all(tracer.D_r == one.D_r for one in host.species)
        used = relative(tracer, host)
        known = (
            replace(one, v0=0 if resting else one.v0, D_r=used.D_r if own_rate else one.D_r)
            for one in fitted
        )
        if not any(alike(relative(one, None), used) for one in known):
            yield finding("tracer_not_calibrated", *OF_TRACER, tracer=tracer)
            return


def _other_systems(fitted: Composition, used: Collection[Composition]) -> Iterator[Finding]:
    disks = fitted.at_rest()
    if other := [one.at_rest() for one in used if not one.at_rest().like(disks)]:
        yield finding("calibration_of_other_system", cause="disks", fitted=disks, used=other[0])
    elif other := [one for one in used if not one.like(fitted)]:
        D_r = fitted.species[0].D_r
        if len(fitted.species) == len(other[0].species) == 1 and other[0].species[0].D_r != D_r:
            yield _other_setting("D_r", D_r)
        else:
            yield finding(
                "calibration_of_other_system",
                *DYNAMICS,
                cause="swimmers",
                fitted=fitted,
                used=other[0],
            )


def shipped() -> dict[str, Any]:
    return from_result(default_calibration(), DEFAULT)


def from_result(result: xr.Dataset, source: str) -> dict[str, Any]:
    """The fields of a `Calibration` from the result of a calibration."""
    if (kind := result.attrs.get("kind", "unknown")) != "calibrate":
        raise InputError(f"this is the result of a job of kind {kind!r}; give one of 'calibrate'")
    result = result.compute()
    if not np.isfinite(result["slope"]):
        raise InputError("this calibration has no fitted line; see its status and warnings")
    fit = points.recorded(result, "fit")
    scope = {name: fit[name] for name in ("model", "closure", "L", "q_max")}
    scope["particles"] = {name: fit[name] for name in SizeClasses.model_fields if name in fit}
    scope["size_std"] = points.size_spread(result)
    scope["D_r"] = points.recorded(result, "host", "D_r")
    scope["species"] = points.recorded(result, "system")
    scope["tracers"] = points.recorded(result, "tracers")
    for name in ("packing_fraction", "v0"):
        if (matched := result.get(f"theory_{name}")) is not None and matched.notnull().any():
            fitted = result[name].where(matched.notnull())
            scope[name] = [float(fitted.min()), float(fitted.max())]
    fields = {name: result[name].item() for name in ("slope", "intercept", "velocity_factor")}
    if np.isnan(fields["velocity_factor"]):
        fields["velocity_factor"] = None
    elif "active_packing_fraction" in result.coords:
        # An earlier release fitted one factor to all of its densities.
        factors = result.get("local_velocity_factor", result["velocity_factor"])
        factors = factors.where(result["theory_v0"].notnull().any("v0"))
        factors = factors.dropna("active_packing_fraction")
        pairs = zip(factors["active_packing_fraction"].values, factors.values, strict=True)
        fields["velocity_factors"] = [[float(density), float(one)] for density, one in pairs]
    for one in concerning(result, "slope", "velocity_factor", "local_velocity_factor"):
        part = "slope" if one.concerns(["slope"]) else "velocity_factor"
        records = fields.setdefault("findings", {}).setdefault(part, [])
        records.append({"code": one.code, "message": one.message})
    return fields | {"source": source, "scope": scope}


def calibration_with_numbers(calibration: Any, folder: Path) -> Any:
    """A raw `calibration` with numbers in place of a result, or of the file that holds one."""
    if not isinstance(result := as_result(calibration, folder), xr.Dataset):
        return calibration
    return from_result(
        result, Path(calibration).name if is_saved_result(calibration) else "a result"
    )
