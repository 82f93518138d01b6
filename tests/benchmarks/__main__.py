"""`python -m tests.benchmarks [NAME ...]` prints the figures of docs/performance.md."""

import importlib
import os
import sys

NAMES = (
    "solver",
    "mixtures",
    "estimates",
    "structure",
    "simulation",
    "fast_paths",
    "error_bar",
    "measurement",
    "service",
    "throughput",
    "workers",
    "large_job",
)

if __name__ == "__main__":
    # Before NumPy is loaded: every figure is for one thread.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    print("| Work | Measured | Detail |\n| --- | --- | --- |")
    for name in sys.argv[1:] or NAMES:
        for row in importlib.import_module(f"tests.benchmarks.{name}").rows():
            print(f"| {row.work} | {row.value:.3g} {row.unit} | {row.detail} |", flush=True)
