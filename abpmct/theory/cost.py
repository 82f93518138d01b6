"""Roughly what the theory costs: seconds on a recent core, fitted to measured solves."""

import math

from abpmct.model import Disk, Host
from abpmct.theory.settings import MAX_DEFAULT_NODES, Settings

#: For a time step, a multiplication in the kernel and one in the convolution.
_STEP, _KERNEL, _CONVOLUTION = 2.5e-5, 1.3e-10, 3e-10


def _nodes(host: Host, settings: Settings) -> float:
    """Without solving for the structure: the decay length of g(r) grows towards the glass."""
    if settings.nodes:
        return settings.nodes
    reach = host.diameters.max() * max(7.5, 12.5 * math.exp(12 * (host.packing_fraction - 0.68)))
    return min(reach * settings.q_max / math.pi, MAX_DEFAULT_NODES)


def _equation_seconds(
    disks: tuple[Disk, ...], host: Host, settings: Settings, requested: int, t_max: float
) -> float:
    nodes, steps = _nodes(host, settings), settings.first_block_steps
    cutoffs = [settings.L if disk.v0 else 0 for disk in disks]
    cosine, sine = len(disks) + sum(cutoffs), sum(cutoffs)
    # Blocks go on until the slowest wave number of the grid has relaxed.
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
    """For the host, and for one more tracer in it."""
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
