"""Where the equations themselves fail, the result says so and holds no number from the blow-up."""

import re

import numpy as np
import pytest

import abpmct

LONGITUDINAL, WEAKER = 'closure = "longitudinal"', "smaller v0"
EXAMPLES = {
    "slow active host": ((0.71, 4, 1), {}, "collective", 1000, LONGITUDINAL),
    "active tracer in a glass": ((0.71, 0, 1), {"tracer": {"v0": 8}}, "tagged", 230, LONGITUDINAL),
    "oscillating plateau": ((0.7065, 8, 1), {}, "collective", 11, WEAKER),
    "oscillating plateau, other closure": (
        (0.7065, 8, 1), {"closure": "longitudinal"}, "collective", 11, WEAKER
    ),
    "passive tracer, strong bath": ((0.68, 12, 1), {"tracer": {"v0": 0}}, "tagged", None, WEAKER),
    "strongly driven host": ((0.68, 25, 1), {}, "collective", None, WEAKER),
    "persistent host": ((0.68, 9, 0.05), {}, "tagged", None, WEAKER),
}  # fmt: skip


def solve(state, **more):
    host = dict(zip(("packing_fraction", "v0", "D_r"), state, strict=True))
    return abpmct.solve(**{"host": host, "q": [2.5, 7.5], **more})


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=pytest.mark.long) if n == "persistent host" else n for n in EXAMPLES],
)
def test_example_is_unstable(name):
    state, more, failed, near, remedy = EXAMPLES[name]
    with pytest.warns(abpmct.ResultWarning, match="Unstable"):
        result = solve(state, **more)

    assert result.state == "unstable"
    warning = result.attrs["warnings"][0]
    assert f"the {failed} correlator" in warning and "at q = " in warning and remedy in warning
    time = float(re.search(r"near t = ([\d.e+]+\d)", warning)[1])
    assert near is None or time == pytest.approx(near, rel=0.1)

    for variable in {failed, "tagged", "msd"}:
        assert result[variable].sel(t=slice(0.101 * time, None)).isnull().all()
        assert result[variable].sel(t=slice(None, 0.05 * time)).notnull().all()
    assert abs(result.tagged).max() <= 1
    assert result.f_tagged.isnull().all() and result.diffusion.isnull()
    assert result.swim_velocity.isnull() == (result.tracer_v0 > 0)
    assert result.viscosity.isnull() == (failed == "collective")
    assert not (result.tau_tagged > time / 10).any()
    if failed == "tagged":
        assert result.collective.notnull().all() and result.tau_collective.notnull().all()


def test_failure_is_found_whichever_wave_numbers_are_asked_for():
    assert solve((0.68, 9, 0.05), q=[30]).state == "unstable"


def test_unstable_point_is_named_and_the_others_are_delivered():
    result = solve((0.71, [0, 4], 1))
    assert list(result.state.values) == ["glass", "unstable"]
    assert [text[:22] for text in result.attrs["warnings"]] == ["At v0 = 4.0: Unstable:"]
    assert np.isfinite(result.tagged.sel(v0=0)).all()


def test_third_order_owns_up_to_what_it_may_have_caused():
    job = {"host": {"packing_fraction": 0.02, "v0": 100}, "q": [1.0]}
    numerics = {"block_steps": 32, "nodes": 32}
    assert abpmct.solve(**job, numerics=numerics).state == "liquid"
    result = abpmct.solve(**job, numerics=numerics | {"order": 3})
    assert result.state == "unstable"
    assert "numerics.order = 2" in result.attrs["warnings"][0]
