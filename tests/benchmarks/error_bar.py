"""What a simulation's error bar costs."""

import time
import warnings

import abpmct
from tests.benchmarks.harness import Row

SEEDS = 16
JOB = {"host": {"packing_fraction": 0.77, "v0": 4}, "q": [7.5], "progress": False}


def rows():
    with warnings.catch_warnings(action="ignore", category=abpmct.ResultWarning):
        small = {"particles": {"count": 100}, "numerics": {"time_step": 1e-3}}
        abpmct.simulate(**JOB, **small, seeds=1)  # compiles
        start = time.process_time()
        result = abpmct.simulate(**JOB, seeds=SEEDS)
        seconds = time.process_time() - start
    tau, error = result.tau_tagged.item(), result.tau_tagged_error.item()
    yield Row("One seed at φ = 0.77 and v0 = 4, with the default lengths", seconds / SEEDS, "s")
    detail = f"Uncertain by a third. {SEEDS} seeds give τ = {tau:.4f} ± {error:.4f}"
    yield Row("Processor time for τ(7.5) to 1%", seconds * (100 * error / tau) ** 2, "s", detail)
