import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abpmct.model import Disk, Host, Species
from abpmct.simulation.preparation.population import SIZE_WINDOW, Population

DOPED = Host(
    0.6,
    (
        Species(name="swimmers", fraction=0.1, v0=8),
        Species(name="crowders", fraction=0.6, diameter=1.4, D_t=0.7),
        Species(name="idlers", fraction=0.3),
        Species(name="absent", fraction=0, diameter=2),
    ),
)


def covered(population):
    return np.pi / 4 * (population.diameters() ** 2).sum() / population.box**2


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    weights=st.lists(st.floats(1e-3, 1), min_size=1, max_size=8),
    count=st.integers(16, 3000),
    size_std=st.floats(0, 0.4),
)
def test_the_disks_have_the_fractions_sizes_and_density_asked_for(weights, count, size_std):
    fractions = np.array(weights) / sum(weights)
    species = tuple(Species(fraction=x, diameter=1 + k / 2) for k, x in enumerate(fractions))
    tracer = species[fractions.argmax()].disk
    population = Population.choose(Host(0.7, species), tracer, count, size_std, 1)
    index, diameters = population.species(), population.diameters()
    assert np.abs(np.bincount(index, minlength=len(species)) - fractions * count).max() < 1
    assert covered(population) == pytest.approx(0.7, rel=1e-12)
    for k in set(index):
        own = diameters[index == k] / species[k].diameter
        assert own.mean() == pytest.approx(1)
        assert own.std() == pytest.approx(size_std * np.sqrt(1 - len(own) ** -2.0), abs=1e-9)
    off = np.abs(diameters / tracer.diameter - 1)
    near = np.flatnonzero((index == fractions.argmax()) & (off <= SIZE_WINDOW))
    chosen = population.tracer_numbers()
    assert chosen.tolist() == near.tolist() or (len(near), len(chosen)) == (0, 1)
    assert population.tracer_spread() == pytest.approx(off[chosen].max(), abs=1e-12)


@pytest.mark.parametrize(
    ("tracer", "asked", "tracers", "species"),
    [
        (Disk(v0=8), 3, 100, 0),
        (Disk(diameter=1.4, D_t=0.7), 3, 600, 1),
        (Disk(v0=3), 3, 3, 2),
        (Disk(v0=3), 50, 50, -1),
        (Disk(diameter=2), 3, 3, -1),
    ],
    ids=["a species", "another", "in the place of idlers", "too many for that", "a guest"],
)
def test_where_the_tracers_are(tracer, asked, tracers, species):
    population = Population.choose(DOPED, tracer, 1000, 0, asked)
    chosen = population.tracer_numbers()
    assert len(chosen) == tracers and set(population.species()[chosen]) == {species}
    assert set(population.diameters()[chosen]) == {tracer.diameter}
    for field in "v0", "D_r", "D_t":
        expected = np.array([getattr(one, field) for one in DOPED.species])[population.species()]
        expected[chosen] = getattr(tracer, field)
        assert np.array_equal(population.values(field), expected)


def test_like_chooses_between_equal_species():
    twins = Host(0.5, (Species(name="a", fraction=0.7), Species(name="b", fraction=0.3)))
    among = [Population.choose(twins, Disk(), 100, 0, 1, like).among for like in ("", "a", "b")]
    assert among == [0, 0, 1]


def test_a_guest_gets_the_room_that_leaves_the_host_as_dense_as_it_was():
    def room(diameter):
        population = Population.choose(Host(0.7), Disk(diameter=diameter), 1000, 0, 1)
        return population.box**2 - population.host_area

    # One that is like the host takes its share of the box, and a huge one its own area.
    assert room(1 + 1e-9) == pytest.approx(np.pi / 4 / 0.7)
    assert room(500) == pytest.approx(np.pi / 4 * 500**2, rel=0.02)
