"""Species and tracers in specs: their defaults, their sweeps, and what is refused."""

import pytest

import abpmct
from abpmct.jobs import sweeps
from abpmct.jobs.registry import identity, parse_spec


def spec(species, **more):
    return parse_spec({"host": {"packing_fraction": 0.5, "v0": 1, "species": species}, **more})


def test_what_is_left_out_follows_through_a_sweep():
    job = spec(
        {"swimmers": {"fraction": [0.1, 0.7], "v0": [4, 8]}, "crowders": {"diameter": 1.4}},
        tracer={"like": ["crowders", "swimmers"], "D_t": 2},
    )
    assert list(job.sweep()) == ["swimmers_fraction", "swimmers_v0", "tracer_like"]
    coords = sweeps.coordinates(job.variables())
    assert coords["crowders_fraction"].values.tolist() == [0.9, 0.3]
    assert coords["crowders_v0"] == 1 and coords["swimmers_D_t"] == 1 and coords["tracer_D_t"] == 2
    assert coords["tracer_diameter"].values.tolist() == [1.4, 1]
    assert coords["tracer_v0"].dims == ("swimmers_v0", "tracer_like")
    assert coords["tracer_v0"].values.tolist() == [[1, 4], [1, 8]]
    assert parse_spec(job.model_dump(mode="json")) == job


def test_a_tracer_without_like_follows_the_host():
    (point,) = (job := spec({"all": {"v0": 5, "diameter": 2}})).points()
    assert (job.tracer.at(point).v0, job.tracer.at(point).diameter) == (1, 1)


def test_the_order_of_the_species_belongs_to_a_task():
    species = {"a": {"fraction": 0.3}, "b": {"diameter": 1.2}}
    jobs = spec(species), spec(dict(reversed(species.items())))
    assert len({identity(job.tasks(next(job.points()))[0]) for job in jobs}) == 2


def test_the_default_model_follows_the_sizes():
    assert spec({"a": {"fraction": 0.3}, "b": {}}, tracer={"diameter": 2}).structure.model == "fmt"
    assert spec({"a": {"fraction": 0.3}, "b": {"diameter": 2}}).structure.model == "mhnc"
    assert spec(None, particles={"size_std": 0.1}).structure.model == "mhnc"


@pytest.mark.parametrize(
    ("species", "more", "message"),
    [
        ({"a": {"fraction": 0.3}, "b": {"fraction": 0.6}}, {}, "add up to 0.9 .* leave one out"),
        ({"a": {"fraction": [0.4, 0.5]}, "b": {"fraction": 0.6}}, {}, "add up to 1.1"),
        ({"a": {"fraction": 0.7}, "b": {"fraction": 0.6}, "c": {}}, {}, "nothing for 'c'"),
        ({"a": {}, "b": {}}, {}, "only one species can take the rest"),
        ({"a": {"fraction": 30}, "b": {}}, {}, "host.species.a.fraction"),
        ({"a": {"fraction": 0.5, "diameter": [1, 0.3]}, "b": {"diameter": 2}}, {}, "limit is 5"),
        ({str(n): {"fraction": 1 / 9} for n in range(9)}, {}, "limit is 8"),
        ({"a": {"speed": 1}}, {}, "unknown field 'speed'"),
        ([{"fraction": 1}], {}, "under its name"),
        ({"a/b": {}}, {}, "slashes"),
        ({"a\n": {}}, {}, "control characters"),
        ({"tracer": {}}, {}, "another name"),
        ({"packing": {}}, {}, "another name"),
        ({"a": {"fraction": 0.5}, "A": {}}, {}, "only in case"),
        ({"a": {}}, {"tracer": {"like": "b"}}, "no species 'b'; name one of 'a'"),
        (None, {"tracer": {"like": "b"}}, "add host.species"),
        (None, {"tracer": {"diameter": 6}}, "tracer.diameter"),
        ({"a": {"fraction": 0.5}, "b": {}}, {"q": [1e-6]}, "below 0.001"),
        ({"a": {"fraction": 0.5, "v0": 0}, "b": {}}, {"numerics": {"L": 0}}, "L = 1 or more"),
        (
            {"a": {"fraction": 0.5}, "b": {"diameter": 2}},
            {"structure": {"model": "baus-colot"}},
            "mhnc",
        ),
        (
            {"a": {"fraction": 0.5}, "b": {}},
            {"particles": {"size_std": 0.1, "classes": 8}},
            "fewer classes",
        ),
    ],
)
def test_refusals(species, more, message):
    with pytest.raises(abpmct.SpecError, match=message):
        spec(species, **more)
