import numpy as np
from scipy import stats

from abpmct.simulation.engine import randomness


def gaussians(seed, first, count):
    pairs = np.empty((2, count))
    key = randomness.stream_keys(seed)[randomness.MOVES]
    randomness.fill_gaussian(key, first, pairs[0], pairs[1])
    return pairs


def test_random_bits_are_splitmix64():
    state = 1234567
    for counter in range(1, 100):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        assert randomness.random_bits(np.uint64(1234567), counter) == z ^ z >> 31


def test_numbers_are_gaussian_into_the_tails():
    values = gaussians(0, 0, 2_000_000).ravel()
    assert stats.kstest(values[::4], "norm").pvalue > 0.01
    assert abs(values.var() - 1) < 4 * np.sqrt(2 / values.size)
    expected = 2 * stats.norm.sf(4) * values.size
    assert abs((np.abs(values) > 4).sum() - expected) < 4 * np.sqrt(expected)


def test_axes_disks_steps_and_seeds_are_uncorrelated():
    count = 500_000
    rows = np.concatenate([gaussians(*at, count) for at in [(0, 0), (0, 1), (0, 1000), (1, 0)]])
    for values in rows, rows**2:
        assert np.abs(np.corrcoef(values) - np.eye(len(rows))).max() < 4.5 / np.sqrt(count)
