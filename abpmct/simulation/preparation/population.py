"""The disks of a run: how many there are of each species, their sizes, the tracers and the box."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from abpmct.model import Disk, Host

#: If the tracer equals a species, the disks this near its mean size are the tracers by default.
SIZE_WINDOW = 0.05
#: Other tracers may take the places of this share of a species, in a host of several.
_REPLACEABLE = 0.1
#: No swap is tried across a gap in the sizes that is wider than this ratio, as it would fail.
LARGEST_SWAP_RATIO = 1.8


@dataclass(frozen=True)
class Population:
    """Disks are numbered species by species, and within each from its mean diameter outwards."""

    host: Host
    tracer: Disk
    #: All disks, the tracers included.
    count: int
    #: The relative standard deviation of the diameters within each species.
    size_std: float
    tracers: int
    #: The species whose first disks are the tracers. If None they are guests, which come last.
    among: int | None

    @classmethod
    def choose(
        cls,
        host: Host,
        tracer: Disk,
        count: int,
        size_std: float,
        tracers: int,
        like: str = "",
        window: float = SIZE_WINDOW,
    ) -> Self:
        """Decide which disks are the tracers. `tracers` counts only if they equal no species.

        `like` names the species to prefer among several that the tracer equals.
        """
        if host.packing_fraction == 0 or count == 1:
            return cls(host, tracer, count, size_std, count, None)
        counts, species = apportion(host, count), host.species
        present = [k for k, n in enumerate(counts) if n]
        present.sort(key=lambda k: (species[k].name != like, -counts[k]))
        for k in present:
            if species[k].disk == tracer:
                return cls(
                    host, tracer, count, size_std, _in_window(counts[k], size_std, window), k
                )
        for k in present:
            plenty = len(present) == 1 or tracers <= _REPLACEABLE * counts[k]
            if species[k].diameter == tracer.diameter and plenty:
                return cls(host, tracer, count, size_std, tracers, k)
        return cls(host, tracer, count, size_std, tracers, None)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The reverse of `model.as_parameters`."""
        models = {"host": Host.from_dict(fields["host"]), "tracer": Disk(**fields["tracer"])}
        return cls(**{**fields, **models})

    @property
    def free(self) -> bool:
        """Free particles never meet, and are all copies of the tracer."""
        return self.host.packing_fraction == 0 or self.count == 1

    @property
    def guests(self) -> int:
        """The number of tracers that belong to no species."""
        return self.tracers if self.among is None else 0

    @cached_property
    def counts(self) -> list[int]:
        """The number of disks of each species."""
        return apportion(self.host, self.count - self.guests)

    @property
    def like_host(self) -> bool:
        """Whether the tracers are ordinary disks of the host."""
        if self.among is not None:
            return self.host.species[self.among].disk == self.tracer
        return self.free and all(s.disk == self.tracer for s in self.host.species if s.fraction)

    @cached_property
    def kinds(self) -> list[tuple[Disk, int]]:
        """The tracers and the other disks of each species, with their numbers."""
        others = [n - self.tracers * (k == self.among) for k, n in enumerate(self.counts)]
        rest = zip(self.host.species, others, strict=True)
        return [(self.tracer, self.tracers), *((one.disk, n) for one, n in rest if n)]

    @cached_property
    def present(self) -> list[tuple[Disk, int]]:
        """The species that have disks, with their numbers."""
        return [(one, n) for one, n in zip(self.host.species, self.counts, strict=True) if n]

    @property
    def active(self) -> bool:
        return any(disk.v0 > 0 for disk, _ in self.kinds)

    def moment(self, power: int) -> float:
        """The mean of a power of the diameters, over the host's disks and without their spread."""
        total = math.fsum(n * math.prod([one.diameter] * power) for one, n in self.present)
        return total / sum(self.counts)

    @property
    def largest(self) -> float:
        """An upper bound on the diameters."""
        widest = (1 + math.sqrt(3) * self.size_std) * max(one.diameter for one, _ in self.present)
        return max(widest, self.tracer.diameter)

    @cached_property
    def host_area(self) -> float:
        """The area of the box that the host would fill on its own."""
        variance = self.size_std * self.size_std
        areas = (
            math.pi / 4 * n * (1 + variance * (1 - 1 / (n * n))) * one.diameter * one.diameter
            for one, n in self.present
        )
        return math.fsum(areas) / self.host.packing_fraction

    @cached_property
    def box(self) -> float:
        """The side of the periodic square; infinite for free particles.

        Guests get as much room as leaves the host's pressure, and so its density far from them,
        unchanged. By scaled-particle theory βP = N/F + S²/(4πF²), with the number N of the disks,
        the sum S of their perimeters and the area F that they leave free.
        """
        if self.free:
            return math.inf
        if not self.guests:
            return math.sqrt(self.host_area)
        n, d = sum(self.counts), self.tracer.diameter
        covered = self.host.packing_fraction * self.host_area
        void, rims = self.host_area - covered, math.pi * n * self.moment(1)
        pressure = n / void + rims * rims / (4 * math.pi * void * void)
        n, rims = n + self.guests, rims + math.pi * self.guests * d
        void = (n + math.sqrt(n * n + pressure * rims * rims / math.pi)) / (2 * pressure)
        return math.sqrt(void + covered + math.pi / 4 * self.guests * d * d)

    def count_to_fill(self, side: float) -> int:
        """The number of disks that would make a box of this side."""
        each = self.host_area / sum(self.counts)
        return self.count + math.ceil((side * side - self.box**2) / each)

    def finest_length(self, disk: Disk) -> float:
        """The length that a disk's steps must resolve: the least distance at which disks touch."""
        if self.free:
            return 1.0
        smallest = min(one.diameter for one, _ in self.present)
        return min(smallest, (smallest + disk.diameter) / 2)

    def species(self) -> np.ndarray:
        """Each disk's index among the species; −1 for a guest."""
        return np.repeat([*range(len(self.counts)), -1], [*self.counts, self.guests])

    def tracer_numbers(self) -> np.ndarray:
        return sum(self.counts[: self.among]) + np.arange(self.tracers)

    def values(self, field: str) -> np.ndarray:
        """Each disk's `v0`, `D_r` or `D_t`."""
        values = np.array([float(getattr(one, field)) for one in self.host.species])[self.species()]
        values[self.tracer_numbers()] = getattr(self.tracer, field)
        return values

    def diameters(self) -> np.ndarray:
        sizes = [one.diameter * _quantiles(n, self.size_std) for one, n in self.present]
        return np.concatenate([*sizes, np.full(self.guests, float(self.tracer.diameter))])

    def tracer_spread(self) -> float:
        """How far the tracers' diameters are from their nominal one at most, relative to it."""
        if self.among is None:
            return 0.0
        n = self.counts[self.among]
        return math.sqrt(3) * self.size_std * (self.tracers - (self.tracers + n + 1) % 2) / n


def compressibility(packing_fraction: float) -> float:
    """S(0) of disks of one size, by scaled-particle theory."""
    void = 1 - packing_fraction
    return void * void * void / (1 + packing_fraction)


def apportion(host: Host, count: int) -> list[int]:
    """Whole numbers of disks nearest to the fractions, by the largest remainders."""
    shares = [one.fraction * count for one in host.species]
    counts = [int(share) for share in shares]
    by_remainder = sorted(range(len(shares)), key=lambda k: counts[k] - shares[k])
    for k in by_remainder[: count - sum(counts)]:
        counts[k] += 1
    return counts


def _quantiles(count: int, size_std: float) -> np.ndarray:
    """Evenly spaced quantiles of the uniform distribution around 1, nearest to the mean first.

    Unlike a random sample they give every seed the same box, and so the same wave vectors.
    """
    offsets = np.arange(1 - count, count, 2)
    offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]
    return 1 + math.sqrt(3) * size_std * offsets / count


def _in_window(count: int, size_std: float, window: float) -> int:
    """How many of the `_quantiles` are within the window; at least one."""
    if math.sqrt(3) * size_std <= window:
        return count
    widest = int(window * count / (math.sqrt(3) * size_std))
    return max(1, widest + (widest + count) % 2)
