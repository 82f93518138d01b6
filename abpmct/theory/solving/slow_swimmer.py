"""The jump of the MSD between a passive tracer and the slowest swimmer, in an active host.

ω_T⁻¹ goes as 1/(D q²) for q ≫ v/D and as 1/(v q) below, and the host's activity enters the tracer's
kernel differently in the two. So the limits q → 0 and v → 0 of the published equations do not
commute. A passive tracer's MSD is the limit of its own correlator at all small q; a slow swimmer's
holds only at q ≪ v/D, and does not tend to it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from abpmct.results.findings import Finding, finding
from abpmct.theory.solving.accuracy import Refinement, SolvedTracer

#: v d / D of the slowest swimmer. It adds nothing to the MSD, and is far above `VANISHING_Q`.
CREEPING = 1e-6
#: The jump matters above these shares of the MSD, and of what swimming adds to the MSD.
OF_THE_MSD, OF_THE_SWIMMING = 0.02, 0.25
#: The correlator shares the jump below so many v/D, and below so many inverse diameters.
CROSSOVER, HYDRODYNAMIC = 5.0, 1.6


def jump_findings(solved: SolvedTracer, refinement: Refinement) -> Iterator[Finding]:
    """Measure the jump for a tracer that is slower than its host, and report where it matters."""
    tracer, discretization = solved.tracer, solved.host.discretization
    host = discretization.host
    if not 0 < tracer.v0 < max(one.v0 for one in host.species if one.fraction):
        return
    passive, creeping = (
        refinement.displacement(solved.host, replace(tracer, v0=v0)).msd.values[1:]
        for v0 in (0.0, CREEPING * tracer.D_t / host.mean_diameter)
    )
    msd, jump = solved.tagged.displacement.msd.values[1:], abs(passive - creeping)
    matters = (jump > OF_THE_MSD * msd) & (jump > OF_THE_SWIMMING * abs(msd - creeping))
    if not matters.any():
        return
    worst = np.where(matters, jump / msd, 0).argmax()
    ratio = creeping[worst] / passive[worst]
    yield finding("slow_swimmer", "msd", cause="msd", ratio=ratio, share=jump[worst] / msd[worst])
    q = np.array(discretization.grid.extra)
    below = min(CROSSOVER * tracer.v0 / tracer.D_t, HYDRODYNAMIC / host.mean_diameter)
    if (q < below).any():
        yield finding("slow_swimmer", "tagged", only_q=q[q < below], cause="tagged", q=below)
