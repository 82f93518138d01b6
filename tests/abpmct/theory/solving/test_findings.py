"""Each finding of a solve names the variables and wave numbers that it concerns, and no others."""

import pytest

import abpmct
from abpmct.results.findings import from_attrs
from abpmct.theory.solving.stability import StabilityCheck

COLLECTIVE = {"collective", "tau_collective", "f_collective"}
TAGGED = {"tagged", "tau_tagged", "f_tagged"}
MOTION = {"msd", "diffusion", "swim_velocity"}
DYNAMICS = COLLECTIVE | TAGGED | MOTION | {"shear_modulus", "viscosity"}
LIMITS = {"f_collective", "f_tagged", "diffusion", "viscosity"}
MIXTURE = {"swimmers": {"fraction": 0.5, "v0": 2}, "rest": {}}


def solve(packing_fraction, v0=0, D_r=1, species=None, **more):
    host = {"packing_fraction": packing_fraction, "v0": v0, "D_r": D_r, "species": species}
    return abpmct.solve(**{"host": host, "q": [2.5, 7.5], **more})


def found(result):
    return [(one.code, set(one.variables), one.q) for one in from_attrs(result.attrs)]


def with_nan(result):
    return {name for name in result.data_vars if result[name].isnull().any()}


def test_an_unstable_host_concerns_all_but_its_structure():
    result = solve(0.68, 25)
    assert found(result)[0] == ("unstable", DYNAMICS, None)
    assert with_nan(result) == DYNAMICS


def test_an_unstable_tracer_leaves_the_host_alone():
    result = solve(0.68, 9, 0.05)
    assert found(result)[0] == ("unstable", TAGGED | MOTION, None)
    assert with_nan(result) <= TAGGED | MOTION


@pytest.mark.parametrize(
    ("broken", "place", "variables", "q"),
    [
        ("host", -3, COLLECTIVE | {"partial"}, (2.5,)),
        ("swimmer", -3, TAGGED, (2.5,)),
        ("swimmer", -1, MOTION, None),
        ("passive species", -3, {"collective", "partial", "f_collective"}, (2.5,)),
    ],
)
def test_an_instability_that_feeds_no_kernel_stays_where_it_is(
    monkeypatch, broken, place, variables, q
):
    """The equations seldom fail at one q alone, so its bound is made to fail there."""
    exceeded = StabilityCheck._exceeded

    def exceeded_at_one_q(check, segment):
        bad = exceeded(check, segment)
        tracer = "swimmer" if check._equation.algebra.L else "passive species"
        if broken == (tracer if check._tagged else "host"):
            bad[:, place] = segment.times[segment.new :] > 0.01
        return bad

    monkeypatch.setattr(StabilityCheck, "_exceeded", exceeded_at_one_q)
    result = solve(0.4, species=MIXTURE, tracer={"v0": 3}, structure={"model": "fmt"})
    assert found(result) == [("unstable", variables, q)]
    assert with_nan(result) == variables
    assert not with_nan(result.sel(q=7.5)) - MOTION


@pytest.mark.parametrize(
    ("v0", "t_max", "variables"),
    [(0, 1, LIMITS | {"tau_tagged"}), (8, 2, LIMITS | {"swim_velocity"})],
)
def test_an_early_end_concerns_what_it_left_unknown(v0, t_max, variables):
    assert found(solve(0.68, v0, t_max=t_max)) == [("undecided", variables, None)]


def test_a_coarse_grid_concerns_all_but_the_structure():
    assert found(solve(0.6, numerics={"nodes": 64})) == [("coarse_grid", DYNAMICS, None)]


@pytest.mark.parametrize(("v0", "variables"), [(8, COLLECTIVE | TAGGED), (0, TAGGED)])
def test_coarse_time_steps_concern_the_correlators_that_oscillate(v0, variables):
    result = solve(0.01, v0, 0, tracer={"v0": 8}, q=[0.5, 30], numerics={"block_steps": 32})
    ((code, concerned, q),) = found(result)
    assert (code, concerned) == ("coarse_time_steps", variables)
    assert 0.5 in q and (v0 or q == (0.5,))
