"""Whole jobs with each hand-tuned piece of code, against the same jobs with its plain form.

A piece that no longer makes a job 15% faster should give way to its plain form.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import ExitStack
from functools import lru_cache, partial
from typing import NamedTuple

import numba
import numpy as np
from numba.extending import overload

import abpmct
from abpmct.runtime.compiling import inlined, jit
from abpmct.simulation.engine import collisions
from abpmct.simulation.engine.footprints import LANES
from abpmct.theory.kernel import evaluation
from abpmct.theory.kernel.hankel import aligned
from tests.benchmarks.harness import Row

simulation = partial(
    abpmct.simulate,
    host={"packing_fraction": 0.77, "v0": 4},
    seeds=1,
    t_max=1,
    numerics={"equilibration": 2, "preparation": 2, "duration": 5},
)
active = partial(abpmct.solve, host={"packing_fraction": 0.678, "v0": 6})
passive = partial(abpmct.solve, host={"packing_fraction": 0.68})
#: Each job comes with the number of times that it is timed.
JOBS = {
    "Simulating 1000 disks at φ = 0.77: footprints in plain numba / in vectors": (simulation, 3),
    "An active solve: Hankel transforms in double / changes in single precision": (active, 30),
    "A passive solve, likewise": (passive, 30),
    "An active solve at L = 3, likewise": (partial(active, numerics={"L": 3}), 5),
}


def _slot(slots, k):
    """In compiled code, give the k-th of an array of slots, or the only one."""


@overload(_slot, inline="always")
def _compiled_slot(slots, k):
    if isinstance(slots, numba.types.Integer):
        return lambda slots, k: slots
    return lambda slots, k: slots[k]


@inlined
def plain_overlapping(footprints, ones, others, k, but):
    """Do what `footprints.overlapping` does, pair by pair and without a branch."""
    bits = 0
    for lane in range(LANES):
        place = np.uint64(k + lane)
        a, b = footprints[_slot(ones, place)], footprints[others[place]]
        dx, dy = np.int64(np.int32(a.x - b.x)), np.int64(np.int32(a.y - b.y))
        reach = np.int64(a.radius) + np.int64(b.radius)
        close = np.uint64(dx * dx + dy * dy) < np.uint64(reach * reach)
        bits |= np.int64(close & (others[place] != but)) << lane
    return bits


@lru_cache
def _double_precision_tables(grid, orders, used, to_q):
    bessel = grid.bessel(orders)[:used]
    return aligned(bessel.transpose(0, 2, 1) if to_q else bessel[:, : grid.nodes], float)


class PlainTransform(NamedTuple):
    """A `hankel.Transform` without state. Its `out` is as wide as the padded tables."""

    starts: np.ndarray
    bessel: np.ndarray
    tables: np.ndarray
    out: np.ndarray
    begun: np.ndarray  # The kernel resets this, and nothing reads it.

    @classmethod
    def of(cls, grid, L, orders, to_q):
        tables = _double_precision_tables(grid, 2 * L + 3, max(orders) + 1, to_q)
        starts = np.searchsorted(orders, np.arange(len(tables) + 1))
        out = np.empty((len(orders), tables.shape[2]))
        return cls(starts, grid.bessel(2 * L + 3), tables, out, np.zeros(1, bool))


@jit
def plain_transform(hankel, rows):
    """Do what `hankel.transform` does, with one product in double precision for each order."""
    for order in range(len(hankel.tables)):
        first, end = hankel.starts[order], hankel.starts[order + 1]
        if first < end:
            np.dot(rows[first:end], hankel.tables[order], hankel.out[first:end])


def time_jobs(form):
    """Run each job that is named on the standard input, and print its processor time."""
    warnings.simplefilter("ignore")
    if form == "plain":
        collisions.overlapping = plain_overlapping
        evaluation.Transform, evaluation.transform = PlainTransform, plain_transform
    for name in sys.stdin:
        job, _ = JOBS[name.strip()]
        start = time.process_time()
        job()
        print(time.process_time() - start, flush=True)


def rows():
    """Two processes take turns at each job, and the figure is the median of their ratios."""
    with ExitStack() as stack:
        processes = []
        for form in ("plain", "tuned"):
            # Code that is compiled with a plain form must stay out of the usual cache.
            cache = {"NUMBA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
            command = [sys.executable, "-m", __spec__.name, form]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen(command, env=os.environ | cache, **pipes)
            processes.append(stack.enter_context(process))

        def seconds(process, job):
            print(job, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        for job, (_, rounds) in JOBS.items():
            times = [[seconds(process, job) for process in processes] for _ in range(1 + rounds)]
            plain, tuned = np.transpose(times[1:])  # The first round compiles.
            detail = f"{np.median(plain):.3g} s against {np.median(tuned):.3g} s"
            yield Row(job, np.median(plain / tuned), detail=detail)


if __name__ == "__main__":
    time_jobs(sys.argv[1])
