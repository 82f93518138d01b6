"""One point of the glass line: the upper edge of the densities at which the host decays."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from abpmct.model import Disk, Host, Species
from abpmct.results.findings import Finding, finding
from abpmct.runtime.progress import Context
from abpmct.runtime.threads import one_thread
from abpmct.structure.base import structure_factor
from abpmct.theory.glass.critical import (
    DENSITY_STEP,
    CriticalPoint,
    FixedPoint,
    critical_point,
    exponents,
)
from abpmct.theory.kernel.grid import Grid, nodes_needed
from abpmct.theory.solving.accuracy import Discretization, series_end
from abpmct.theory.solving.settings import (
    MAX_BLOCK_STEPS,
    Settings,
    merged,
    total,
)
from abpmct.theory.solving.stability import State

#: The bisection ends at this width.
BRACKET = 4e-5
#: A host that has not decayed after so many of its diffusion times is within rounding of the line.
SEARCH_T_MAX = 1e14
#: Just above an active line the plateau oscillates and grows. A wider band than this is reported.
USUAL_UNSTABLE_BAND = 0.02


class NoGlassLine(Exception):
    """The search ends without a line. `cause` names a variant of the finding `no_glass_line`."""

    def __init__(self, cause: str, packing_fraction: float, remedy: str = "strong_driving") -> None:
        self.finding = finding(
            "no_glass_line", cause=cause, remedy=remedy, packing_fraction=packing_fraction
        )


def divergence(lifetimes: dict[float, float], highest: float) -> float | None:
    """Find the pole of the power law through the last three lifetimes, if it is below `highest`."""
    x, lifetime = np.array(list(lifetimes.items())[-3:]).T
    if len(x) < 3 or not 0 < lifetime[0] < lifetime[1] < lifetime[2]:
        return None

    def mismatch(pole: float) -> float:
        first, second = np.diff(np.log(lifetime)) / -np.diff(np.log(pole - x))
        return first - second

    lowest = x[-1] + 1e-9
    return brentq(mismatch, lowest, highest) if mismatch(lowest) > 0 > mismatch(highest) else None


class _Search:
    """The trials in the search for one point of the line, and the findings that they raise."""

    def __init__(self, host: Host, settings: Settings, context: Context) -> None:
        self.classes, self.settings, self.context = settings.in_classes(host), settings, context
        self.highest = settings.structure.densest(self.classes) - DENSITY_STEP
        self.rounds = 0
        #: The lifetimes of the hosts that have decayed, by their rising packing fractions.
        self.lifetimes: dict[float, float] = {}
        self.findings: list[Finding] = []

    def report(self, _: float = 0.0) -> None:
        self.context.progress(self.rounds / (self.rounds + 8))

    def at(self, packing_fraction: float) -> Host:
        return replace(self.classes, packing_fraction=packing_fraction)

    def nodes(self, packing_fraction: float, tracer_diameter: float = 0) -> int:
        settings, host = self.settings, self.at(packing_fraction)
        needed = nodes_needed(settings.structure, host, settings.q_max, tracer_diameter)
        nodes = settings.first_nodes(needed)
        if nodes < needed and not any(one.code == "coarse_grid" for one in self.findings):
            self.findings.append(
                finding(
                    "coarse_grid",
                    cause="glass_line",
                    remedy="raise_nodes",
                    needed=needed,
                    nodes=nodes,
                )
            )
        return nodes

    def near_passive_line(self) -> tuple[FixedPoint, np.ndarray]:
        """Give the equation a little above the passive transition, and roughly its solution."""
        grid = Grid(self.nodes(0.69), self.settings.q_max)
        for packing_fraction in np.arange(0.66, self.highest, DENSITY_STEP).tolist():
            equation = FixedPoint(self.settings.structure, self.at(packing_fraction), grid)
            if (g := equation.glass(200, self.report)) is not None:
                return equation, g
        raise NoGlassLine("no_glass", self.highest, remedy="cutoff")

    def passive(self, q: Sequence[float], tracer_diameter: float) -> tuple[CriticalPoint, float]:
        """Find the critical point, and how far it moved when the grid was refined."""
        equation, g = self.near_passive_line()
        found = []
        for more in (0, 64):
            host, coarse = equation.host, equation.grid
            nodes = self.nodes(host.packing_fraction, tracer_diameter) + more
            grid = Grid(nodes, self.settings.q_max, tuple(q))
            g = np.array([np.interp(grid.q[:nodes], coarse.q[: coarse.nodes], row) for row in g])
            point = critical_point(FixedPoint(self.settings.structure, host, grid), g, self.report)
            found.append(point.packing_fraction)
            equation, g = point.equation, point.g
            self.rounds += 8
        return point, abs(found[1] - found[0])

    def state(self, packing_fraction: float, fine: bool = False) -> State:
        """Solve the host at this density, and tell how it ends."""
        host, settings = self.at(packing_fraction), self.settings
        steps = settings.first_block_steps
        discretization = Discretization(
            host,
            settings,
            Grid(self.nodes(packing_fraction) + 32 * fine, settings.q_max),
            series_end(host.species, settings),
            min(2 * steps, MAX_BLOCK_STEPS) if fine else steps,
            SEARCH_T_MAX * host.diffusion_time,
        )
        self.rounds += 1
        (solution := discretization.host_solution(np.zeros(0))).run(self.report)
        if solution.state == "decayed" and not fine:
            self.lifetimes[packing_fraction] = solution.relaxation.lifetime
        return solution.state

    def bracket(self) -> tuple[float, float]:
        """Find the last density that decays on the way up to an arrested one, and the next."""
        start = self.near_passive_line()[0].host.packing_fraction - 0.01
        offsets = itertools.accumulate(0.01 * 1.2**n for n in itertools.count())
        densities = [
            start,
            *itertools.takewhile(lambda x: x < self.highest, (start + x for x in offsets)),
            self.highest,
        ]
        low = None
        for index, packing_fraction in enumerate(densities):
            state = self.state(packing_fraction)
            if state == "decayed":
                low = index
            elif state == "arrested":
                break
        else:
            raise NoGlassLine("no_arrest", self.highest)
        if low is None:
            raise NoGlassLine("no_decay", start)
        above = densities[low + 1 : index + 1]
        if len(above) > 2 and above[-2] - above[0] > USUAL_UNSTABLE_BAND:
            at_the_edge = (
                "critical_packing_fraction",
                "structure_factor",
                "partial_structure_factor",
            )
            doubt = finding("doubtful_glass_line", *at_the_edge, packing_fraction=above[-2])
            self.findings.append(doubt)
        return densities[low], above[0]

    def edge(self, low: float, high: float) -> float:
        """Bisect, but go most of the way to where the lifetime seems to diverge."""
        last_pole = math.inf
        while high - low > BRACKET:
            pole, trial = divergence(self.lifetimes, high), (low + high) / 2
            if pole is not None:
                if abs(pole - last_pole) < 2 * BRACKET and pole - low < 3 * BRACKET:
                    return pole
                last_pole, trial = pole, pole - max((pole - low) / 10, BRACKET / 2)
                trial = max(trial, low + BRACKET / 2)
            low, high = (trial, high) if self.state(trial) == "decayed" else (low, trial)
        return (low + high) / 2

    def active(self) -> tuple[float, float]:
        """Find the edge on a finer discretization, and how far off it may be."""
        rough = self.edge(*self.bracket())
        near = rough - BRACKET
        decays = self.state(near, fine=True) == "decayed"
        for margin in (BRACKET * np.array([1, 2, 5, 14, 41, 122])).tolist():
            far = rough + margin if decays else rough - BRACKET - margin
            if (self.state(far, fine=True) == "decayed") != decays:
                middle = (near + far) / 2
                return middle, max(abs(far - near) / 2, abs(middle - rough))
            near = far
        raise NoGlassLine("edge_moves", rough)


def find_glass_point(
    species: tuple[Species, ...],
    tracer: Disk,
    settings: Settings,
    q: Sequence[float],
    context: Context,
) -> tuple[dict[str, Any], list[Finding]]:
    """Give the variables of a point of the line by name, and its findings."""
    host = Host(0.69, species)
    search = _Search(host, settings, context)
    found: dict[str, Any] = {}
    try:
        with one_thread():
            if host.active:
                packing_fraction, error = search.active()
            else:
                point, error = search.passive(q, tracer.diameter)
                packing_fraction = point.packing_fraction
                found = _critical(point, search, host, tracer)
    except NoGlassLine as failure:
        return {}, [failure.finding]
    S = structure_factor(settings.structure, np.array(q), search.at(packing_fraction))
    S = merged(S, search.classes, host, axis=0)
    found["critical_packing_fraction"] = packing_fraction
    found["critical_packing_fraction_error"] = error
    found["partial_structure_factor"], found["structure_factor"] = S, total(S, host, axis=0)
    return found, search.findings


def _critical(point: CriticalPoint, search: _Search, host: Host, tracer: Disk) -> dict[str, Any]:
    """Give the variables that only a passive transition has."""
    partial = merged(point.collective_limit(), search.classes, host, axis=0)
    found: dict[str, Any] = {
        "critical_f_partial": partial,
        "critical_f_collective": total(partial, host, axis=0),
        "exponent_parameter": point.exponent_parameter,
    }
    names = ("exponent_a", "exponent_b", "exponent_gamma")
    found |= zip(names, exponents(point.exponent_parameter), strict=True)
    if tracer.v0:
        search.findings.append(finding("no_tagged_limit", "critical_f_tagged", cause="active"))
        return found
    found["critical_f_tagged"] = point.tagged_limit(tracer.diameter)
    if np.isnan(found["critical_f_tagged"]).any():
        loose = finding("no_tagged_limit", "critical_f_tagged", cause="delocalizing")
        search.findings.append(loose)
    return found
