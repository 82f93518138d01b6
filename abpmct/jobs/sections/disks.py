"""The sections `[host]` and `[tracer]`: their state variables, and their model objects."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, create_model, field_validator

from abpmct import results
from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import Section, as_list, number, sweep
from abpmct.jobs.sweeps import Follows, Point, points
from abpmct.model import Disk, Host, Species
from abpmct.results.findings import Finding, finding
from abpmct.results.variables import OF_TRACER, is_declared
from abpmct.state_variables import HOST, SPECIES, STATE_VARIABLES, TRACER, StateVariable, owned_by

MAX_SPECIES = 8
MAX_SIZE_RATIO = 5
#: Fractions may miss a sum of 1 by this much, as thirds written with six digits do.
_FRACTIONS_SLACK = 2e-6


def check_species_name(name: str) -> str:
    # The name becomes part of the names of arrays, which are paths in Zarr and netCDF.
    if not name.isprintable() or name != name.strip() or name[:2] == "__" or {*name} & {*"/\\"}:
        raise InputError(
            f"{name!r} cannot name a species; leave out slashes, control characters, blanks at "
            "its ends and a leading __"
        )
    if name.startswith(results.MAPPED):
        raise InputError(f"results use {results.MAPPED!r} already; give this species another name")
    for field in owned_by(SPECIES):
        if (taken := f"{name}_{field}") in STATE_VARIABLES or is_declared(taken):
            raise InputError(f"results use {taken!r} already; give this species another name")
    return name


SpeciesName: Any = Annotated[
    str, Field(min_length=1, max_length=60), AfterValidator(check_species_name)
]


def values_of(variable: StateVariable) -> Any:
    """The type of one value of a state variable, or of a list of them."""
    if variable.bounds is None:
        return sweep(SpeciesName, spans=False)
    return sweep(number(**variable.bounds))


def _section(owner: str, fields: Collection[str] = ()) -> Any:
    """A section with the owner's state variables, or with those of them that are named."""

    def field(row: StateVariable) -> tuple[Any, Any]:
        about = row.long_name[0].upper() + row.long_name[1:]
        if owner != HOST:
            return values_of(row) | None, Field(None, description=about)
        return values_of(row), Field(... if row.default is None else row.default, description=about)

    rows = owned_by(owner)
    made: dict[str, Any] = {name: field(rows[name]) for name in fields or rows}
    return create_model(owner, __base__=Section, **made)


_Species: Any = _section(SPECIES)
_Activity: Any = _section(HOST, [name for name in owned_by(HOST) if name in owned_by(SPECIES)])
_Host: Any = _section(HOST)
_Motion: Any = _section(
    TRACER, [name for name, row in owned_by(TRACER).items() if "free" in row.kinds]
)
_Tracer: Any = _section(TRACER)


def _own_or_hosts(value: Any, row: StateVariable) -> Any:
    if value is not None:
        return value
    return Follows((row.field,)) if HOST in row.owners else row.default


def _the_rest(*fractions: float) -> float:
    # Rounded, so that what 0.7 leaves is the label 0.3.
    return float(f"{max(1 - math.fsum(fractions), 0):.15f}")


class SpeciesFields(_Species):
    """One kind of the host's disks. Left out, v0 and D_r are the host's, and the others 1.

    One species may leave out its fraction, and takes the rest.
    """


class ActivityFields(_Activity):
    """How the host's disks move."""

    def variables(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in owned_by(HOST) if hasattr(self, name)}


class MixtureFields(ActivityFields):
    """What the host is made of. Without `species`, one kind of disk of diameter 1."""

    species: dict[SpeciesName, SpeciesFields] | None = Field(
        None, description=f"Up to {MAX_SPECIES} kinds of disk, by their names"
    )

    @field_validator("species", mode="before")
    @classmethod
    def _few(cls, species: Any) -> Any:
        if isinstance(species, list):
            raise InputError("give each species under its name, as in [host.species.swimmers]")
        if isinstance(species, Mapping) and len(species) > MAX_SPECIES:
            raise InputError(
                f"there are {len(species)} species and the limit is {MAX_SPECIES}; merge similar "
                "ones, or describe a spread of sizes by particles.size_std"
            )
        return species or None if isinstance(species, Mapping) else species

    @field_validator("species")
    @classmethod
    def _a_mixture(cls, species: dict[str, SpeciesFields] | None) -> Any:
        if species:
            if len({name.casefold() for name in species}) < len(species):
                raise InputError("two names differ only in case, which files may not; rename one")
            _check_fractions({name: one.fraction for name, one in species.items()})
            _check_sizes([as_list(one.diameter or 1.0) for one in species.values()])
        return species

    @property
    def names(self) -> list[str]:
        """The names of the species; empty if the spec has none."""
        return list(self.species or ())

    def variables(self) -> dict[str, Any]:
        found = super().variables()
        for name, one in (self.species or {}).items():
            for field, row in owned_by(SPECIES).items():
                found[f"{name}_{field}"] = _own_or_hosts(getattr(one, field), row)
            if one.fraction is None:
                others = tuple(f"{other}_fraction" for other in self.names if other != name)
                found[f"{name}_fraction"] = Follows(others, _the_rest)
        return found

    def species_at(self, point: Point) -> tuple[Species, ...]:
        if not self.species:
            return (Species(**{name: point[name] for name in _Activity.model_fields}),)
        total = math.fsum(point[f"{name}_fraction"] for name in self.species)
        found = []
        for name in self.species:
            fields = {field: point[f"{name}_{field}"] for field in owned_by(SPECIES)}
            found.append(Species(**fields | {"name": name, "fraction": fields["fraction"] / total}))
        return tuple(found)

    def compositions(self) -> list[tuple[Species, ...]]:
        """The species for each choice of fractions and diameters, which settle the structure."""
        variables = {
            name: value if name.endswith(("_fraction", "_diameter")) else as_list(value)[0]
            for name, value in (self.variables() | {"packing_fraction": None}).items()
        }
        return [self.species_at(point) for point in points(variables)]


def _check_fractions(fractions: Mapping[str, Any]) -> None:
    if len(left_out := [name for name, value in fractions.items() if value is None]) > 1:
        raise InputError(
            f"{left_out[0]!r} and {left_out[1]!r} both leave out their fraction; only one species "
            "can take the rest"
        )
    given = [as_list(value) for value in fractions.values() if value is not None]
    least, most = sum(map(min, given)), sum(map(max, given))
    if left_out and most > 1 + _FRACTIONS_SLACK:
        raise InputError(
            f"the fractions add up to {most:.7g}, which leaves nothing for {left_out[0]!r}; they "
            "are shares of the number of disks, so lower them to a sum of 1 or less"
        )
    if not left_out and abs((total := max(least, most, key=lambda x: abs(x - 1))) - 1) > (
        _FRACTIONS_SLACK
    ):
        raise InputError(
            f"the fractions add up to {total:.7g} and not to 1; leave one out, and that species "
            "takes the rest"
        )


def _check_sizes(diameters: list[list[float]]) -> None:
    for index, own in enumerate(diameters):
        for other in diameters[:index] + diameters[index + 1 :]:
            if max(own) > MAX_SIZE_RATIO * min(other) * (1 + 1e-9):
                raise InputError(
                    f"the diameters {max(own):g} and {min(other):g} have the ratio "
                    f"{max(own) / min(other):.4g} and the limit is {MAX_SIZE_RATIO}; bring them "
                    "closer, or make a rare disk the tracer"
                )


class HostFields(MixtureFields, _Host):
    """The bath."""

    def at(self, point: Point) -> Host:
        return Host(point["packing_fraction"], self.species_at(point))


class MotionFields(_Motion):
    """The tagged disk. Left out, v0 and D_r follow the host's, through a sweep too."""

    @property
    def unnamed(self) -> bool:
        """Whether the job says nothing of its tracer."""
        return all(getattr(self, field, None) is None for field in owned_by(TRACER))

    def with_defaults(self, mixture: bool = False) -> Self:
        """Fill in what follows nothing else. A mixture's unnamed tracer stays so, for `notes`."""
        if getattr(self, "like", None) is not None or (mixture and self.unnamed):
            return self
        own = {field: row for field, row in owned_by(TRACER).items() if HOST not in row.owners}
        empty = (field for field in own if getattr(self, field, 0) is None)
        return self.model_copy(update={field: own[field].default for field in empty})

    def variables(self) -> dict[str, Any]:
        return {
            f"{TRACER}_{field}": _own_or_hosts(getattr(self, field), row)
            for field, row in owned_by(TRACER).items()
            if field in Disk.__dataclass_fields__ and hasattr(self, field)
        }

    def at(self, point: Point) -> Disk:
        names = {field: f"{TRACER}_{field}" for field in Disk.__dataclass_fields__}
        return Disk(**{field: point[name] for field, name in names.items() if name in point})


class TracerFields(MotionFields, _Tracer):
    """The tagged disk. What is left out is that of the species `like`, if one is named.

    Otherwise v0 and D_r follow the host's, through a sweep too, and the others are 1.
    """

    def variables(self) -> dict[str, Any]:
        found = super().variables()
        if self.like is None:
            return found
        names = as_list(self.like)
        for field in Disk.__dataclass_fields__:
            if getattr(self, field) is None:
                found[f"{TRACER}_{field}"] = Follows(
                    ("tracer_like", *(f"{name}_{field}" for name in names)),
                    lambda like, *values: values[names.index(like)],
                )
        return found | {"tracer_like": self.like}

    def notes(self, host: MixtureFields) -> list[Finding]:
        """The default tracer of a mixture may be unlike all of its disks."""
        if not (self.unnamed and host.species):
            return []
        for point in points(host.variables() | self.variables() | {"packing_fraction": None}):
            tracer, species = self.at(point), host.species_at(point)
            if all(one.disk != tracer for one in species):
                return [finding("foreign_tracer", *OF_TRACER, tracer=tracer, species=host.names)]
        return []


def state_variables(host: MixtureFields, tracer: TracerFields) -> dict[str, Any]:
    """The variables of a tracer in a host."""
    for name in as_list(tracer.like or []):
        if name not in host.names:
            known = ", ".join(map(repr, host.names))
            hint = f"name one of {known}" if known else "add host.species, or leave like out"
            raise SpecError([("tracer.like", f"the host has no species {name!r}; {hint}")])
    return host.variables() | tracer.variables()
