import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import jv

from abpmct.measurement.frames import Box, Frame
from abpmct.measurement.observables import fourier
from abpmct.measurement.observables.arrangement import bond_order
from abpmct.measurement.shells import find_shells

L = 2
MODES = np.arange(-L, L + 1)


def two_configurations(count, distance):
    rng = np.random.default_rng(0)
    then = rng.uniform(0, 10, (3, count))
    return then, then + distance * rng.normal(size=(3, count))


def all_directions(then, now, q, L):
    dx, dy = (now - then)[:2]
    before, after = (2 * np.pi * disks[2] - np.arctan2(dy, dx) for disks in (then, now))
    l, lp = np.ogrid[-L : L + 1, -L : L + 1, :1][:2]
    terms = 1j ** (l - lp) * jv(l - lp, q[:, None, None, None] * np.hypot(dx, dy))
    return (terms * np.cos(lp * after - l * before)).sum(axis=-1)


def test_tagged_is_the_average_over_all_directions():
    """To the sixth harmonic, which short moves leave out, that average is a Bessel function."""
    (then, now), q = two_configurations(30, 0.02), np.array([0.5, 3.0])
    sums, samples = np.zeros((1, fourier.element_count(1), 2)), np.zeros(1)
    fourier.add_tagged(then, now, np.array([0, 30]), q, 1, sums, samples)
    found = fourier.matrices(sums)[:, 0] * 30 / samples
    assert found == pytest.approx(all_directions(then, now, q, 1), abs=2e-5)


@pytest.mark.parametrize("L", [0, 1, 3])
@pytest.mark.parametrize("distance", [0, 0.02, 1, 300])
def test_the_exact_average_holds_for_each_move_of_any_length(distance, L):
    (then, now), q = two_configurations(30, distance), np.array([0.5, 3.0, 40.0])
    sums, samples = np.zeros((30, fourier.element_count(L), 3)), np.zeros(30)
    fourier.add_tagged_exactly(
        then, now, np.arange(31), q, fourier.bessel_table(2 * L), sums, samples
    )
    for i, found in enumerate(fourier.matrices(sums).swapaxes(0, 1)):
        expected = all_directions(then[:, [i]], now[:, [i]], q, L)
        assert found == pytest.approx(expected, abs=3e-4 if distance > 1 else 2e-5)
    assert (samples == 1).all()


def test_collective_is_the_literal_sum_with_its_mirror_and_inverted_images():
    then, now = two_configurations(70, 0.1)
    shells = find_shells([2.0, 7.5], Box.square(10))
    sums = np.zeros((1, 1, fourier.element_count(L), 2))
    modes = (fourier.density_modes(disks, shells.kx, shells.ky, L)[None] for disks in (then, now))
    fourier.add_collective(*modes, shells.shell, sums)

    def density(disks, kx, ky, mirror):
        angle = mirror * (2 * np.pi * disks[2] - np.arctan2(ky, kx))
        return np.exp(1j * (kx * disks[0] + ky * disks[1] + MODES[:, None] * angle)).sum(axis=1)

    expected = np.zeros((2, len(MODES), len(MODES)), complex)
    for kx, ky, shell in zip(shells.kx, shells.ky, shells.shell, strict=True):
        for sign, mirror in (1, 1), (1, -1), (-1, 1), (-1, -1):
            a, b = (density(disks, sign * kx, sign * ky, mirror) for disks in (then, now))
            expected[shell] += np.outer(a.conj(), b) / 4
    assert fourier.matrices(sums[0])[:, 0] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("edges", [(40, 40), (40, 17), (23, 40, 11), (40, 30, -19)])
def test_shells_hold_distinct_vectors_of_the_box_near_their_wave_number(edges):
    box, q = Box.rectangle(*edges), [0.05, 0.16, 0.5, 7.5, 40.0]
    shells = find_shells(q, box)
    points = np.c_[shells.kx, shells.ky] @ box.vectors / (2 * np.pi)
    assert points == pytest.approx(np.rint(points))
    assert len(np.unique(np.rint(np.r_[points, -points]), axis=0)) == 2 * len(points)
    assert shells.size[0] == 0 and np.isnan(shells.mean[0])
    assert np.hypot(shells.kx, shells.ky) == pytest.approx(np.take(q, shells.shell), abs=0.05)
    assert shells.mean[3:] == pytest.approx(q[3:], abs=0.01)

    lattice = 2 * np.pi * np.linalg.solve(box.vectors.T, np.mgrid[-99:99, -99:99].reshape(2, -1))
    nearest = np.sort(np.abs(np.hypot(*lattice) - 7.5))[::2][: shells.size[3]]
    found = np.hypot(shells.kx, shells.ky)[shells.shell == 3]
    assert np.sort(np.abs(found - 7.5)) == pytest.approx(nearest)


def test_bond_order_of_a_crystal_and_of_random_points():
    row, column = np.mgrid[:30, :26].reshape(2, -1)
    crystal = np.array([column + row % 2 / 2, row * 26 / 30])
    for box in Box.square(26), Box.rectangle(26, 26, tilt=7):
        assert bond_order(Frame(0, crystal - 100, box=box)) == pytest.approx((1, 1), abs=1e-3)
    points = np.random.default_rng(0).uniform(0, 26, (2, 2000))
    whole, local = bond_order(Frame(0, points, box=Box.square(26)))
    assert whole < 0.05 and local == pytest.approx(np.sqrt(np.pi / 24), abs=0.02)


def test_a_simulations_moments_are_summed_in_order_although_a_file_was_measured_first(tmp_path):
    code = """
import numpy as np
from abpmct.measurement.observables import motion

then, now = np.random.default_rng(0).random((2, 3, 1000))
edges, two, sums = np.array([0, 1000]), np.arange(2), np.zeros((2, 1, 3))
motion._add_pooled(np.zeros((2, 2, 1000)), two, two, 1, now, two, two, edges, sums.copy())
motion._add_moments(then, now, edges, sums, 0)
squares = ((now - then)[:2] ** 2).sum(axis=0)
assert sums[0, 0, 1:].tolist() == [squares.cumsum()[-1], (squares**2).cumsum()[-1]]
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
