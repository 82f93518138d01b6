"""Two errors cover the true value in at least 90% of independent runs.

`-m long -s` takes more runs, and prints the figures of the manual. The quick form has too few to
judge each variable, so it judges them together.
"""

from collections import defaultdict

import numpy as np
import pytest

import abpmct
from abpmct.free_particle import Particle
from abpmct.jobs.registry import parse_spec
from abpmct.runtime.progress import Context
from tests.abpmct.measurement.support import swimmers

long = pytest.mark.long
LEAST = 0.9
#: Variables that depend on time are judged at these lags.
LAGS = [0.01, 0.1, 1.0]
#: g(r) is judged in these bins.
BINS = {"r": [55, 100, 150]}


def entries(result, names):
    """The values and errors of these variables, as flat arrays. Correlators give their (0,0)."""
    part = result.sel(t=LAGS, l=0, lp=0).drop_dims("r", errors="ignore")
    if "r" in result.dims:
        part = part.merge(result[["radial_distribution", "radial_distribution_error"]][BINS])
    return {
        name: np.array([part[key].values.real.ravel() for key in (name, f"{name}_error")])
        for name in names
    }


def of_free_swimmers(q, **motion):
    free, t = Particle(**motion), np.array(LAGS)
    options = {"l_max": 0, "method": "matrix", "L": 30, "accuracy": 0, "alive": lambda: None}
    correlator = free.correlator(q, t, **options)
    return {
        "msd": free.msd(t),
        "tagged": correlator.values.real.ravel(),
        "tau_tagged": correlator.tau,
        "diffusion": free.diffusion(),
        "swim_velocity": free.v0,
    }


def check(title, results, exact, each):
    """An unknown error covers nothing, but a value may be NaN, which claims nothing."""
    covered, widths = defaultdict(list), defaultdict(list)
    for result in results:
        for name, (value, error) in entries(result, exact).items():
            misses = ((value - exact[name]) / error)[np.isfinite(value)]
            covered[name] += list(abs(misses) <= 2)
            widths[name] += list(misses)
    shares = {name: np.mean(hits) for name, hits in covered.items()}
    spread = np.sqrt(np.nanmean(np.concatenate([*widths.values()]) ** 2))
    listed = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
    overall = np.mean([*shares.values()])
    print(f"\n{title}, {len(results)} runs: {overall:.1%}, misses of {spread:.2f} errors; {listed}")
    assert all(len(hits) > len(results) / 2 for hits in covered.values())
    assert overall >= LEAST
    assert spread > 0.5, "errors that are twice too large would cover anything"
    if each:
        assert min(shares.values()) >= LEAST


class Seeds:
    """Simulates each seed once, to combine them in sets of any size."""

    def __init__(self, count, **fields):
        self.spec = parse_spec({"kind": "simulate", "t_max": 1, "seeds": count, **fields})
        self.point = next(self.spec.points())
        tasks = self.spec.tasks(self.point)
        self.parts = [self.spec.run(task.parameters, Context()) for task in tasks]

    def results(self, size, most=None):
        starts = range(0, len(self.parts), size)[:most]
        return [self.spec.reduce(self.point, self.parts[n : n + size], Context()) for n in starts]


@pytest.mark.parametrize("runs", [8, pytest.param(200, marks=long)])
def test_simulations_of_free_swimmers(runs):
    host = {"packing_fraction": 0, "v0": 4, "D_r": 10}
    numerics = {"time_step": 2e-3, "duration": 5}
    seeds = Seeds(8 * runs, host=host, q=2.5, particles={"count": 32}, numerics=numerics)
    exact = of_free_swimmers(2.5, v0=4, D_r=10)
    for size in 1, 2, 8:
        check(f"Free swimmers, {size} seeds", seeds.results(size, 2 * runs), exact, runs > 100)


@long
@pytest.mark.parametrize(("packing_fraction", "v0"), [(0.5, 4), (0.7, 0)])
def test_simulations_of_hard_disks(packing_fraction, v0):
    """Nothing is exact here, so the mean of all seeds stands for the truth."""
    seeds = Seeds(
        800,
        host={"packing_fraction": packing_fraction, "v0": v0},
        q=7.5,
        particles={"count": 64},
        numerics={"time_step": 2e-3},
    )
    names = ["msd", "tagged", "tau_tagged", "collective", "tau_collective", "structure_factor"]
    names += ["radial_distribution", "compressibility_factor", "local_bond_order"]
    names += ["swim_velocity"] if v0 else []
    truth = {name: value for name, (value, _) in entries(*seeds.results(800), names).items()}
    for size in 1, 2, 8:
        title = f"φ = {packing_fraction}, v0 = {v0}, {size} seeds"
        check(title, seeds.results(size, 400), truth, each=True)


@pytest.mark.parametrize(
    ("runs", "count", "v0"),
    [
        (10, 64, 4),
        *(pytest.param(200, *case, marks=long) for case in [(100, 0), (100, 4), (4, 4)]),
    ],
)
def test_trajectories_of_free_swimmers(runs, count, v0):
    exact = of_free_swimmers(2.5, v0=v0, D_r=10)
    if count >= 64:
        # The box's wave vectors are 0.5 apart, so that its shell lies within 1% of 2.5.
        exact |= {"collective": exact["tagged"], "tau_collective": exact["tau_tagged"]}
        exact |= {"structure_factor": 1, "density_fluctuation": 1}
        exact |= {"radial_distribution": 1 - 1 / count}
    keywords = {"diameter": 1, "step_time": 0.01, "v0": v0, "D_r": 10, "q": 2.5, "t_max": 2}
    results, side = [], 4 * np.pi
    for seed in range(runs):
        position, turns = swimmers(count, np.arange(400), v0, 10, side=side, seed=seed)
        source = {"position": position.swapaxes(1, 2), "angle": 2 * np.pi * turns}
        results.append(abpmct.measure(source, box=side, variables=[*exact], **keywords))
    check(f"Trajectories of {count} disks, v0 = {v0}", results, exact, runs > 100)
