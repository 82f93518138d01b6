"""The keywords of `abpmct.measure`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ValidationError, field_validator

from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import Section, WaveNumbers, as_list, distinct, integer, number
from abpmct.jobs.sections.disks import SpeciesName
from abpmct.measurement.quantities import ESTIMATED
from abpmct.readers.trajectories.columns import ROLES
from abpmct.readers.trajectories.source import AngleUnit
from abpmct.results import variable

#: The variables that follow single particles, and so need them unwrapped.
_OF_PATHS = {"tagged", "tau_tagged", "msd", "non_gaussian", "diffusion", "swim_velocity"}
_UNITS = {
    "diameter": "give the particles' diameter in the file's unit of length, or 1 to keep that unit",
    "step_time": "give the time of one step or frame number, or 1 to count time in steps",
}

Positive: Any = number(gt=1e-100, lt=1e100)
Rate: Any = number(ge=0, lt=1e100)
TypeName: Any = Annotated[str, BeforeValidator(str)]


class TypeFields(Section):
    """What a file does not say of one type of particle, in the file's units."""

    name: SpeciesName | None = None
    diameter: Positive | None = None
    v0: Rate | None = None
    D_r: Rate | None = None
    D_t: Positive | None = None
    #: A guest can be tagged, but is no part of the host.
    guest: bool = False


class Keywords(Section):
    """See `abpmct.measure`."""

    diameter: Positive | None
    step_time: Positive | None
    D_t: Positive | None
    q: WaveNumbers | None
    L: integer(ge=0, le=10)  # type: ignore[valid-type]
    t_max: Positive | None
    frame: Literal["box", "center-of-mass", "cage"]
    variables: Annotated[distinct(Literal[*ESTIMATED]), BeforeValidator(as_list)] | None  # type: ignore[valid-type]
    packing_fraction: number(ge=0, lt=1) | None  # type: ignore[valid-type]
    v0: Rate | None
    D_r: Rate | None
    species: bool | dict[TypeName, TypeFields]
    tracer: TypeName | None
    box: list[list[float]] | None
    periodic: bool | None
    unwrapped: bool | None
    columns: dict[Literal[*ROLES], TypeName | None] | None  # type: ignore[valid-type]
    angle_unit: AngleUnit | None
    first_step: float | None
    last_step: float | None

    @field_validator("box", mode="before")
    @classmethod
    def _edges(cls, box: Any) -> Any:
        if box is None:
            return None
        try:
            given = np.array(box, float)
        except (TypeError, ValueError):
            given = np.zeros(0)
        if given.shape in ((), (1,), (2,)) and (given > 0).all():
            return (np.eye(2) * given).tolist()
        if given.shape != (2, 2):
            raise InputError("give a positive side, (width, height), or the two edges as vectors")
        return given.tolist()

    @field_validator("species", mode="before")
    @classmethod
    def _types(cls, species: Any) -> Any:
        if isinstance(species, Mapping):
            try:
                return {
                    label: TypeFields.model_validate({"name": one} if isinstance(one, str) else one)
                    for label, one in species.items()
                }
            except ValidationError as error:
                problem = error.errors()[0]
                field = "".join(f"{part}: " for part in problem["loc"])
                raise InputError(field + problem["msg"].removeprefix("Value error, ")) from None
        if not isinstance(species, bool):
            raise InputError("give True, False, or a table such as {'2': {'diameter': 1.4}}")
        return species

    def units(self) -> tuple[float, float]:
        """σ and σ²/D_t in the file's units."""
        if missing := [(name, hint) for name, hint in _UNITS.items() if not getattr(self, name)]:
            raise SpecError((name, f"this unit is missing; {hint}") for name, hint in missing)
        assert self.diameter
        return self.diameter, self.diameter**2 / (self.D_t or 1.0)

    @property
    def step_in_units(self) -> float:
        """`step_time` in σ²/D_t."""
        return float(self.step_time or 0) / self.units()[1]

    @property
    def needs_angles(self) -> bool:
        wanted = self.variables or ESTIMATED
        has_modes = any("l" in variable(one).dims for one in wanted)
        return "swim_velocity" in wanted or (self.L > 0 and has_modes)

    @property
    def follows(self) -> bool:
        """Whether anything is asked for that needs the particles' paths."""
        return self.frame != "box" or bool(_OF_PATHS.intersection(self.variables or _OF_PATHS))
