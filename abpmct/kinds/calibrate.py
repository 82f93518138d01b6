"""`kind = "calibrate"`: simulations, and the map from their terms to the theory's.

The tasks are those of ordinary simulations, one state point each, and the fit is the reduction.
"""

import itertools
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self
from warnings import warn

import xarray as xr
from pydantic import Field, ValidationError, model_validator

from abpmct import results
from abpmct.analysis import calibration, points
from abpmct.analysis.matching import Fit
from abpmct.errors import ResultWarning, SpecError
from abpmct.fields import WaveNumbers, as_list, number
from abpmct.kinds.base import Spec, Task
from abpmct.kinds.disks import HostFields, values_of
from abpmct.kinds.simulate import Particles, Seeds, SimulateSpec, SimulationNumerics, Time
from abpmct.kinds.solve import SolveSpec
from abpmct.kinds.sweeps import Point
from abpmct.progress import Context
from abpmct.variables import STATE_VARIABLES

MAX_STATES = 200
PackingFractions: Any = values_of(STATE_VARIABLES["packing_fraction"])
RotationRate: Any = number(ge=0, le=1e6)


def _reason(error: ValidationError) -> str:
    first = error.errors()[0]
    return str(first.get("ctx", {}).get("error", first["msg"]))


#: What a calibration takes from a simulation.
_USED = "tagged", "tagged_error", "tau_tagged"


class CalibratedHost(HostFields):
    """The simulated baths: a passive one at each packing fraction, and an active one at each v0."""

    D_r: RotationRate = Field(1.0, description="Rotational diffusion coefficient")
    active_packing_fraction: PackingFractions | None = Field(
        None, description="Where the active baths run; default: the highest packing fraction"
    )


class CalibrateSpec(Spec):
    """The theory's packing fraction and speed for those of the simulation."""

    #: Rises with the solver's; add to it for a change of this kind alone.
    numerics_version: ClassVar[int] = SolveSpec.numerics_version
    reduces: ClassVar[bool] = True

    kind: Literal["calibrate"] = "calibrate"
    host: CalibratedHost
    q: WaveNumbers | None = Field(None, description="Simulated wave numbers; default: the fit's")
    t_max: Time | None = Field(None, description="The longest lag; default: by each density")
    seeds: Seeds = Field(4, description="A count, meaning 0 to count − 1, or a list")
    particles: Particles = Particles()
    numerics: SimulationNumerics = SimulationNumerics()
    fit: Fit = Fit()

    @model_validator(mode="after")
    def _fittable(self) -> Self:
        if len(as_list(self.host.packing_fraction)) < 2:
            raise ValueError("a line needs two points; list two values of host.packing_fraction")
        if self.particles.count == 1:
            raise ValueError("particles.count = 1 is a free particle, which has no density to fit")
        if self.q is None:
            object.__setattr__(self, "q", [self.fit.q])
        elif self.fit.q not in self.q:
            raise ValueError(f"the fit is at q = {self.fit.q:g}; add that to q, or change fit.q")
        try:
            first = self.simulations[0]
        except ValidationError as error:
            raise ValueError(_reason(error)) from None
        for section in "particles", "numerics":  # With their defaults filled in.
            object.__setattr__(self, section, getattr(first, section))
        return self

    def _hosts(self) -> list[dict[str, float]]:
        passive = as_list(self.host.packing_fraction)
        active = as_list(self.host.active_packing_fraction or max(passive))
        speeds = [v0 for v0 in as_list(self.host.v0) if v0 > 0]
        if len(passive) + len(active) * len(speeds) > MAX_STATES:
            raise ValueError(f"a calibration has at most {MAX_STATES} state points; list fewer")
        pairs = [*itertools.product(passive, [0.0]), *itertools.product(active, speeds)]
        return [{"packing_fraction": eta, "v0": v0, "D_r": self.host.D_r} for eta, v0 in pairs]

    @cached_property
    def simulations(self) -> list[SimulateSpec]:
        shared = self.model_dump(include={"q", "t_max", "seeds", "particles", "numerics"})
        return [SimulateSpec.model_validate(shared | {"host": host}) for host in self._hosts()]

    def variables(self) -> dict[str, Any]:
        return {"D_r": self.host.D_r}

    def tasks_per_point(self) -> int:
        seeds = len(self.seeds) if isinstance(self.seeds, list) else self.seeds
        return seeds * len(self._hosts())

    def tasks(self, point: Point) -> list[Task]:
        return [task for one in self.simulations for task in one.tasks(next(one.points()))]

    def task_bytes(self) -> int:
        return max(one.task_bytes() for one in self.simulations)

    def notes(self) -> list[str]:
        return list(dict.fromkeys(text for one in self.simulations for text in one.notes()))

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        raise ValueError("a calibration has no tasks of its own kind: they are simulations")

    def blank(self) -> xr.Dataset:
        return calibration.blank(self._hosts())

    def reduce(self, point: Point, parts: Iterable[xr.Dataset], context: Context) -> xr.Dataset:
        remaining, simulated, warnings = iter(parts), [], []
        for one in self.simulations:
            state = next(one.points())
            result = one.reduce(state, itertools.islice(remaining, one.tasks_per_point()), context)
            warnings += results.named_warnings(
                calibration.describe(state), points.warnings_of(result, *_USED)
            )
            simulated.append((state, calibration.tagged_at(result, self.fit.q, "the simulation")))
        fitted = calibration.fit_map(simulated, self.fit, context)
        return fitted.assign_attrs(warnings=warnings + fitted.attrs["warnings"])


def calibrate_results(simulations: Sequence[Any], fields: Mapping[str, Any]) -> xr.Dataset:
    """A calibration from finished simulations, given one by one or in a list."""
    if extra := set(fields) - {"fit"}:
        raise SpecError([(min(extra), "finished simulations are only fitted; leave this out")])
    if isinstance(simulations[0], list | tuple):
        simulations = [*simulations[0], *simulations[1:]]
    try:
        fit = Fit.model_validate(fields.get("fit", {}))
    except ValidationError as error:
        field = ".".join(map(str, ("fit", *error.errors()[0]["loc"])))
        raise SpecError([(field, _reason(error))]) from None
    chosen: dict[tuple[float, float], calibration.Simulated] = {}
    warnings, specs = [], []
    for position, result in enumerate(simulations, 1):
        role = f"simulation {position}"
        points.require(result, role, ["simulate"], "tagged")
        if "average" in result.dims:
            result = result.isel(average=result["average"].values.argmin())  # the stationary one
        part = calibration.tagged_at(result, fit.q, role)
        specs.append(json.loads(result.attrs.get("spec", "{}")))
        warnings += [f"In {role}: {text}" for text in points.warnings_of(result, *_USED)]
        for where, state in points.states(part):
            key = state["packing_fraction"], state["v0"]
            if state["packing_fraction"] == 0 or (state["tracer_v0"] > 0 and state["v0"] == 0):
                reason = "a free particle or an active tracer in a passive host fixes nothing"
            elif chosen.setdefault(key, (state, part.isel(where)))[0] != state:
                reason = "an earlier point has this packing fraction and v0"
            else:
                continue
            warnings.append(f"In {role}, at {calibration.describe(state)}: left out, as {reason}.")

    spread = {spec.get("particles", {}).get("size_std") for spec in specs} - {None}
    D_r = {state["D_r"] for state, _ in chosen.values() if state["v0"] > 0}
    for name, values in (("particles.size_std", spread), ("host.D_r", D_r)):
        if len(values) > 1:
            raise ValueError(
                f"the simulations differ in {name} ({points.listed(list(values))}); a "
                "calibration holds for one system, so select one value"
            )
    try:
        fitted = calibration.fit_map(list(chosen.values()), fit, Context())
    except ValueError as error:
        raise ValueError(" ".join([str(error), *warnings[:5]])) from None
    spec = {
        "kind": "calibrate",
        "host": {"D_r": min(D_r, default=None)},
        "particles": {"size_std": min(spread, default=None)},
        "fit": fit.model_dump(),
        "simulations": specs,
    }
    warnings += fitted.attrs["warnings"]
    for text in warnings:
        warn(text, ResultWarning, stacklevel=3)
    versions = {"abpmct_version": results.__version__, "format_version": results.FORMAT_VERSION}
    return fitted.assign_attrs(versions, kind="calibrate", spec=json.dumps(spec), warnings=warnings)
