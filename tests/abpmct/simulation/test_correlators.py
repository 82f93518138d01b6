import numpy as np
import pytest
from scipy.special import jv

from abpmct.simulation import fourier
from abpmct.simulation.correlators import Correlator
from abpmct.simulation.diagnostics import bond_order
from abpmct.simulation.plan import lag_steps
from abpmct.simulation.shells import find_shells

L = 2
MODES = np.arange(-L, L + 1)


def two_configurations(count, distance):
    rng = np.random.default_rng(0)
    then = rng.uniform(0, 10, (3, count))
    return then, then + distance * rng.normal(size=(3, count))


def test_tagged_is_the_average_over_all_directions():
    """To the sixth harmonic, which short moves leave out, that average is a Bessel function."""
    (then, now), q = two_configurations(30, 0.02), np.array([0.5, 3.0])
    sums = np.zeros((fourier.element_count(1) + 1, 2))
    fourier.add_tagged(then, now, q, 1, sums)
    dx, dy = (now - then)[:2]
    before, after = (2 * np.pi * disks[2] - np.arctan2(dy, dx) for disks in (then, now))
    l, lp = np.ogrid[-1:2, -1:2, :1][:2]
    bessel = 1j ** (l - lp) * jv(l - lp, q[:, None, None, None] * np.hypot(dx, dy))
    expected = (bessel * np.cos(lp * after - l * before)).sum(axis=-1)
    assert fourier.matrices(sums[None, :-1])[:, 0] / 3 == pytest.approx(expected, abs=2e-5)
    assert sums[-1, 0] / 3 == pytest.approx((dx**2 + dy**2).sum())


def test_collective_is_the_literal_sum_with_its_mirror_and_inverted_images():
    then, now = two_configurations(70, 0.1)
    shells = find_shells([2.0, 7.5], 10.0)
    sums = np.zeros((fourier.element_count(L), 2))
    modes = (fourier.density_modes(disks, shells.kx, shells.ky, L) for disks in (then, now))
    fourier.add_collective(*modes, shells.shell, sums)

    def density(disks, kx, ky, mirror):
        angle = mirror * (2 * np.pi * disks[2] - np.arctan2(ky, kx))
        return np.exp(1j * (kx * disks[0] + ky * disks[1] + MODES[:, None] * angle)).sum(axis=1)

    expected = np.zeros((2, len(MODES), len(MODES)), complex)
    for kx, ky, shell in zip(shells.kx, shells.ky, shells.shell, strict=True):
        for sign, mirror in (1, 1), (1, -1), (-1, 1), (-1, -1):
            a, b = (density(disks, sign * kx, sign * ky, mirror) for disks in (then, now))
            expected[shell] += np.outer(a.conj(), b) / 4
    assert fourier.matrices(sums[None])[:, 0] == pytest.approx(expected, abs=2e-3)


def test_shells_hold_distinct_vectors_of_the_box_near_their_wave_number():
    box, q = 40.0, [0.05, 0.16, 0.5, 7.5, 40.0]
    shells = find_shells(q, box)
    points = np.c_[shells.kx, shells.ky] * box / (2 * np.pi)
    assert points == pytest.approx(np.rint(points))
    assert len(np.unique(np.rint(np.r_[points, -points]), axis=0)) == 2 * len(points)
    assert shells.size[0] == 0 and np.isnan(shells.mean[0])
    assert np.hypot(shells.kx, shells.ky) == pytest.approx(np.take(q, shells.shell), abs=0.05)
    assert shells.mean[3:] == pytest.approx(q[3:], abs=0.01)


class Clock(Correlator):
    """Correlates the time itself."""

    def observe(self, disks):
        return disks

    def add(self, then, now, sums):
        sums += now - then


@pytest.mark.parametrize("interval", [1, 7, 500])
def test_every_sample_pairs_the_right_times_and_few_origins_are_kept(interval):
    clock = Clock(lag_steps(0.3, 1e-4), interval, (1,))
    clock.begin()
    most = 0
    while (time := clock.next_due) <= 6000:
        clock.sample(time, np.array([time]))
        most = max(most, len(clock.origins))
    assert np.array_equal(clock.counts, (6000 - clock.lags) // clock.strides + 1)
    assert np.array_equal(clock.sums[:, 0], clock.counts * clock.lags)
    assert most <= 17 + 8 * np.log2(1 + 3000 / 16 / interval)


def test_bond_order_of_a_crystal_and_of_random_points():
    row, column = np.mgrid[:30, :26].reshape(2, -1)
    crystal = np.array([column + row % 2 / 2, row * 26 / 30])
    assert bond_order(crystal - 100, 26) == pytest.approx((1, 1), abs=1e-3)
    whole, local = bond_order(np.random.default_rng(0).uniform(0, 26, (2, 2000)), 26)
    assert whole < 0.05 and local == pytest.approx(np.sqrt(np.pi / 24), abs=0.02)
