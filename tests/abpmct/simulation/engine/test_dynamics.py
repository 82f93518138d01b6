import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abpmct.errors import NumericalError
from abpmct.model import Disk, Host, Species
from abpmct.simulation.engine import collisions, dynamics
from abpmct.simulation.engine.dynamics import PADDING, Disks, Dynamics
from abpmct.simulation.engine.events import empty_queue
from abpmct.simulation.engine.neighbours import find_neighbours
from abpmct.simulation.preparation.packing import pack
from abpmct.simulation.preparation.population import Population


def system(
    count, packing_fraction, size_std=0.2, v0=0.0, time_step=1e-4, D_t=1.0, seed=0, large=1.0
):
    """Every third disk has the given D_t, and every twentieth is `large`."""
    species = (Species(fraction=0.95), Species(fraction=0.05, diameter=large))
    host = Host(packing_fraction, species if large > 1 else (Species(),))
    population = Population.choose(host, Disk(), count, size_std, 1)
    radius, box = population.diameters() / 2, population.box
    disks = Disks(
        position=pack(radius, box, seed, lambda: None),
        angle=np.zeros(count),
        radius=radius,
        v0=np.full(count, float(v0)),
        D_r=np.ones(count),
        D_t=np.where(np.arange(count) % 3, 1.0, D_t),
    )
    moving = Dynamics(disks, box, time_step, seed)
    moving.randomize_angles()
    return moving


def run(moving, steps):
    while steps:
        steps -= moving.advance(steps, True)
    return moving.disks.position


def all_gaps(position, radius, box):
    apart = position[:, :, None] - position[:, None]
    gaps = np.hypot(*(apart - box * np.round(apart / box))) - radius - radius[:, None]
    np.fill_diagonal(gaps, np.inf)
    return gaps


def all_pairs_step(position, velocity, radius, mass, box):
    """Textbook molecular dynamics for one unit of time, over all pairs and all nine images."""
    r, v, time, count, virial = position.T.copy(), velocity.T.copy(), 0.0, 0, 0.0
    i, j = np.triu_indices(len(r), 1)
    images = box * np.array(list(itertools.product((-1, 0, 1), repeat=2)))[:, None]
    while True:
        apart = (r[j] - r[i] + box / 2) % box - box / 2 + images
        w = v[j] - v[i]
        a, b = (w * w).sum(-1), (apart * w).sum(-1)
        discriminant = b * b - a * ((apart * apart).sum(-1) - (radius[i] + radius[j]) ** 2)
        meets = (b < 0) & (discriminant > 0)
        waits = np.where(meets, (-b - np.sqrt(np.abs(discriminant))) / a, np.inf)
        image, pair = np.unravel_index(waits.argmin(), waits.shape)
        if time + (wait := waits[image, pair]) > 1:
            return (r + v * (1 - time)).T, count, virial
        r, time, count = r + v * wait, time + wait, count + 1
        contact = apart[image, pair] + w[pair] * wait
        normal, one, other = contact / np.linalg.norm(contact), i[pair], j[pair]
        impulse = -2 * mass[one] * mass[other] / (mass[one] + mass[other]) * (w[pair] @ normal)
        v[one] -= impulse * normal / mass[one]
        v[other] += impulse * normal / mass[other]
        virial += impulse * np.linalg.norm(contact)


@pytest.mark.parametrize(
    ("count", "packing_fraction", "size_std", "time_step", "D_t", "large"),
    [
        (20, 0.7, 0.2, 1e-4, 1, 1),
        (40, 0.8, 0.3, 3e-4, 1, 1),
        (64, 0.6, 0, 1e-3, 0.1, 1),
        (90, 0.77, 0.2, 1e-4, 9, 1),
        (90, 0.8, 0.1, 1e-3, 0.3, 5),
    ],
)
def test_a_step_agrees_with_the_all_pairs_version(
    count, packing_fraction, size_std, time_step, D_t, large
):
    moving = system(count, packing_fraction, size_std, 8, time_step, D_t, large=large)
    disks, total = moving.disks, 0
    run(moving, 50)
    for _ in range(10):
        before, moving.collisions, moving.virial = disks.position.copy(), 0, 0.0
        after = run(moving, 1)
        move, radius = moving._stepping.move, disks.radius + PADDING
        expected, hits, virial = all_pairs_step(before, move, radius, 1 / disks.D_t, moving.box)
        assert np.abs(after - expected).max() < 1e-9
        assert (moving.collisions, moving.virial) == (hits, pytest.approx(virial))
        total += hits
    assert total > count / 2


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    count=st.integers(150, 300),
    packing_fraction=st.floats(0.02, 0.82),
    size_std=st.floats(0, 0.4),
    v0=st.floats(0, 100),
    time_step=st.sampled_from([1e-6, 1e-5, 1e-4, 3e-4, 1e-3]),
    D_t=st.sampled_from([1e-3, 0.3, 1.0, 4.0]),
    seed=st.integers(0, 1000),
    large=st.sampled_from([1, 1, 1.4, 3]),
)
def test_disks_never_overlap(**parameters):
    moving = system(**parameters)
    for steps in 0, 1, 1, 20, 200:
        assert all_gaps(run(moving, steps), moving.disks.radius, moving.box).min() >= 0


@pytest.mark.parametrize(("count", "large"), [(20, 1), (300, 1), (100, 5), (600, 5)])
def test_lists_hold_exactly_the_close_pairs(count, large):
    moving = system(count, 0.7, size_std=0.4, large=large)
    position, radius = moving.disks.position - 7.3 * moving.box, moving.disks.radius
    near = find_neighbours(position, radius, moving.box, 0.3)
    listed = np.zeros((count, count), int)
    np.add.at(listed, (np.repeat(near.disk, np.diff(near.first)), near.disk[near.others]), 1)
    assert np.array_equal(listed, all_gaps(position, radius, moving.box) < 0.6)


def test_a_thin_margin_and_a_small_queue_change_no_bit():
    plain, cramped = system(200, 0.8, v0=20), system(200, 0.8, v0=20)
    cramped._reach, cramped._room = 0.01, 1
    assert np.array_equal(run(plain, 300), run(cramped, 300))
    assert cramped._reach > 0.01 and cramped._room > 1


def test_a_grazing_pair_collides_though_its_ends_are_apart():
    position = np.array([[5.0, 5.2], [5.0, 5.99]])
    flight = collisions.prepare_flight(
        find_neighbours(position, np.full(2, 0.5), 20.0, 0.5), np.ones(2)
    )
    outcome, hits, _ = collisions.fly(flight, empty_queue(2, 4), np.array([[0.4, 0], [0, 0]]))
    assert (outcome, hits) == (collisions.DONE, 1)


def test_a_step_that_cannot_finish_is_an_error():
    """A row of touching disks that closes around the box has nowhere to go."""
    count, ones = 16, np.ones(16)
    spacing = 1 + 2 * PADDING
    position = np.array([spacing * np.arange(count), ones])
    moving = Dynamics(
        Disks(position, 0 * ones, ones / 2, np.arange(16.0), 0 * ones, ones),
        count * spacing,
        1e-3,
        0,
    )
    moving._stepping.spread[:] = 0
    with pytest.raises(NumericalError, match="did not finish"):
        run(moving, 1)


def test_a_step_too_long_for_the_box_is_an_error():
    with pytest.raises(NumericalError, match="too far for a box"):
        run(system(16, 0.7, v0=1e4), 1)


def test_overlaps_are_found():
    moving = system(50, 0.5)
    moving.check_overlaps()
    moving.disks.position[:, 0] = moving.disks.position[:, 1] + 0.5
    with pytest.raises(RuntimeError, match="overlap"):
        moving.check_overlaps()


def test_a_call_returns_after_a_bounded_amount_of_work():
    moving = system(100, 1e-3, time_step=1e-8)
    assert moving.advance(10**9, False) <= dynamics.WORK_PER_CALL / 100


def test_jamming_is_an_error():
    with pytest.raises(NumericalError, match="jammed"):
        system(200, 0.9)
