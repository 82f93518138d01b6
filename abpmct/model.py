"""The system that theory and simulation describe: disks, a host made of them, and a tracer.

Lengths are in σ and times in σ²/D_t, where σ and D_t are those of a disk with the defaults.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

_ALWAYS_WRITTEN = ("diameter", "v0", "D_r", "D_t")


@dataclass(frozen=True, kw_only=True)
class Disk:
    """A hard disk that swims at the speed `v0` and diffuses. A tracer is one of these."""

    diameter: float = 1.0
    v0: float = 0.0
    D_r: float = 1.0
    D_t: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Species(Disk):
    """One kind of the host's disks, and its share of them by number, which may be 0."""

    fraction: float = 1.0
    name: str = ""

    @property
    def disk(self) -> Disk:
        return Disk(**{name: getattr(self, name) for name in Disk.__dataclass_fields__})


@dataclass(frozen=True)
class Host:
    """The bath. `packing_fraction` is that of all species together."""

    packing_fraction: float
    species: tuple[Species, ...] = (Species(),)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The reverse of `as_parameters`."""
        return cls(fields["packing_fraction"], tuple(Species(**one) for one in fields["species"]))

    @property
    def names(self) -> list[str]:
        """The names of the species; empty for a host that was given without any."""
        return [one.name for one in self.species if one.name]

    @property
    def diameters(self) -> np.ndarray:
        return np.array([one.diameter for one in self.species])

    @property
    def fractions(self) -> np.ndarray:
        return np.array([one.fraction for one in self.species])

    @property
    def mean_diameter(self) -> float:
        return float(self.fractions @ self.diameters)

    @property
    def diffusion_time(self) -> float:
        """d²/D_t of the mean disk, which is the host's own unit of time."""
        return self.mean_diameter**2 / float(self.fractions @ [one.D_t for one in self.species])

    @property
    def densities(self) -> np.ndarray:
        """The number of disks of each species in a unit of area."""
        mean_area = math.pi / 4 * self.fractions @ self.diameters**2
        return self.fractions * (self.packing_fraction / mean_area)

    @property
    def active(self) -> bool:
        return any(one.v0 > 0 for one in self.species)


def as_parameters(model: Any) -> dict[str, Any]:
    """`dataclasses.asdict` for a task, whose identity is a hash of what this gives.

    A disk's further fields are left out where they have their defaults. So a new one leaves stored
    results and checkpoints valid.
    """
    defaults = vars(Disk()).items()
    implied = [(name, value) for name, value in defaults if name not in _ALWAYS_WRITTEN]
    return asdict(
        model, dict_factory=lambda pairs: dict(one for one in pairs if one not in implied)
    )
