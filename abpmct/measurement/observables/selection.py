"""The one list of observables, for simulations and for files."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from abpmct.measurement.frames import Box
from abpmct.measurement.observables.arrangement import BondOrder, LocalDensity, RadialDistribution
from abpmct.measurement.observables.base import Observable
from abpmct.measurement.observables.density import Collective, DensityModes, StructureFactor
from abpmct.measurement.observables.motion import Displacements, SwimVelocity, Tagged, Tracers
from abpmct.measurement.origins import Origins
from abpmct.measurement.shells import find_shells
from abpmct.measurement.visited import Region


@dataclass(frozen=True, kw_only=True)
class MeasurementSetup:
    """The particles that are measured, and the wave numbers and angular indices that are wanted."""

    q: list[float]
    L: int
    box: Box | None
    diameters: np.ndarray
    #: Each particle's index among the `species_count` species, or −1 if it belongs to none.
    species: np.ndarray
    species_count: int
    #: The numbers of the particles that are followed one by one.
    tracers: np.ndarray
    #: Whether the tracers' displacements are relative to their cages.
    cage: bool
    #: The part of a field of view that the particles visit, if they leave much of it empty.
    region: Region | None = None


class Sampling(Protocol):
    """A policy that gives each observable as many time origins as it can afford."""

    #: Whether a few directions of q may stand for all.
    isotropic: bool
    #: The number of groups of tracers whose sums are kept apart, for a jackknife.
    tracer_groups: int
    #: The number of wave vectors that are shared out among the wave numbers.
    wave_vectors: int

    def for_displacements(self) -> Origins: ...
    def for_tagged(self) -> Origins: ...
    def for_structure_factor(self, vectors: int) -> Origins: ...
    def for_collective(self, vectors: int) -> Origins: ...
    def for_single_frames(self) -> Origins: ...
    def for_bond_order(self) -> Origins: ...
    def for_swim_velocity(self) -> tuple[Origins, float]:
        """The origins of one short lag, and the time that this lag stands for."""


def select_observables(
    setup: MeasurementSetup, sampling: Sampling, wanted: Set[str]
) -> list[Observable]:
    """The observables that give the `wanted` variables, as far as the setup allows."""

    def wants(kind: type[Observable]) -> bool:
        return not wanted.isdisjoint(kind.variables)

    count, groups, box = len(setup.diameters), sampling.tracer_groups, setup.box
    tracers = Tracers(count, setup.tracers, groups, setup.cage)
    # The MSD always comes first, as it tells which lags have any particle in both of their frames.
    chosen: list[Observable] = [Displacements(sampling.for_displacements(), tracers)]
    if wants(Tagged):
        chosen.append(Tagged(sampling.for_tagged(), tracers, setup.q, setup.L, sampling.isotropic))
    if wants(SwimVelocity):
        origins, time = sampling.for_swim_velocity()
        without_cages = Tracers(count, setup.tracers, groups) if setup.cage else tracers
        chosen.append(SwimVelocity(origins, without_cages, time))
    if wants(BondOrder):
        chosen.append(BondOrder(sampling.for_bond_order()))
    if box is None:
        return chosen
    if wants(RadialDistribution):
        chosen.append(RadialDistribution(sampling.for_single_frames(), setup.region))
    if wants(LocalDensity):
        chosen.append(LocalDensity(sampling.for_single_frames(), setup.diameters, setup.region))
    if wants(StructureFactor) or wants(Collective):
        shells = find_shells(setup.q, box, sampling.wave_vectors)
        modes = DensityModes(box, shells, setup.L, setup.species, setup.species_count, setup.region)
        chosen.append(StructureFactor(sampling.for_structure_factor(len(shells.shell)), modes))
        if wants(Collective):
            chosen.append(Collective(sampling.for_collective(len(shells.shell)), modes))
    return chosen
