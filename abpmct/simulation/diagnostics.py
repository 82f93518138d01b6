"""Whether a run has had the time to relax."""

import numpy as np

from abpmct.measurement.fourier import add_tagged
from abpmct.simulation.plan import PEAK


def memory(before: np.ndarray, after: np.ndarray) -> float:
    """The tagged correlator of all disks at the peak of S(q), less their common drift.

    It is under 1/e if the two configurations are more than a relaxation time apart.
    """
    moved = np.zeros((3, before.shape[1]))
    moved[:2] = after - before
    moved -= moved.mean(axis=1, keepdims=True)
    edges, sums, samples = np.array([0, moved.shape[1]]), np.zeros((1, 1, 1)), np.zeros(1)
    add_tagged(np.zeros_like(moved), moved, edges, np.array([PEAK]), 0, sums, samples)
    return sums.item() / samples.item()
