"""A Brownian step against NumPy's Gaussian numbers; its scaling with the disks; memory."""

import time
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

import numpy as np

from abpmct.jobs.registry import parse_spec
from abpmct.runtime.progress import Context
from abpmct.simulation.engine.dynamics import Disks, Dynamics
from abpmct.simulation.run import Run
from abpmct.simulation.sampling import observables
from tests.benchmarks.harness import Row, best_times, peak_megabytes

HOST = {"packing_fraction": 0.77, "v0": 4}
RANDOM = np.random.default_rng(0)


def gaussians(times):
    for _ in range(times):
        RANDOM.standard_normal(3000)


def started(count, duration=1, **host):
    """A run with the default wave numbers, which measures from its first step on."""
    lengths = {"equilibration": 0, "preparation": 0, "duration": duration}
    fields = {"particles": {"count": count}, "t_max": 1, "numerics": lengths}
    spec = parse_spec({"kind": "simulate", "host": HOST | host, **fields})
    plan = spec.plan(next(spec.points()))
    run = Run(plan, observables(plan))
    run.start(Context())
    steps(run, 5000)  # The packing's contacts loosen, and the rate of collisions settles.
    return run


def steps(run, count):
    while count:
        count -= run.dynamics.advance(count, True)


def tiled(run, side):
    """Copies of a run's disks side by side, in random order: a large system that has settled."""
    one = run.dynamics
    shifts = one.box * np.indices((side, side)).reshape(2, -1, 1)
    position = (one.disks.position[:, None] % one.box + shifts).reshape(2, -1)
    order = RANDOM.permutation(position.shape[1])
    arrays = position, *(np.tile(array, side * side) for array in one.disks[1:])
    disks = Disks(*(array.take(order, axis=-1) for array in arrays))
    return SimpleNamespace(dynamics=Dynamics(disks, side * one.box, one.time_step, seed=1))


def bare_steps() -> Iterator[Row]:
    small = started(1000)
    numpy, few = best_times(lambda: gaussians(2000), lambda: steps(small, 2000), rounds=15)
    hits = small.dynamics.collisions / small.dynamics.step
    yield Row(
        "A step of 1000 active disks at φ = 0.77, against 3000 Gaussian numbers from NumPy",
        few / numpy,
        detail=f"{few / 2e-3:.0f} µs with {hits:.0f} collisions, against {numpy / 2e-3:.0f} µs",
    )
    for side in (3, 10):
        large = partial(steps, tiled(small, side), 200)
        few, many = best_times(lambda: steps(small, 2000), large, rounds=4)
        work = f"A step of {1000 * side * side:,} disks, against 1000"
        yield Row(work, 10 * many / few, detail=f"{many / 0.2:.2f} ms")


def mixed_steps() -> Iterator[Row]:
    """The large disks cover half of the area. Lists are timed alone too, as steps hide them."""
    species = {"small": {}, "large": {"diameter": 5, "fraction": 0.04}}
    runs = started(2000, species={"all": {}}), started(2000, species=species)
    lists = [run.dynamics._new_lists for run in runs]
    plain, mixed, plain_lists, mixed_lists = best_times(
        *(lambda run=run: steps(run, 1000) for run in runs), *lists, rounds=10
    )
    yield Row(
        "A step of 2000 disks of diameters 1 and 5, against the default sizes",
        mixed / plain,
        detail=f"{mixed / 1e-3:.0f} µs against {plain / 1e-3:.0f} µs",
    )
    yield Row(
        "Building their neighbour lists, likewise",
        mixed_lists / plain_lists,
        detail=f"{mixed_lists * 1e6:.0f} µs against {plain_lists * 1e6:.0f} µs",
    )


def measured_steps() -> Row:
    """The mean over a whole measurement, with NumPy timed in its pauses."""
    started(100).finish(Context())  # Compiles.
    run, pauses = started(1000, duration=10), []
    first, last = run.dynamics.step, time.process_time()

    def progress(fraction):
        nonlocal last
        if (now := time.process_time()) > last + 0.05:
            gaussians(200)
            last = time.process_time()
            pauses.append(last - now)

    start = time.process_time()
    run.finish(Context(progress))
    step = (time.process_time() - start - sum(pauses)) / (run.dynamics.step - first)
    numpy = np.mean(pauses) / 200
    origins = {
        one.name: (run.dynamics.step - first) // one.origins.strides[0] + 1
        for one in run.observables
    }
    return Row(
        "The same step with all correlators on (55 wave numbers), against NumPy",
        step / numpy,
        detail=f"{step * 1e6:.0f} µs against {numpy * 1e6:.0f} µs. Time origins in "
        f"{run.dynamics.step - first:,} steps: {origins['tagged']} for `tagged`, "
        f"{origins['collective']} for `collective`, {origins['structure_factor']} for S(q)",
    )


def peak(count, t_max, duration):
    lengths = {"equilibration": 0.01, "preparation": 0.01, "duration": duration}
    return peak_megabytes(
        "import warnings, abpmct; warnings.simplefilter('ignore'); "
        f"abpmct.simulate(host={HOST}, particles=dict(count={count}), seeds=1, t_max={t_max}, "
        f"numerics={lengths})"
    )


def rows() -> Iterator[Row]:
    yield from bare_steps()
    yield from mixed_steps()
    yield measured_steps()
    yield Row("Peak memory of a simulation of 10,000 disks", peak(10_000, 0.1, 0.5), "MB")
    short, long = peak(100, 0.1, 1), peak(100, 10, 100)
    yield Row(
        "Peak memory of a run with 100 times the length and the longest lag",
        long / short,
        detail=f"{long:.0f} MB for 10⁶ steps, {short:.0f} MB for 10⁴",
    )
