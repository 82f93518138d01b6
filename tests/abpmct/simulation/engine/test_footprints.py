import numba
import numpy as np
import pytest

from abpmct.simulation.engine.footprints import FOOTPRINT, LANES, overlapping, padded
from tests.benchmarks.fast_paths import plain_overlapping


@numba.njit
def in_vectors(footprints, ones, others, k, but):
    return overlapping(footprints, ones, others, k, but)


@pytest.mark.parametrize("around_one_disk", [False, True])
def test_the_vectors_find_the_pairs_that_plain_numba_finds(around_one_disk):
    """The disks are large and all over the box, so that many pairs overlap across its edges."""
    random, count, found = np.random.default_rng(0), 50, 0
    footprints = np.zeros(count, FOOTPRINT)
    footprints["x"], footprints["y"] = random.integers(-(2**31), 2**31, (2, count))
    footprints["radius"], footprints["collisions"] = random.integers(0, 2**30, (2, count))
    ones, others = map(padded, random.integers(0, count, (2, 1000), np.uint32))
    for k in range(1000):
        arguments = footprints, ones[k] if around_one_disk else ones, others, k, k % count
        assert in_vectors(*arguments) == plain_overlapping(*arguments)
        found += in_vectors(*arguments).bit_count()
    assert 0.1 < found / (1000 * LANES) < 0.9


@pytest.mark.parametrize(("gap", "bits"), [(-1e-9, 2**LANES - 1), (1e-4, 0)])
def test_single_precision_loses_no_pair_that_barely_overlaps(gap, bits):
    random, others = np.random.default_rng(1), np.arange(1, LANES + 1, dtype=np.uint32)
    for _ in range(500):
        footprints = np.zeros(1 + LANES, FOOTPRINT)
        footprints["radius"] = radius = random.integers(2**20, 2**29, 1 + LANES)
        distance = (radius[0] + radius[1:]) * (1 + gap)
        place = distance * np.exp(2j * np.pi * random.random(LANES))
        footprints["x"][1:], footprints["y"][1:] = place.real, place.imag
        assert in_vectors(footprints, 0, others, 0, 0) == bits
