"""The species of a trajectory, and the state by which its result is labelled."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from abpmct.errors import SpecError
from abpmct.kinds import sweeps
from abpmct.kinds.disks import MAX_SPECIES, SpeciesName
from abpmct.kinds.measure.keywords import Keywords, TypeFields
from abpmct.measurement.files.source import some
from abpmct.model import Disk


@dataclass(frozen=True)
class System:
    """The particles of a trajectory, in the result's units."""

    keywords: Keywords
    diameters: np.ndarray
    #: The particles' numbers and properties for each species. Empty if they are all of one.
    members: dict[str, np.ndarray]
    disks: dict[str, Disk]
    #: The species that is tagged, if not all are.
    tracer: str | None
    warnings: list[str]

    @property
    def size_std(self) -> float:
        """The relative spread of the diameters within the species."""
        groups = [self.diameters[one] for one in self.members.values()] or [self.diameters]
        return round(float(np.concatenate([one / one.mean() for one in groups]).std()), 6)

    def coordinates(self, covered: float) -> dict[str, xr.Variable]:
        """The state variables. `covered` is the share of the box that the particles cover."""
        host = _disk(self.keywords, TypeFields(), 1.0)
        state: dict[str, Any] = {
            "packing_fraction": self.keywords.packing_fraction or _label(covered),
            "v0": host.v0,
            "D_r": host.D_r,
        }
        fractions = {name: len(one) / len(self.diameters) for name, one in self.members.items()}
        for name, disk in self.disks.items():
            state[f"{name}_fraction"] = _label(fractions[name])
            state |= {f"{name}_{field}": value for field, value in vars(disk).items()}
        shares = {self.tracer: 1.0} if self.tracer else fractions
        for field, value in vars(host).items():
            mean = sum(share * getattr(self.disks[name], field) for name, share in shares.items())
            state[f"tracer_{field}"] = _label(mean) if shares else value
        return sweeps.coordinates(state | ({"tracer_like": self.tracer} if self.tracer else {}))

    def doubts(self, result: xr.Dataset, covered: float) -> Iterator[str]:
        """Where the labels and what was measured do not fit."""
        given = self.keywords.packing_fraction
        if math.isnan(covered) and not given:
            yield "packing_fraction is NaN. A comparison with the theory needs it: give it, or box."
        if covered > 0.91:
            yield (
                f"The particles cover {covered:.3g} of the box, which hard disks cannot. Check "
                "diameter, and give each type's own in species."
            )
        elif given and abs(covered - given) > 0.02 * given:
            yield f"packing_fraction is {given:g} as given, but the particles cover {covered:.4g}."
        if "swim_velocity" in result and not result["tracer_v0"] and self.keywords.v0 is None:
            speed, error = float(result["swim_velocity"]), float(result["swim_velocity_error"])
            if abs(speed) > 5 * error:
                yield (
                    f"The particles swim, at {speed:.3g} on average, but the result is labelled "
                    "v0 = 0. Give v0 and D_r before you compare it with the theory."
                )


def _label(value: float) -> float:
    """Rounded, as single precision makes 0.49999997 of 0.5."""
    return float(f"{value:.6g}")


def _disk(keywords: Keywords, own: TypeFields, diameter: float) -> Disk:
    length, time = keywords.units()
    v0, D_r = (
        a if a is not None else b for a, b in ((own.v0, keywords.v0), (own.D_r, keywords.D_r))
    )
    return Disk(
        diameter=_label(diameter),
        v0=float(f"{(v0 or 0) * time / length:.12g}"),
        D_r=Disk.D_r if D_r is None else float(f"{D_r * time:.12g}"),
        D_t=float(f"{own.D_t * time / length**2:.12g}") if own.D_t else 1.0,
    )


def _name(label: str) -> str:
    """A type's own name, if a species may have it."""
    try:
        return str(TypeAdapter(SpeciesName).validate_python(label))
    except ValidationError:
        return "type_" + re.sub(r"\W", "_", label)[:50]


def describe(
    keywords: Keywords, types: Mapping[str, np.ndarray], count: int, sizes: np.ndarray | None
) -> System:
    """`types` holds the numbers of each type's particles, and `sizes` the file's diameters."""
    length, _ = keywords.units()
    diameters = np.ones(count) if sizes is None else sizes.astype(float) / length
    described = keywords.species if isinstance(keywords.species, dict) else {}
    known = f"the types are {some(map(repr, types), 12)}" if types else "the file has no types"
    if unknown := [label for label in described if label not in types]:
        raise SpecError([("species", f"no particle has the type {unknown[0]!r}; {known}")])
    # Types that are given one name are one species.
    members: dict[str, np.ndarray] = {}
    fields: dict[str, TypeFields] = {}
    names: dict[str | None, str] = {}
    for label, numbers in types.items():
        own = described.get(label) or TypeFields()
        if own.diameter:
            diameters[numbers] = own.diameter / length
        names[label] = name = own.name or (_name(label) if len(types) < 1000 else label)
        members[name] = np.union1d(members.get(name, numbers), numbers)
        fields[name] = own if label in described else fields.get(name, own)

    warnings = []
    if len(members) > MAX_SPECIES and keywords.species is not False:
        warnings.append(
            f"There are {len(members)} types and at most {MAX_SPECIES} species, so all count as "
            "one. In species, types that are given one name are merged."
        )
    if (
        keywords.species is False
        or len(members) > MAX_SPECIES
        or (len(members) < 2 and not described)
    ):
        if keywords.tracer is not None and [*types] != [keywords.tracer]:
            raise SpecError([("tracer", f"there are no species to choose from; {known}")])
        if abs((mean := diameters.mean()) - 1) > 0.05:
            warnings.append(
                f"The file's own diameters have the mean {mean * length:.4g}, and diameter is "
                f"{length:g}. They set the packing fraction, but the theory takes σ for their mean."
            )
        return System(keywords, diameters, {}, {}, None, warnings)

    if len({name.casefold() for name in members}) < len(members):
        raise SpecError(
            [("species", f"names may not differ in case alone, but {known}; rename one")]
        )
    tracer = keywords.tracer if keywords.tracer in members else names.get(keywords.tracer)
    if tracer is None and keywords.tracer is not None:
        raise SpecError([("tracer", f"no particle has the type {keywords.tracer!r}; {known}")])
    disks = {n: _disk(keywords, fields[n], diameters[one].mean()) for n, one in members.items()}
    if tracer is None and len(set(disks.values())) > 1 and keywords.follows:
        warnings.append(
            "tagged, msd and what follows from them are means over unlike species, whereas the "
            f"theory's tracer is of one. Choose it, as in tracer={next(iter(members))!r}."
        )
    return System(keywords, diameters, members, disks, tracer, warnings)
