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
from functools import partial

import numba
import numpy as np
from numba.extending import overload

import abpmct
from abpmct.runtime.compiling import inlined
from abpmct.simulation import collisions
from abpmct.simulation.footprints import LANES
from tests.benchmarks.harness import Row

JOBS = {
    "A simulation of 1000 active disks at φ = 0.77": partial(
        abpmct.simulate,
        host={"packing_fraction": 0.77, "v0": 4},
        seeds=1,
        t_max=1,
        numerics={"equilibration": 2, "preparation": 2, "duration": 5},
    ),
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


def time_jobs(form):
    """Run each job that is named on the standard input, and print its processor time."""
    warnings.simplefilter("ignore")
    if form == "plain":
        collisions.overlapping = plain_overlapping
    for name in sys.stdin:
        start = time.process_time()
        JOBS[name.strip()]()
        print(time.process_time() - start, flush=True)


def compare(job, piece, rounds):
    """Time a job in two processes that take turns, and give the median of the ratios."""
    with ExitStack() as stack:
        processes = []
        for form in ("plain", "tuned"):
            # Code that is compiled with a plain form must stay out of the usual cache.
            cache = {"NUMBA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
            command = [sys.executable, "-m", __spec__.name, form]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen(command, env=os.environ | cache, **pipes)
            processes.append(stack.enter_context(process))

        def seconds(process):
            print(job, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        times = [[seconds(process) for process in processes] for _ in range(1 + rounds)]
    plain, tuned = np.transpose(times[1:])  # The first round compiles.
    detail = f"{np.median(plain):.3g} s against {np.median(tuned):.3g} s"
    return Row(f"{job}: {piece}", np.median(plain / tuned), at_least=1.15, detail=detail)


def rows():
    simulation, *_ = JOBS
    yield compare(simulation, "footprints in plain numba / in vectors", rounds=3)


if __name__ == "__main__":
    time_jobs(sys.argv[1])
