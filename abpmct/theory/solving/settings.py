"""Which theory is solved and how finely, and what that will cost.

The service checks and estimates jobs with this module, so it imports no numba.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from abpmct.model import Disk, Host
from abpmct.structure.base import Structure

Closure = Literal["published", "longitudinal"]
MAX_NODES, MAX_DEFAULT_NODES = 2048, 768
#: These numbers of steps give about the same accuracy at the second and the third order.
DEFAULT_BLOCK_STEPS = {2: 64, 3: 32}
MAX_BLOCK_STEPS = 512
#: No refinement goes beyond this much memory.
MAX_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Settings:
    """The choices beside host and tracer. The solver picks `nodes` and `block_steps` if None."""

    structure: Structure
    L: int = 1
    q_max: float = 40.0
    closure: Closure = "published"
    #: The relative spread of the diameters within each species, and how many sizes stand for it.
    size_std: float = 0.0
    classes: int = 3
    nodes: int | None = None
    block_steps: int | None = None
    order: int = 2

    @property
    def first_block_steps(self) -> int:
        """Give the steps a block before any refinement."""
        return self.block_steps or DEFAULT_BLOCK_STEPS[self.order]

    def first_nodes(self, needed: int) -> int:
        """Give the size of the grid before any refinement, where the structure needs so many."""
        return self.nodes or min(needed, MAX_DEFAULT_NODES)

    def in_classes(self, host: Host) -> Host:
        return in_classes(host, self.size_std, self.classes)


def in_classes(host: Host, size_std: float, classes: int) -> Host:
    """Split each species into several, at the Gauss nodes of a uniform spread of diameters."""
    if not size_std:
        return host
    offsets, weights = (values.tolist() for values in np.polynomial.legendre.leggauss(classes))
    species = (
        replace(
            one,
            diameter=one.diameter * (1 + math.sqrt(3) * size_std * offset),
            fraction=one.fraction * weight / 2,
        )
        for one in host.species
        for offset, weight in zip(offsets, weights, strict=True)
    )
    return replace(host, species=tuple(species))


def working_bytes(species: int, L: int, requested: int, nodes: int, block_steps: int) -> int:
    """Estimate the memory of a solve: Bessel tables, a block, what tracers need, and the result."""
    pairs, count = species**2, nodes + requested
    tables = 2 * (2 * L + 3) * count * 3 * nodes // 2
    block = 10 * block_steps * pairs * ((L + 1) ** 2 + L**2) * count
    columns = 30 * block_steps * pairs * nodes
    return 8 * (tables + block + columns + 400 * requested * (4 + 4 * pairs) * (2 * L + 1) ** 2)


def _summed(matrices: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    """Form W X Wᵀ over the axes `axis` and the next."""
    if weights.size == 1:
        return matrices
    for along in (axis, axis + 1):
        matrices = np.moveaxis(np.tensordot(weights, matrices, (1, along)), 0, along)
    return matrices


def merged(matrices: np.ndarray, classes: Host, host: Host, axis: int) -> np.ndarray:
    """Sum a matrix over the classes of sizes to one over the host's own species."""
    if len(classes.species) == len(host.species):
        return matrices
    # All species have the same shares of classes, also those whose own fraction is 0.
    shares = classes.fractions.reshape(len(host.species), -1).sum(axis=0)
    return _summed(matrices, np.kron(np.eye(len(host.species)), np.sqrt(shares)), axis)


def total(matrices: np.ndarray, host: Host, axis: int) -> np.ndarray:
    """Sum over all species. Densities are normalized by √N_α, so this is Σ √(x_α x_β) X_αβ."""
    return _summed(matrices, np.sqrt(host.fractions)[None], axis).squeeze((axis, axis + 1))


#: The seconds that a recent core takes for a time step, for a multiplication in the kernel and for
#: one in the convolution. They are fitted to measured solves.
_STEP, _KERNEL, _CONVOLUTION = 2.5e-5, 1.3e-10, 3e-10


def _guessed_nodes(host: Host, settings: Settings) -> float:
    """Guess the grid without the structure: the decay length of g(r) grows towards the glass."""
    if settings.nodes:
        return settings.nodes
    reach = host.diameters.max() * max(7.5, 12.5 * math.exp(12 * (host.packing_fraction - 0.68)))
    return min(reach * settings.q_max / math.pi, MAX_DEFAULT_NODES)


def _equation_seconds(
    disks: tuple[Disk, ...], host: Host, settings: Settings, requested: int, t_max: float
) -> float:
    nodes, steps = _guessed_nodes(host, settings), settings.first_block_steps
    cutoffs = [settings.L if disk.v0 else 0 for disk in disks]
    cosine, sine = len(disks) + sum(cutoffs), sum(cutoffs)
    # AngularBasis go on until the slowest wave number of the grid has relaxed.
    lifetime = min(t_max, 30 * math.exp(25 * max(host.packing_fraction - 0.6, 0)))
    lifetime *= 30 if len(host.species) > 1 and lifetime < t_max else 1
    blocks = max(math.log2(10 * lifetime * settings.q_max**2), 1)
    transforms = 6 * (cosine**2 + sine**2)
    kernel = _KERNEL * transforms * (nodes + requested / 2) * 1.5 * nodes
    convolution = _CONVOLUTION * (cosine**3 + sine**3) * (nodes + requested) * steps
    return blocks * steps / 2 * (_STEP + kernel + convolution)


def solve_seconds(
    host: Host, tracer: Disk, settings: Settings, requested: int, t_max: float
) -> tuple[float, float]:
    """Estimate the time for the host, and that for each tracer in it."""
    host = settings.in_classes(host)
    passive = [(one,) for one in host.species if not one.v0]
    own, *others = (
        _equation_seconds(disks, host, settings, requested, t_max)
        for disks in ((tracer,), host.species, *passive)
    )
    shared = any(one.disk == tracer for (one,) in passive)
    return sum(others), 0.02 + own * (not shared)


def glass_point_seconds(host: Host, settings: Settings) -> float:
    host = settings.in_classes(host)
    solves = 13 if host.active else 10 / len(host.species) ** 1.5
    return solves * _equation_seconds(host.species, host, settings, 0, 1e14)
