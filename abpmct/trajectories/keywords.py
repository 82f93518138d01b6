"""The keywords of `abpmct.measure`. Its signature, its help and its command follow from them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import Section, WaveNumbers, as_list, distinct, integer, number
from abpmct.jobs.sections.disks import SpeciesName
from abpmct.measurement.quantities import ESTIMATED
from abpmct.readers.trajectories.columns import ROLES
from abpmct.readers.trajectories.source import AngleUnit
from abpmct.results import variable
from abpmct.trajectories.headings import parse_heading

#: The variables that follow single particles, and so need them unwrapped.
_OF_PATHS = {"tagged", "tau_tagged", "msd", "non_gaussian", "diffusion", "swim_velocity"}
_UNITS = {
    "diameter": "give the particles' diameter in the file's unit of length, or 1 to keep that unit",
    "step_time": "give the time of one step or frame number, or 1 to count time in steps",
}

Positive: Any = number(gt=1e-100, lt=1e100)
Rate: Any = number(ge=0, lt=1e100)
TypeName: Any = Annotated[str, BeforeValidator(str)]
Truth: Any = Annotated[bool, BeforeValidator(bool)]
Share: Any = number(ge=0, lt=1)
AngularIndex: Any = integer(ge=0, le=10)
Variables: Any = Annotated[distinct(Literal[*ESTIMATED]), BeforeValidator(as_list)]
Titles: Any = dict[Literal[*ROLES], TypeName | None]  # type: ignore[valid-type]
Edges: Any = list[list[float]]


class TypeFields(Section):
    """What a file does not say of one type of particle, in the file's units."""

    name: SpeciesName | None = None
    diameter: Positive | None = None
    v0: Rate | None = None
    D_r: Rate | None = None
    D_t: Positive | None = None
    #: A guest can be tagged, but is no part of the host.
    guest: bool = False


Types: Any = bool | dict[TypeName, TypeFields]


class MeasureKeywords(Section):
    """What a user says of a trajectory, and what is to be measured on it."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    diameter: Positive | None = None
    """The unit of length, and the size of particles that are given no other. Required."""
    step_time: Positive | None = None
    """The time of one step or frame number. Required, unless the file states the time."""
    D_t: Positive | None = None
    """The diffusion coefficient of a free particle. Default: 1."""
    q: WaveNumbers | None = None
    """The wave numbers, in 1/σ. Default: 0.5 to 40, as in a simulation."""
    L: AngularIndex = 1
    """The largest angular index. Default: 1."""
    t_max: Positive | None = None
    """The longest lag, in σ²/D_t. Default: the length of the trajectory."""
    frame: Literal["box", "center-of-mass", "cage"] = "box"
    """What motion is relative to: "box", the default; "center-of-mass", which removes drift; or
    "cage", a particle's neighbours."""
    variables: Variables | None = None
    """The variables to compute, such as "msd". Default: all."""
    packing_fraction: Share | None = None
    """Labels the result. Default: what the particles cover of the box."""
    v0: Rate | None = None
    """The self-propulsion speed, which labels the result. Default: 0."""
    D_r: Rate | None = None
    """The rotational diffusion coefficient, which labels the result. Default: D_t / diameter²."""
    species: Types = True
    """Whether types become species; by default they do. A dictionary gives a type a name, or any of
    name, diameter, v0, D_r and D_t: {"1": "host", "2": {"diameter": 1.4}}. With "guest": True a
    type is no part of the host, as a probe is not."""
    tracer: TypeName | None = None
    """The type whose particles are tagged. Default: all particles are."""
    box: Edges | None = None
    """A side, (width, height), or two edge vectors. Default: the file's, if it has one."""
    periodic: bool | None = None
    """Whether the box is periodic, or else a field of view. Default: as the file says; else
    periodic, except for a table."""
    unwrapped: bool | None = None
    """Whether to trust positions and image flags as they are, or else take the shortest way from
    frame to frame. Default: as the file says, unless its flags are clearly wrong."""
    columns: Titles | None = None
    """The file's own titles for any of x, y, z, particle, frame, time, angle, type, diameter and
    radius; None leaves one unread. Default: found by their usual names."""
    angle_unit: AngleUnit | None = None
    """The unit of angles, "radians" or "degrees". Default: radians, unless a table names one."""
    heading: str = "angle"
    """The direction in which a particle points, from the x axis towards the y axis, in terms of the
    file's angle and of degrees: "-angle" if it runs the other way, or such as "angle+90" and
    "90-angle". Default: "angle"."""
    keep_jumps: bool = False
    """Whether lone jumps are real motion. By default a track is cut at one, and positions that
    stand for a lost particle, such as (0, 0), are left out."""
    first_step: float | None = None
    """Leave out the frames before it. Default: only those of a minimizer."""
    last_step: float | None = None
    """Leave out the frames after it. Default: none."""
    progress: Truth = Field(default=True, exclude=True)
    """Whether to show a bar, on a terminal or in a notebook. Default: True."""

    @field_validator("heading")
    @classmethod
    def _heading(cls, heading: str) -> str:
        parse_heading(heading)
        return heading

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
        """Return σ and σ²/D_t in the file's units."""
        if missing := [(name, hint) for name, hint in _UNITS.items() if not getattr(self, name)]:
            raise SpecError((name, f"this unit is missing; {hint}") for name, hint in missing)
        assert self.diameter
        return self.diameter, self.diameter**2 / (self.D_t or 1.0)

    @property
    def needs_angles(self) -> bool:
        wanted = self.variables or ESTIMATED
        has_modes = any("l" in variable(one).dims for one in wanted)
        return "swim_velocity" in wanted or (self.L > 0 and has_modes)

    @property
    def follows(self) -> bool:
        """Tell whether anything is asked for that needs the particles' paths."""
        return self.frame != "box" or bool(_OF_PATHS.intersection(self.variables or _OF_PATHS))
