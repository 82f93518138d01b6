"""The defaults are accurate without the user's help; where they cannot be, the result says so."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import abpmct
from abpmct.jobs.registry import parse_spec, run_task
from abpmct.runtime.progress import Context


def test_defaults_are_converged_next_to_the_transition():
    spec = {"host": {"packing_fraction": 0.6905}, "q": [2.5, 7.5]}
    default, fine = abpmct.solve(**spec), abpmct.solve(**spec, numerics={"nodes": 416})
    assert default.attrs["warnings"] == []
    assert_allclose(default.tau_tagged, fine.tau_tagged, rtol=2e-3)
    assert_allclose(default.collective, fine.collective, atol=2e-3)


@pytest.mark.parametrize(
    ("spec", "warning"),
    [
        ({"host": {"packing_fraction": 0.744}, "t_max": 1e-4}, "grid is not converged"),
        ({"host": {"packing_fraction": 0.72}, "numerics": {"nodes": 96}}, "numerics.nodes = 288"),
        ({"host": {"packing_fraction": 0.690634}}, "close to the glass transition"),
        (
            {
                "host": {"packing_fraction": 0.01, "v0": 8, "D_r": 0},
                "numerics": {"block_steps": 32},
            },
            "Raise numerics.block_steps",
        ),
    ],
)
def test_doubtful_numerics_are_reported(spec, warning):
    with pytest.warns(abpmct.ResultWarning, match=warning):
        abpmct.solve(**spec, q=[0.5])


def test_early_t_max_leaves_the_rest_unknown():
    spec = {"host": {"packing_fraction": 0.68}, "q": [2.5, 7.5]}
    short, whole = abpmct.solve(**spec, t_max=1), abpmct.solve(**spec)
    assert short.state == "undecided" and "Raise t_max" in short.attrs["warnings"][0]
    assert short.t[-1] == 1
    assert short.f_tagged.isnull().all() and short.diffusion.isnull()
    assert np.isnan(short.tau_tagged.sel(q=2.5))
    assert_allclose(short.tagged, whole.tagged.sel(t=short.t), atol=1e-12)
    assert_allclose(short.tau_collective, whole.tau_collective)


def test_long_time_form_fills_the_axis():
    result = abpmct.solve(host={"packing_fraction": 0.6, "v0": 2}, q=[7.5]).sel(t=[1e8, 1e10])
    assert (result.tagged == 0).all()
    assert_allclose(result.msd, 4 * result.diffusion * result.t, rtol=1e-6)


def test_sharing_a_host_changes_no_digit():
    host, tracers = {"packing_fraction": 0.6, "v0": 3}, {"v0": [0, 5], "D_t": [1, 30]}
    together = abpmct.solve(host=host, tracer=tracers, q=[7.5])
    alone = abpmct.solve(host=host, tracer={"v0": 5, "D_t": 30}, q=[7.5])
    xr.testing.assert_equal(together.sel(tracer_v0=5, tracer_D_t=30), alone)


def test_passive_tracers_are_continuous_with_the_shortcut_for_equal_ones():
    result = abpmct.solve(host={"packing_fraction": 0.6}, tracer={"D_t": [1, 1 + 1e-9]}, q=[7.5])
    assert_allclose(*result.tagged.values, atol=1e-6)


def test_progress_rises_and_can_cancel():
    spec = parse_spec({"host": {"packing_fraction": 0.6}, "q": [7.5]})
    (task,) = spec.tasks(next(spec.points()))
    seen = []
    run_task(task, Context(progress=seen.append))
    assert seen == sorted(seen) and len(seen) > 10 and 0 <= seen[0] < seen[-1] <= 1

    def cancel(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_task(task, Context(progress=cancel))
