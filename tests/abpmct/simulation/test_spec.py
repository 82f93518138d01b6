import json
import re
import subprocess
import sys

import numpy as np
import pytest

import abpmct
from abpmct.jobs.registry import identity, parse_spec
from abpmct.simulation.sampling import RunSampling

QUICK = {"equilibration": 0.02, "preparation": 0.01, "duration": 0.02}


def spec(packing_fraction=0.77, v0=0, **fields):
    host = {"packing_fraction": packing_fraction, "v0": v0}
    return parse_spec({"kind": "simulate", "host": host, **fields})


def mixture(diameter, fraction=0.5, v0=0, **fields):
    species = {"a": {"diameter": diameter, "fraction": fraction, "v0": v0}, "b": {}}
    host = {"packing_fraction": 0.7, "species": species}
    return parse_spec({"kind": "simulate", "host": host, "tracer": {"like": "a"}, **fields})


def identities(job):
    return {identity(task) for point in job.points() for task in job.tasks(point)}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"packing_fraction": 0.85}, "cannot be packed"),
        ({"packing_fraction": [0.5, 77]}, "cannot be packed"),
        ({"packing_fraction": -0.1}, "greater than or equal to 0"),
        ({"packing_fraction": 1e-12}, "use 0 for free particles"),
        ({"particles": {"count": 9}}, "box is too small"),
        ({"particles": {"count": 30}, "numerics": {"time_step": 5e-3}}, "box is too small"),
        ({"particles": {"count": 10**7}}, "200000"),
        ({"particles": {"size_std": 0.6}}, "size_std"),
        ({"v0": [1, 5000]}, "too long for v0 = 5000"),
        ({"tracer": {"D_t": 1000}}, "too long for D_t"),
        ({"tracer": {"v0": 1, "D_r": 1e5}}, "too long for D_r"),
        ({"tracer": {"count": 1001}}, "more than particles.count"),
        ({"t_max": 1e7}, "steps, and the limit"),
        ({"t_max": 1e-5}, "under one step"),
        ({"t_max": 10, "numerics": {"duration": 5}}, "shorter than the longest lag"),
        ({"v0": 1, "average": "transient", "t_max": 1e-4}, "switch-ons"),
        ({"tracer": {"diameter": 2, "count": 1000}}, "no disks for the host"),
        ({"tracer": {"diameter": 0.2, "D_t": 50}}, "too long for D_t"),
        ({"tracer": {"like": "swimmers"}}, "no species 'swimmers'"),
        ({"trajectory": {"interval": 1e-3}}, "a state point would take 720 MB.*limit is 200"),
        ({"v0": list(range(30)), "trajectory": {"interval": 4e-3}}, "the job would take"),
        ({"trajectory": {"interval": 1e-5}}, "between one step"),
        ({"trajectory": {"interval": 50}}, "between one step"),
        ({"trajectory": {"duration": 50}}, "raise numerics.duration"),
        ({"trajectory": {"seeds": 5}}, "more than the job's 4 seeds"),
        ({"seeds": 0}, "runs nothing"),
        ({"seeds": [1, 1]}, "listed 2 times"),
        ({"seeds": 10**9}, "tasks and the limit"),
        ({"average": "steady"}, "'stationary' or 'transient'"),
        ({"q": 1e6}, "above the limit"),
        ({"q": list(range(1, 1000)), "numerics": {"L": 10}}, "GiB"),
        ({"numerics": {"timestep": 1e-4}}, "Did you mean 'time_step'"),
    ],
)
def test_bad_input_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        spec(**fields)


def test_more_seeds_and_points_reuse_the_tasks_there_are():
    few, many = identities(spec(seeds=50, name="first")), identities(spec(seeds=200))
    assert few < many and len(many - few) == 150
    assert identities(spec(seeds=[7], t_max=1)) < identities(spec([0.5, 0.77], seeds=8, t_max=1))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"packing_fraction": [0, 0.7]},
        {"v0": [0, 4], "average": ["transient", "stationary"]},
        {"tracer": {"diameter": [0.5, 2]}, "trajectory": {}},
    ],
)
def test_a_dumped_spec_is_the_same_job(fields):
    job = spec(**fields)
    again = parse_spec(json.loads(job.model_dump_json()))
    assert again == job and identities(again) == identities(job)


def first_plan(job):
    return job.plan(next(job.points()))


def test_the_least_lengths_follow_the_relaxation_time():
    for packing_fraction, tau in (0.5, 0.028), (0.7, 0.1), (0.77, 1.44):
        lengths = first_plan(spec(packing_fraction, v0=2, t_max=0.1))
        assert 3.9 * tau < lengths.equilibration < max(50 * tau, 2)
        assert lengths.preparation > 2 * tau and lengths.duration > 19 * tau


@pytest.mark.parametrize("time_step", [1e-3, 1e-4])
def test_a_small_system_has_a_time_origin_for_each_relaxation(time_step):
    """τ(7.5) is 0.028 here. Origins much further apart leave most of the run unused."""
    job = spec(0.5, 4, q=7.5, particles={"count": 250}, numerics={"time_step": time_step})
    origins = RunSampling(job.plan(next(job.points()))).for_tagged()
    assert origins.strides[0] * time_step < 1.5 * 0.028


def test_the_defaults_suit_the_species():
    assert (spec().particles.size_std, spec().numerics.time_step) == (0.2, 1e-4)
    assert mixture(1, v0=3).particles.size_std == 0.2
    assert mixture(1.4).particles.size_std == mixture([1, 1.4]).particles.size_std == 0
    assert mixture(1.4, particles={"size_std": 0.1}).particles.size_std == 0.1
    assert mixture(0.2).numerics.time_step == 2e-5 and not mixture(0.2).notes()
    assert (mixture(1).t_max, mixture(5).t_max) == (1, 100)
    assert first_plan(mixture(5)).duration > 2 * first_plan(mixture(1)).duration


def test_identical_passive_runs_are_one_task():
    both = spec(v0=[0, 2], average=["stationary", "transient"], seeds=1)
    assert len(identities(both)) == 3
    passive = identities(spec(seeds=1))
    assert identities(spec(seeds=1, tracer={"count": 9}, numerics={"preparation": 7})) == passive
    assert passive < identities(both)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"diameter": 2, "fraction": 1e-4}, "makes none of the 999 disks.*count to 100000"),
        ({"diameter": 2, "fraction": 0.004}, "makes 4 of the 1000 disks"),
        ({"diameter": 2, "fraction": 0.0125}, "rounded to 1[23] of"),
        ({"diameter": 1, "tracer": {"diameter": 5}, "particles": {"count": 200}}, "own images"),
        ({"diameter": 1, "tracer": {"diameter": 5, "count": 5}}, "take [0-9]+% of the box"),
        ({"diameter": 1, "tracer": {"v0": 1, "count": 4}, "particles": {"count": 40}}, "mixture"),
        ({"diameter": 0.3, "numerics": {"time_step": 1e-4}}, "coarse"),
    ],
)
def test_a_doubtful_mixture_is_noted(fields, message):
    assert re.search(message, " ".join(one.message for one in mixture(**fields).notes()))


def test_a_sound_mixture_is_not():
    assert not mixture(1.4, fraction=[0, 0.1, 1 / 3, 1], tracer={"like": ["a", "b"]}).notes()


def test_the_count_that_a_refusal_names_is_enough():
    with pytest.raises(ValueError, match="box is too small") as refusal:
        spec(tracer={"diameter": 5}, particles={"count": 30})
    count = int(re.search(r"at least (\d+)", str(refusal.value))[1])
    assert spec(tracer={"diameter": 5}, particles={"count": count}) and count < 150


def test_a_coarse_step_and_many_tracers_are_noted():
    assert not spec(v0=8).notes()
    assert "coarse" in spec(v0=100).notes()[0].message
    assert "not the dilute limit" in spec(tracer={"D_t": 2, "count": 500}).notes()[0].message


def test_a_result_has_the_axes_of_a_solve_and_the_variables_of_a_blank():
    fields = {"host": {"packing_fraction": 0.5, "v0": [0, 2]}, "q": [0.1, 7.5], "t_max": 0.01}
    fields |= {"average": ["stationary", "transient"], "particles": {"count": 50}, "seeds": 2}
    result = abpmct.simulate(**fields, numerics=QUICK)
    assert result.tagged.dims == ("v0", "average", "q", "t", "l", "lp")
    assert {0, 1e-4, 1e-3, 1e-2} < set(result.t.values)
    assert np.allclose(result.t / 1e-4, np.rint(result.t / 1e-4))
    assert all({"long_name", "units"} <= set(array.attrs) for array in result.variables.values())
    start = result.sel(t=0, q=7.5)
    assert np.allclose(start.tagged, np.eye(3), atol=1e-6)
    assert (start.collective.sel(l=0, lp=0) == start.structure_factor).all()
    assert result.structure_factor.sel(q=0.1).isnull().all()
    assert any("no wave vector near q = 0.1" in text for text in result.attrs["warnings"])
    blank = parse_spec({"kind": "simulate", **fields}).blank()
    assert set(blank) == set(result)
    assert all(blank[name].dtype == result[name].dtype for name in blank)


def test_a_spec_needs_no_numba():
    code = (
        "import sys; from abpmct.jobs.registry import parse_spec; "
        "parse_spec({'kind': 'simulate', 'host': {'packing_fraction': 0.5}}).blank(); "
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("window", "tracers"), [(0, 1), (0.05, 144), (0.2, 578), (1, 1000)])
def test_the_size_window_chooses_the_tracers(window, tracers):
    fields = {"host": {"packing_fraction": 0.5}, "tracer": {"size_window": window}}
    spec = parse_spec({"kind": "simulate", **fields})
    population = spec.plan(next(spec.points())).population
    assert population.tracers == tracers and not spec.notes()
    assert abs(population.diameters()[:tracers] - 1).max() <= max(window, 1e-3)
