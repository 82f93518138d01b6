"""One point of the glass line: the upper edge of the densities at which the host decays."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from abpmct.kinds.glass_line import GlassLineSpec
from abpmct.model import Host
from abpmct.progress import Context
from abpmct.theory.critical import CriticalPoint, critical_point, exponents, first_glass
from abpmct.theory.grid import MAX_DEFAULT_NODES, Grid
from abpmct.theory.problem import Fluid, Problem, one_thread
from abpmct.theory.refinement import DEFAULT_BLOCK_STEPS, MAX_BLOCK_STEPS
from abpmct.theory.solution import State, solve_equation
from abpmct.theory.vertices import Motion

#: The bisection ends at this width.
BRACKET = 4e-5
#: A host that has not decayed by then is within rounding of the line.
PATIENCE = 1e14
#: Just above an active line the plateau oscillates and grows. A wider band than this is reported.
USUAL_UNSTABLE_BAND = 0.02


class NoLine(Exception):
    """There is no glass line to be found; the text says why."""


class _Search:
    def __init__(self, spec: GlassLineSpec, context: Context) -> None:
        self.spec, self.numerics, self.context = spec, spec.numerics, context
        self.structure = spec.structure.build()
        self.highest = self.structure.densest(Host(0.5)) - 0.005
        self.rounds = 0
        self.warnings: list[str] = []

    def tick(self, _: float = 0.0) -> None:
        self.context.progress(self.rounds / (self.rounds + 8))

    def grid(self, packing_fraction: float, extra: tuple[float, ...] = (), more: int = 0) -> Grid:
        q_max = self.numerics.q_max
        needed = Fluid(self.structure, packing_fraction).nodes_needed(q_max)
        nodes = self.numerics.nodes or min(needed, MAX_DEFAULT_NODES)
        if nodes < needed and not self.warnings:
            self.warnings.append(
                f"The peak of S(q) calls for {needed} wave numbers and {nodes} were used, so the "
                "error may exceed the one stated. Raise numerics.nodes."
            )
        return Grid(nodes + more, q_max, extra)

    def near_passive_line(self) -> tuple[float, np.ndarray, Grid]:
        grid = self.grid(0.69)
        if (found := first_glass(self.structure, grid, self.highest)) is None:
            raise NoLine(f"the host is no glass up to {self.highest:.4g}. Raise numerics.q_max")
        return *found, grid

    def passive(self) -> tuple[CriticalPoint, float]:
        """The critical point, and how far it moved when the grid was refined."""
        packing_fraction, g, coarse = self.near_passive_line()
        found = []
        for more in (0, 64):
            grid = self.grid(packing_fraction, tuple(self.spec.q or ()), more)
            g = np.interp(grid.q[: grid.nodes], coarse.q[: coarse.nodes], g)
            found.append(critical_point(self.structure, grid, packing_fraction, g, self.tick))
            packing_fraction, g, coarse = found[-1].packing_fraction, found[-1].g, grid
            self.rounds += 8
        return found[1], abs(found[1].packing_fraction - found[0].packing_fraction)

    def state(self, packing_fraction: float, fine: bool = False) -> State:
        host = Motion(self.spec.host.v0, self.spec.host.D_r)
        steps = self.numerics.block_steps or DEFAULT_BLOCK_STEPS
        problem = Problem(
            Fluid(self.structure, packing_fraction),
            host,
            host,
            self.numerics.L,
            True,
            self.grid(packing_fraction, more=32 * fine),
            min(2 * steps, MAX_BLOCK_STEPS) if fine else steps,
            PATIENCE,
        )
        self.rounds += 1
        equation = problem.host_equation()
        return solve_equation(equation, problem.schedule, np.zeros(0), None, self.tick).state

    def bracket(self) -> tuple[float, float]:
        """The last density that decays on the way up to an arrested one, and the next."""
        start = self.near_passive_line()[0] - 0.01
        offsets = itertools.accumulate(0.01 * 1.2**n for n in itertools.count())
        ladder = [
            start,
            *itertools.takewhile(lambda x: x < self.highest, (start + x for x in offsets)),
            self.highest,
        ]
        low = None
        for index, packing_fraction in enumerate(ladder):
            state = self.state(packing_fraction)
            if state == "decayed":
                low = index
            elif state == "arrested":
                break
        else:
            raise NoLine(
                f"the host arrests at no density up to {self.highest:.4g}: it decays or the "
                "equations are unstable. Try a smaller v0 or a larger D_r"
            )
        if low is None:
            raise NoLine(
                f"the host decays at no density from {start:.4g} on: under such strong driving the "
                "equations are unstable. Try a smaller v0 or a larger D_r"
            )
        above = ladder[low + 1 : index + 1]
        if len(above) > 2 and above[-2] - above[0] > USUAL_UNSTABLE_BAND:
            self.warnings.append(
                f"The equations are unstable from this edge up to {above[-2]:.4g} at least, so it "
                "may mark their failure under strong driving and not a glass transition."
            )
        return ladder[low], above[0]

    def active(self) -> tuple[float, float]:
        """The middle and the half width of a bracket that holds on a finer discretization too."""
        low, high = self.bracket()
        while high - low > BRACKET:
            middle = (low + high) / 2
            low, high = (middle, high) if self.state(middle) == "decayed" else (low, middle)

        def confirmed(edge: float, sign: int, holds: Callable[[State], bool]) -> float:
            for margin in (BRACKET / 2 * 3.0 ** np.arange(6)).tolist():
                if holds(self.state(edge + sign * margin, fine=True)):
                    return edge + sign * margin
            raise NoLine(
                f"the edge near {edge:.4g} moves away with finer time steps, as it does where the "
                "equations are unstable. Try a smaller v0 or a larger D_r"
            )

        low = confirmed(low, -1, lambda state: state == "decayed")
        high = confirmed(high, 1, lambda state: state != "decayed")
        return (low + high) / 2, (high - low) / 2


def find_glass_point(spec: GlassLineSpec, context: Context) -> xr.Dataset:
    """The result of a spec without sweeps."""
    search = _Search(spec, context)
    found: dict[str, Any] = {}
    try:
        with one_thread():
            if spec.host.v0:
                packing_fraction, error = search.active()
            else:
                point, error = search.passive()
                packing_fraction = point.packing_fraction
                names = ("critical_f_collective", "critical_f_tagged")
                found = dict(zip(names, point.limits(), strict=True))
                names_of_exponents = ("exponent_a", "exponent_b", "exponent_gamma")
                found |= zip(names_of_exponents, exponents(point.exponent_parameter), strict=True)
                found["exponent_parameter"] = point.exponent_parameter
    except NoLine as reason:
        return spec.result({}, [f"No glass line was found: {reason}."])
    found["critical_packing_fraction"] = packing_fraction
    found["critical_packing_fraction_error"] = error
    found["structure_factor"] = Fluid(search.structure, packing_fraction).structure_factor(
        np.array(spec.q)
    )
    return spec.result(found, search.warnings)
