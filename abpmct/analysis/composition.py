"""What a host is made of, whatever its density and its speed: the system of a calibration."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

from abpmct.model import Disk, Host, Species

#: Two compositions count as one within this, as samples differ a little in counts and sizes.
ALIKE = 0.02


def top_speed(host: Host) -> float:
    """The speed of a bath: that of its fastest species."""
    return max(one.v0 for one in host.species if one.fraction)


def scaled(host: Host, factor: float) -> Host:
    """The host with all its speeds multiplied by `factor`."""
    return replace(host, species=tuple(replace(one, v0=one.v0 * factor) for one in host.species))


def relative(disk: Disk, host: Host | None) -> Species:
    """A disk with its speed in units of the host's top speed, if there is one."""
    fields = {name: getattr(disk, name) for name in vars(Disk())}
    fields["v0"] /= (top_speed(host) if host else 0) or 1
    # How a passive disk turns has no effect on anything else.
    return Species(**fields if disk.v0 else fields | {"D_r": Disk.D_r})


def alike(one: Species, other: Species) -> bool:
    """Whether two kinds of disk count as the same, whatever their fractions."""
    return all(
        math.isclose(value, getattr(other, name), rel_tol=ALIKE)
        for name, value in vars(one.disk).items()
    )


@dataclass(frozen=True)
class Composition:
    """The species without their names, equal ones merged, with speeds relative to the fastest."""

    species: tuple[Species, ...] = (Species(),)

    @classmethod
    def of(cls, host: Host) -> Self:
        shares: dict[Disk, float] = defaultdict(float)
        for one in host.species:
            if one.fraction:
                shares[relative(one, host).disk] += one.fraction
        # Rounded, so that two samples whose diameters differ a little are in the same order.
        order = sorted(shares, key=lambda d: (round(d.v0, 2), round(d.diameter, 2), d.D_t, d.D_r))
        return cls(tuple(Species(**vars(disk), fraction=shares[disk]) for disk in order))

    @property
    def active(self) -> bool:
        return any(one.v0 for one in self.species)

    def at_rest(self) -> Self:
        return self.of(scaled(Host(0, self.species), 0))

    def like(self, other: "Composition") -> bool:
        """Whether one calibration serves both. If either is passive, speeds do not count."""
        if self.active != other.active:
            return self.at_rest().like(other.at_rest())
        return len(self.species) == len(other.species) and all(
            math.isclose(a.fraction, b.fraction, abs_tol=ALIKE) and alike(a, b)
            for a, b in zip(self.species, other.species, strict=True)
        )

    def __str__(self) -> str:
        def describe(one: Species) -> str:
            share = "" if len(self.species) == 1 else f"{100 * one.fraction:.3g}% "
            traits = [f"diameter {one.diameter:.4g}"]
            if one.D_t != 1:
                traits.append(f"D_t = {one.D_t:.4g}")
            if one.v0:
                traits.append(f"D_r = {one.D_r:.4g}")
            if 0 < one.v0 < 1:
                traits.append(f"{one.v0:.2g} of the top speed")
            what = "swimmers" if one.v0 else "passive disks" if self.active else "disks"
            return f"{share}{what} ({', '.join(traits)})"

        return " and ".join(map(describe, self.species))


def same_spread(one: float | None, other: float | None) -> bool:
    """Whether two spreads of the diameters agree. An unknown one, None, agrees with any."""
    return one is None or other is None or abs(one - other) < ALIKE / 2.5
