"""The species of a trajectory, and the state by which its result is labelled."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from pydantic import TypeAdapter, ValidationError

from abpmct.errors import SpecError
from abpmct.jobs import sweeps
from abpmct.jobs.sections.disks import MAX_SPECIES, SpeciesName
from abpmct.model import Disk
from abpmct.readers.trajectories.source import OF_ANGLES, OF_PATHS, OF_TYPES, some
from abpmct.results.findings import Finding, finding
from abpmct.trajectories.keywords import MeasureKeywords, TypeFields

_NAMES: TypeAdapter[str] = TypeAdapter(SpeciesName)
#: A measured speed may exceed its label by the first factor, and D_r differ by the second.
_FASTER, _TURNING = 1.1, 1.5
#: A smaller difference in D_r may be the rounding of the angles.
_SLOWEST_TURNING = 0.01


@dataclass(frozen=True)
class System:
    """The particles of a trajectory, in the result's units."""

    keywords: MeasureKeywords
    diameters: np.ndarray
    #: The numbers of each species' particles. Empty if all particles are of one.
    members: dict[str, np.ndarray]
    #: It is empty for a host of one species that the keywords v0 and D_r describe.
    disks: dict[str, Disk]
    #: The numbers of the tagged particles, if not all are, and the species that they are like.
    tracers: np.ndarray | None
    tracer: Disk
    like: str | None
    findings: list[Finding]

    @property
    def host_count(self) -> int:
        return sum(map(len, self.members.values())) or len(self.diameters)

    @property
    def plain(self) -> Disk:
        """The disk that the keywords describe, apart from any species."""
        return _disk(self.keywords, TypeFields(), 1.0)

    @property
    def size_std(self) -> float:
        """The relative spread of the diameters within the species."""
        groups = [self.diameters[one] for one in self.members.values()] or [self.diameters]
        return round(float(np.concatenate([one / one.mean() for one in groups]).std()), 6)

    def coordinates(self, covered: float) -> dict[str, xr.Variable]:
        """Make the state variables. `covered` is the share of the box that the particles cover."""
        host = self.plain
        given = self.keywords.packing_fraction
        density = _label(covered) if given is None else given
        state: dict[str, Any] = {"packing_fraction": density, "v0": host.v0, "D_r": host.D_r}
        for name, disk in self.disks.items():
            state[f"{name}_fraction"] = _label(len(self.members[name]) / self.host_count)
            state |= {f"{name}_{field}": value for field, value in vars(disk).items()}
        state |= {f"tracer_{field}": value for field, value in vars(self.tracer).items()}
        return sweeps.coordinates(state | ({"tracer_like": self.like} if self.like else {}))

    def doubts(self, result: xr.Dataset, covered: float) -> Iterator[Finding]:
        """Find where the labels disagree with what was measured."""
        given = self.keywords.packing_fraction
        if math.isnan(covered) and given is None:
            yield finding("no_packing_fraction")
        if covered > 0.91:
            yield finding("box_overfull", covered=covered)
        elif (
            given and self.host_count == len(self.diameters) and abs(covered - given) > 0.02 * given
        ):
            yield finding("packing_fraction_differs", given=given, covered=covered)

    def unlike_motion(self, result: xr.Dataset, D_r: float, D_r_error: float) -> Iterator[Finding]:
        """Find where the tracers swim or turn otherwise than they are labelled."""
        if "swim_velocity" not in result or result["swim_velocity"].isnull():
            return
        speed, error = float(result["swim_velocity"]), float(result["swim_velocity_error"])
        label = self.tracer
        if not label.v0:
            if self.keywords.v0 is None and abs(speed) > 5 * error:
                yield finding("swimmers_labelled_passive", speed=speed)
            return
        if speed - 5 * error > _FASTER * label.v0:  # Collisions only ever slow a swimmer down.
            yield finding("faster_than_labelled", speed=speed, v0=label.v0)
        given = self.keywords.D_r is not None or label.D_r != Disk.D_r
        low, high = sorted((D_r, label.D_r))
        least = max((_TURNING - 1) * low, 5 * D_r_error, _SLOWEST_TURNING)
        if given and math.isfinite(D_r_error) and high - low > least:
            yield finding("turning_unlike_label", *OF_ANGLES, measured=D_r, D_r=label.D_r)


def _label(value: float) -> float:
    """Round a label, as single precision makes 0.49999997 of 0.5."""
    return float(f"{value:.6g}")


def _disk(keywords: MeasureKeywords, own: TypeFields, diameter: float) -> Disk:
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
    """Return a type's own name if a species may have it, and else one made from it."""
    try:
        return _NAMES.validate_python(label)
    except ValidationError:
        return "type_" + re.sub(r"\W", "_", label)[:50]


def describe(
    keywords: MeasureKeywords, types: Mapping[str, np.ndarray], count: int, sizes: np.ndarray | None
) -> System:
    """Sort the particles into species and tracers.

    `types` holds the numbers of each type's particles, and `sizes` the file's diameters.
    """
    length, _ = keywords.units()
    described = keywords.species if isinstance(keywords.species, dict) else {}
    if unknown := [label for label in described if label not in types]:
        raise _no_such_type("species", unknown[0], types)
    diameters = np.ones(count) if sizes is None else sizes.astype(float) / length
    for label, own in described.items():
        if own.diameter:
            diameters[types[label]] = own.diameter / length

    def disk(labels: list[str]) -> Disk:
        """Types that are merged count as the most numerous of them."""
        own = described.get(max(labels, key=lambda label: len(types[label])), TypeFields())
        return _disk(keywords, own, diameters[_union(types, labels)].mean())

    labels, found = _species(keywords, described, types)
    members = {name: _union(types, own) for name, own in labels.items()}
    disks = {name: disk(own) for name, own in labels.items()}
    plain = _disk(keywords, TypeFields(), 1.0)
    if len(labels) == 1:
        ((name, only),) = disks.items()
        sized = any(described[label].diameter for label in labels[name] if label in described)
        if only == replace(plain, diameter=1.0 if sized else only.diameter):
            disks = {}
    host = diameters[np.concatenate([*members.values()])] if members else diameters
    if not disks and abs(host.mean() - 1) > 0.05:
        found.append(finding("mean_diameter_differs", mean=host.mean() * length, diameter=length))
    if not disks and len(host) == count:
        members = {}

    tracers, tracer, like = None, plain, None
    if (chosen := keywords.tracer) is not None:
        if not (tagged := [chosen] if chosen in types else labels.get(chosen)):
            raise _no_such_type("tracer", chosen, types)
        tracers, tracer = _union(types, tagged), disk(tagged)
        like = next((n for n in disks if disks[n] == tracer and tagged[0] in labels[n]), None)
    elif disks:
        shares = np.array([len(members[name]) for name in disks]) / len(host)
        means = shares @ np.array([astuple(one) for one in disks.values()])
        tracer = Disk(**dict(zip(vars(plain), map(_label, means), strict=True)))
    if chosen is None and keywords.follows and (len({*disks.values()}) > 1 or len(host) < count):
        found.append(finding("tracer_of_several_species", *OF_PATHS, example=next(iter(types))))
    return System(keywords, diameters, members, disks, tracers, tracer, like, found)


def _species(
    keywords: MeasureKeywords, described: Mapping[str, TypeFields], types: Mapping[str, np.ndarray]
) -> tuple[dict[str, list[str]], list[Finding]]:
    """List the types that make each of the host's species, and any finding."""
    found: dict[str, list[str]] = {}
    for label in types:
        if not (own := described.get(label, TypeFields())).guest:
            found.setdefault(own.name or _name(label), []).append(label)
    if types and not found:
        raise SpecError([("species", "all types are guests, which leaves no host")])
    if keywords.species is False or len(found) > MAX_SPECIES:
        merged = {"host": [label for own in found.values() for label in own]} if found else {}
        if keywords.species is False:
            return merged, []
        return merged, [finding("too_many_types", *OF_TYPES, count=len(found), most=MAX_SPECIES)]
    if len({name.casefold() for name in found}) < len(found):
        names = some(map(repr, found), MAX_SPECIES)
        raise SpecError([("species", f"two of {names} differ in case alone; rename one")])
    return found, []


def _union(types: Mapping[str, np.ndarray], labels: list[str]) -> np.ndarray:
    return np.sort(np.concatenate([types[label] for label in labels]))


def _no_such_type(field: str, label: str, types: Mapping[str, np.ndarray]) -> SpecError:
    known = f"the types are {some(map(repr, types), 12)}" if types else "the file has no types"
    return SpecError([(field, f"no particle has the type {label!r}; {known}")])
