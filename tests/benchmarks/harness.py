"""What the benchmarks share: a row of the table, and timing side by side."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    value: float
    unit: str = "×"
    detail: str = ""


def best_times(
    *calls: Callable[[], object], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """The shortest time of each call. They take turns, so that noise hits all alike."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            start = clock()
            call()
            best[index] = min(best[index], clock() - start)
    return best


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh interpreter that runs `code` (Linux)."""
    # Not getrusage: its peak survives exec, so it would report this process's.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    output = subprocess.check_output([sys.executable, "-c", code + report], text=True)
    return int(output.split()[-1]) * 1024 / 1e6
