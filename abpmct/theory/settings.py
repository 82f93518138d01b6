"""Which theory is solved and how finely, apart from host and tracer. This imports no numba."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from abpmct.model import Host
from abpmct.structure.base import Structure

Closure = Literal["published", "longitudinal"]
MAX_NODES, MAX_DEFAULT_NODES = 2048, 768
#: By the order of the time steps, for about the same accuracy.
DEFAULT_BLOCK_STEPS = {2: 64, 3: 32}
MAX_BLOCK_STEPS = 512
#: No refinement goes beyond this much memory.
MAX_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Settings:
    """The discretization is chosen and refined where `nodes` and `block_steps` are None."""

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
        """Before any refinement."""
        return self.block_steps or DEFAULT_BLOCK_STEPS[self.order]

    def in_classes(self, host: Host) -> Host:
        return in_classes(host, self.size_std, self.classes)


def in_classes(host: Host, size_std: float, classes: int) -> Host:
    """Each species as several, at the Gauss nodes of a uniform distribution of its diameter."""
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
    """The memory of a solve: Bessel tables, a block, what tracers need, and the result."""
    pairs, count = species**2, nodes + requested
    tables = 2 * (2 * L + 3) * count * 3 * nodes // 2
    block = 10 * block_steps * pairs * ((L + 1) ** 2 + L**2) * count
    columns = 30 * block_steps * pairs * nodes
    return 8 * (tables + block + columns + 400 * requested * (4 + 4 * pairs) * (2 * L + 1) ** 2)
