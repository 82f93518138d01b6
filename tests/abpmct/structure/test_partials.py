"""A table of partial structure factors is held against the mixture that it is said to describe."""

import re

import numpy as np
import pytest

import abpmct
from abpmct.jobs.kinds.solve import SolveSpec
from abpmct.jobs.sections.structure import MODELS
from abpmct.results import default_wave_numbers
from abpmct.structure.base import structure_factor
from tests.abpmct.structure.support import mixture

Q = np.arange(1, 201) / 5


def partials(diameters, fractions, model="mhnc", eta=0.6, q=Q, noise=0.0):
    S = structure_factor(MODELS[model], q, mixture(eta, diameters, fractions))
    root = np.linalg.cholesky(np.moveaxis(S, -1, 0))
    scatter = np.eye(len(S)) + np.random.default_rng(0).normal(0, noise, root.shape)
    return np.moveaxis(root @ scatter @ root.swapaxes(1, 2), 0, -1)


def notes(S, diameters, fractions, eta=0.6, q=Q):
    pairs = enumerate(zip(diameters, fractions, strict=True))
    species = {f"s{n}": {"diameter": d, "fraction": x} for n, (d, x) in pairs}
    table = {"q": q.tolist(), "S": S.tolist(), "diameters": diameters, "fractions": fractions}
    host = {"packing_fraction": eta, "species": species}
    fields = {"host": host, "tracer": {"like": "s0"}, "structure": {"partial_table": table}}
    return SolveSpec.checked(fields | {"numerics": {"q_max": 40}}).notes()


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("diameters", "fractions", "order"),
    [
        ([0.85, 1.25], [0.5, 0.5], [1, 0]),
        ([1.25, 0.85], [0.2, 0.8], [1, 0]),
        ([0.97, 1.03], [0.5, 0.5], [1, 0]),
        ([0.8, 1, 1.2], [0.3, 0.4, 0.3], [0, 2, 1]),
        ([0.8, 1, 1.2], [0.3, 0.4, 0.3], [1, 2, 0]),
    ],
)
def test_species_in_another_order_are_refused(diameters, fractions, order, noise):
    S = partials(diameters, fractions, noise=noise)
    with pytest.raises(abpmct.SpecError, match="in another order than its diameters"):
        notes(S[np.ix_(order, order)], diameters, fractions)


@pytest.mark.parametrize(
    ("diameters", "fractions", "eta", "phrase"),
    [
        ([0.85, 1.25], [0.6, 0.4], 0.6, "with the fractions 0.(39|40)"),
        ([0.7, 1.25], [0.4, 0.6], 0.6, "like hard disks of diameter 0.8"),
        ([0.85, 1.25], [0.4, 0.6], 0.5, "at packing_fraction 0.6"),
    ],
)
def test_another_mixture_is_named(diameters, fractions, eta, phrase):
    (found,) = notes(partials([0.85, 1.25], [0.4, 0.6]), diameters, fractions, eta)
    assert re.search(phrase, found.message)


def test_other_conventions_are_refused_by_name():
    S, one = partials([0.85, 1.25], [0.5, 0.5]), np.eye(2)[..., None]
    upper = S * np.triu(np.ones((2, 2)))[..., None]
    for values, phrase in ((1 + 2 * (S - one), "Faber and Ziman"), (upper, "same curve for both")):
        with pytest.raises(abpmct.SpecError, match=phrase):
            notes(values, [0.85, 1.25], [0.5, 0.5])


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 60))]
)
def test_a_right_table_draws_no_doubt(seed):
    rng = np.random.default_rng(seed)
    count, eta = rng.integers(2, 5), rng.uniform(0.05, 0.72)
    q = Q if seed % 2 else np.array(default_wave_numbers())
    diameters = np.exp(rng.uniform(-1, 1, count) * (0.8 if seed % 2 else 0.4)).tolist()
    fractions = rng.dirichlet([1.5] * count).tolist()
    model = ("fmt", "mhnc", "percus-yevick")[seed % 3]
    S = partials(diameters, fractions, model, eta, q, rng.choice([0, 0.005, 0.02]))
    codes = {one.code for one in notes(S, diameters, fractions, eta, q)}
    assert not codes & {"table_other_mixture", "table_other_density"}
