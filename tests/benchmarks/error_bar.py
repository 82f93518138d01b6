"""What a simulation's error bar costs, now and in version 0.1.0. The two run at the same time."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.benchmarks.first_release import interpreter
from tests.benchmarks.harness import Row

SEEDS = 16
JOB = {"host": {"packing_fraction": 0.77, "v0": 4}, "q": [7.5]}


def measure(released):
    """The mean τ(7.5), its standard error, and the processor's seconds for a seed."""
    with interpreter(released) as run:
        small = {"particles": {"count": 100}, "numerics": {"time_step": 1e-3}}
        run(f"import time; abpmct.simulate(**{JOB | small}, seeds=1); start = time.process_time()")
        line = "answer = abpmct.simulate(**{}, seeds=[{}]).tau_tagged.item()"
        taus = [run(line.format(JOB, seed + SEEDS * released)) for seed in range(SEEDS)]
        seconds = run("answer = time.process_time() - start")
    return np.mean(taus), np.std(taus, ddof=1) / math.sqrt(SEEDS), seconds / SEEDS


def rows():
    with ThreadPoolExecutor(2) as threads:
        new, old = both = list(threads.map(measure, (False, True)))
    costs = [SEEDS * seconds * (100 * error / tau) ** 2 for tau, error, seconds in both]
    detail = f"{costs[0]:.0f} s against {costs[1]:.0f} s, each uncertain by a third"
    work = "Core-seconds for τ(7.5) to 1% at φ = 0.77, v0 = 4: version 0.1.0 / now"
    yield Row(work, costs[1] / costs[0], at_least=3, detail=detail)
    detail = f"{new[2]:.1f} s against {old[2]:.1f} s"
    yield Row("Core-seconds for one seed, likewise", old[2] / new[2], detail=detail)
    detail = " and ".join(f"{tau:.4f} ± {error:.4f}" for tau, error, _ in both)
    apart = abs(new[0] - old[0]) / math.hypot(new[1], old[1])
    yield Row("The two τ are apart by", apart, "standard errors", at_most=3, detail=detail)
