import io

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.plots import plot, plot_comparison
from tests.abpmct.analysis.support import KNOWN, made_up


@pytest.fixture(scope="module")
def simulation():
    return made_up(host={"packing_fraction": [0.4, 0.5, 0.6], "v0": [0, 2]})


@pytest.fixture(scope="module")
def theory():
    host = {"packing_fraction": [0.6, 0.55, 0.4], "v0": [2, 0]}
    return abpmct.solve(host=host, q=[7.5, 5, 2.5], t_max=100, calibration=KNOWN)


def test_points_are_matched_by_their_labels(theory, simulation):
    slower = simulation.assign(tau_tagged=simulation.tau_tagged * (1 + simulation.v0))
    table = abpmct.compare(theory, slower)
    assert table.packing_fraction.values.tolist() == [0.4, 0.6]
    assert table.q.values.tolist() == [2.5, 7.5]
    np.testing.assert_allclose(table.tau_ratio * (1 + table.v0), 1, rtol=1e-3)
    np.testing.assert_allclose(table.tau_ratio_error.sel(v0=0), 0.05, rtol=1e-3)
    assert len(table.to_dataframe()) == 8
    assert plot(table, x="packing_fraction").axes[0].lines
    assert plot(table).axes[0].collections  # Two swept variables make a map.


def test_a_point_without_a_partner_is_nan(theory, simulation):
    tracers = xr.concat([simulation.drop_vars("tracer_v0")] * 2, "tracer_v0")
    ratio = abpmct.compare(theory, tracers.assign_coords(tracer_v0=[0.0, 2.0])).tau_ratio
    assert (ratio.notnull() == (ratio.v0 == ratio.tracer_v0)).all()


def test_single_points_that_differ_are_compared_on_request(theory, simulation):
    one = theory.sel(packing_fraction=0.55, v0=0, q=7.5)
    other = simulation.sel(packing_fraction=0.5, v0=0)
    with pytest.raises(ValueError, match=r"packing_fraction is 0\.55 in the theory and 0\.5 in"):
        abpmct.compare(one, other)
    ratio = abpmct.compare(one, other, ignore=["packing_fraction"]).tau_ratio
    assert ratio.item() == one.tau_tagged / other.tau_tagged.sel(q=7.5)
    with pytest.raises(ValueError, match="several values of packing_fraction"):
        abpmct.compare(theory, other, ignore=["packing_fraction"])


@pytest.mark.parametrize("variable", ["tagged", "msd"])
def test_the_overlay_has_a_line_and_a_band_for_each_point(theory, simulation, variable):
    figure = plot_comparison(theory, simulation, variable, q=7.5, v0=2)
    figure.savefig(io.BytesIO())
    ax = figure.axes[0]
    assert len(ax.lines) == 4
    assert len(ax.collections) == (2 if variable == "tagged" else 0)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), ax.lines[3].get_ydata(), atol=1e-3)


@pytest.mark.parametrize("function", [abpmct.compare, plot_comparison])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t, s: (s, t), "the theory is the result of a 'simulate' job|'solve' job"),
        (lambda t, s: (t, xr.Dataset()), "no variables at all"),
        (lambda t, s: (t, None), "is a NoneType"),
        (lambda t, s: (t, s.isel(v0=[])), "empty: it has no v0"),
        (lambda t, s: (t.sel(q=[5]), s), "no wave number in common"),
        (lambda t, s: (t.assign_coords(D_r=3), s), "D_r is 3 in the theory and 1"),
        (lambda t, s: (t, s.where(False).assign_attrs(warnings=["Lost."])), "has no tau.*Lost"),
        (lambda t, s: (abpmct.rotate(t, 1), s), "rotate both"),
    ],
)
def test_unfit_inputs_are_refused_with_the_cause(theory, simulation, function, spoil, message):
    with pytest.raises(ValueError, match=message):
        function(*spoil(theory, simulation))


def test_what_follows_an_ignored_variable_is_ignored_too(theory, simulation):
    other = theory.assign_coords(D_r=3.0, tracer_D_r=3.0)
    assert abpmct.compare(other, simulation, ignore=["D_r"]).tau_ratio.notnull().all()
    with pytest.raises(ValueError, match=r"ignore=\['D_r', 'tracer_D_r'\]"):
        abpmct.compare(other.assign_coords(tracer_D_r=5.0), simulation, ignore=["D_r"])
