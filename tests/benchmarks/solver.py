"""The theory's speed, against mctpy and against itself. All solves have the default 55 q."""

import importlib.util
import time
from functools import partial

import numpy as np

import abpmct
from abpmct.model import Host, Species
from abpmct.structure.fmt import FundamentalMeasure
from abpmct.theory.equations.mori_zwanzig import host_equation
from abpmct.theory.kernel.grid import Grid, Statics
from tests.benchmarks import harness
from tests.benchmarks.harness import Row, peak_megabytes

best_times = partial(harness.best_times, clock=time.process_time)
PASSIVE, ACTIVE = {"packing_fraction": 0.68}, {"packing_fraction": 0.678, "v0": 6}
passive = partial(abpmct.solve, host=PASSIVE, t_max=1e4)
active = partial(abpmct.solve, host=ACTIVE)


def against_mctpy():
    if importlib.util.find_spec("mctpy") is None:
        print("| mctpy is not installed: `pip install mctpy` adds the comparison | | |")
        return
    from tests.benchmarks import peer

    theirs, tau = peer.passive_solve(0.68)
    for order in (2, 3):
        solve = partial(passive, numerics={"order": order})
        (ours,), our_tau = best_times(solve, rounds=20), solve().tau_tagged.sel(q=7.5).item()
        assert abs(tau / our_tau - 1) < 0.01, f"not the same problem: τ is {our_tau} and {tau}"
        detail = f"{ours:.3f} s against {theirs:.1f} s; τ(7.5) is {our_tau:.3f} against {tau:.3f}"
        work = f"Passive host and tracer: mctpy / ours at order {order}"
        yield Row(work, theirs / ours, detail=detail)

    theirs = peer.active_kernel(0.678, 6)
    for order in (2, 3):
        (ours,) = best_times(partial(active, numerics={"order": order}), rounds=10)
        work = f"A whole active solve at order {order} / one evaluation of mctpy's active kernel"
        detail = f"{ours:.3f} s against {theirs:.2f} s"
        yield Row(work, ours / theirs, detail=detail)


def kernel_evaluations(nodes, count):
    """A call that evaluates the host's kernel `count` times, and its matrix products' flops."""
    host = Host(ACTIVE["packing_fraction"], (Species(v0=ACTIVE["v0"]),))
    equation = host_equation(Statics(FundamentalMeasure(), host, Grid(nodes, 40.0, (7.5,))), 1)
    kernel, out = equation.kernel.for_block(), equation.initial.copy()

    def evaluate():
        for _ in range(count):
            kernel.evaluate(equation.initial, 0, out)

    transformed = kernel.inputs.out.size + kernel.to_integrals.out.size
    return evaluate, 2 * count * transformed * len(equation.grid.r)


def ratio(work, slow, fast, rounds=3):
    a, b = best_times(slow, fast, rounds=rounds)
    return Row(work, a / b, detail=f"{a:.3g} s against {b:.3g} s")


def rows():
    active()  # compiles
    yield from against_mctpy()
    yield ratio("An active solve: L = 3 / L = 1", partial(active, numerics={"L": 3}), active)

    (small, _), (large, flops) = kernel_evaluations(128, 1000), kernel_evaluations(256, 1000)
    yield ratio("1000 kernel evaluations: 256 / 128 wave numbers", large, small, 5)
    square = np.ones((1500, 1500), np.float32)
    kernel, product = best_times(large, lambda: square @ square)
    rate, peak = flops / kernel, 2 * 1500**3 / product
    detail = f"{rate / 1e9:.0f} against {peak / 1e9:.0f} GFlop/s"
    yield Row("The kernel at 256 wave numbers / a large matrix product", rate / peak, detail=detail)

    speeds = list(range(1, 9))
    for name, solve in (("an active", active), ("a passive", passive)):
        yield ratio(
            f"Eight active tracers in {name} host: separate solves / one job",
            lambda solve=solve: [solve(tracer={"v0": v0}) for v0 in speeds],
            partial(solve, tracer={"v0": speeds}),
        )
    for name, host, typical in (("passive", {}, passive), ("active", {"v0": 4}, active)):
        line = partial(abpmct.glass_line, host=host)
        yield ratio(f"A point of the glass line / a solve, {name}", line, typical)
    memory = peak_megabytes(f"import abpmct; abpmct.solve(host={ACTIVE})")
    yield Row("Peak memory of a process that runs an active solve", memory, "MB")
