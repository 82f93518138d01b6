"""`kind = "free"`: one particle on its own, one task for each set of its parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from abpmct import results
from abpmct.errors import InputError
from abpmct.free_particle import MAX_L, Particle
from abpmct.jobs.fields import Section, WaveNumbers, as_list, integer, number
from abpmct.jobs.sections.disks import ActivityFields, MotionFields
from abpmct.jobs.sections.theory import LastTime, check_cutoff
from abpmct.jobs.spec import Cost, Spec, Task
from abpmct.jobs.sweeps import Point
from abpmct.model import as_parameters
from abpmct.results.findings import finding
from abpmct.runtime.progress import Context
from abpmct.runtime.threads import one_thread

Q_RANGE = (1e-8, 1e4)
#: Up to this q v0 / D_r the terms of the Mathieu series cancel without harm.
MAX_MATHIEU_DRIVE = 10_000
VARIABLES = (
    "tagged",
    "msd",
    "tau_tagged",
    "diffusion",
    "cutoff",
)

Cutoff: Any = integer(ge=0, le=MAX_L)
ReportedModes: Any = integer(ge=0, le=100)
Accuracy: Any = number(ge=1e-11, le=0.1)


class FreeNumerics(Section):
    """How many angular modes are computed, and how many are reported."""

    L: Cutoff | None = Field(None, description="Cutoff of the modes; default: by the accuracy")
    accuracy: Accuracy | None = Field(None, description="Absolute, without L; default 1e-9")
    l_max: ReportedModes | None = Field(None, description="Modes reported; default: L, or else 2")

    @model_validator(mode="after")
    def _defaults(self) -> Self:
        if self.L is not None and self.accuracy is not None:
            raise InputError("accuracy chooses L, so give one of the two")
        if self.L is None and self.accuracy is None:
            object.__setattr__(self, "accuracy", 1e-9)
        if self.l_max is None:
            object.__setattr__(self, "l_max", 2 if self.L is None else min(self.L, 100))
        elif self.L is not None and self.l_max > self.L:
            raise InputError(f"l_max = {self.l_max} is above the cutoff L = {self.L}; lower it")
        return self


class FreeSpec(Spec):
    """Correlators and mean-squared displacement of a single active Brownian particle."""

    numerics_version: ClassVar[int] = 1

    kind: Literal["free"] = "free"
    host: ActivityFields = Field(
        ActivityFields(), description="Only supplies the tracer's defaults"
    )
    tracer: MotionFields = MotionFields()
    q: WaveNumbers = Field(results.default_wave_numbers(), description="Wave numbers")
    t_max: LastTime = Field(1e10, description="The last time")
    method: Literal["matrix", "mathieu"] = "matrix"
    numerics: FreeNumerics = Field(default_factory=FreeNumerics)

    @model_validator(mode="after")
    def _computable(self) -> Self:
        object.__setattr__(self, "tracer", self.tracer.with_defaults())
        if not Q_RANGE[0] <= min(self.q) <= max(self.q) <= Q_RANGE[1]:
            raise InputError(f"q must lie between {Q_RANGE[0]:g} and {Q_RANGE[1]:g}")
        v0 = max(as_list(self.host.v0 if self.tracer.v0 is None else self.tracer.v0))
        D_r = min(as_list(self.host.D_r if self.tracer.D_r is None else self.tracer.D_r))
        check_cutoff(self.numerics.L, [v0])
        if self.method == "mathieu" and (D_r == 0 or max(self.q) * v0 > MAX_MATHIEU_DRIVE * D_r):
            raise InputError(
                f"the Mathieu series needs D_r > 0 and q v0 / D_r up to {MAX_MATHIEU_DRIVE}, or "
                f"its terms cancel; here q = {max(self.q):g}, v0 = {v0:g} and D_r = {D_r:g}. "
                'Use method = "matrix", or smaller wave numbers'
            )
        return self

    def variables(self) -> dict[str, Any]:
        return self.host.variables() | self.tracer.variables()

    def tasks(self, point: Point) -> list[Task]:
        shared = self.model_dump(mode="json", exclude={"kind", "name", "host", "tracer"})
        disk = as_parameters(self.tracer.at(point))
        tracer = {name: disk[name] for name in MotionFields.model_fields if name in disk}
        return [Task("free", shared | {"tracer": tracer})]

    def task_bytes(self) -> int:
        return 3 * self.blank()["tagged"].nbytes

    def cost(self, point: Point) -> Cost:
        return Cost(seconds=0.003 + 0.003 * len(self.q), stored_share=0.12)

    def blank(self) -> xr.Dataset:
        return results.dataset(VARIABLES, self._axes())

    def _axes(self) -> dict[str, np.ndarray]:
        return results.correlator_axes(
            self.q, results.time_axis(self.t_max), self.numerics.l_max or 0
        )

    @staticmethod
    def run(parameters: Mapping[str, Any], context: Context) -> xr.Dataset:
        spec = FreeSpec.model_validate(parameters)
        particle, axes = Particle(**parameters["tracer"]), spec._axes()
        t, found, doubts = axes["t"], [], []
        for done, q in enumerate(spec.q):
            alive = partial(context.progress, done / len(spec.q))
            with one_thread():
                one = particle.correlator(
                    q, t, method=spec.method, alive=alive, **dict(spec.numerics)
                )
            found.append(one)
            if one.error > (spec.numerics.accuracy or 0):
                doubts.append(
                    finding(
                        "modes_not_converged",
                        "tagged",
                        only_q=[q],
                        q=q,
                        error=one.error,
                        L=one.cutoff,
                    )
                )
        values = {
            "tagged": np.array([one.values for one in found]),
            "msd": particle.msd(t),
            "tau_tagged": np.array([one.tau for one in found]),
            "diffusion": particle.diffusion(),
            "cutoff": np.array([one.cutoff for one in found], float),
        }
        return results.dataset(VARIABLES, axes, values, doubts)
