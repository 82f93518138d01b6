import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import abpmct
from abpmct.jobs.assembly import Assembly
from abpmct.jobs.registry import parse_spec
from abpmct.plots import plot
from tests.abpmct.analysis.support import HIDDEN, ODD, doped

DENSITIES = np.linspace(0.7, 0.78, 9)
TAU = 3e-4 * (0.8 - DENSITIES) ** -2.4


def times(tau, error=None):
    errors = {} if error is None else {"tau_error": [list(error)]}
    return {"packing_fraction": DENSITIES, "tau": [list(tau)], **errors}


@pytest.mark.parametrize("fixed", [{}, {"gamma": 2.4}, {"critical_packing_fraction": 0.8}])
def test_an_exact_law_is_recovered(fixed):
    fit = abpmct.power_law(times(TAU), **fixed)
    found = [fit.amplitude, fit.gamma, fit.critical_packing_fraction]
    np.testing.assert_allclose(found, [3e-4, 2.4, 0.8], rtol=1e-5)


@pytest.mark.parametrize("weighted", [False, True])
def test_values_and_errors_agree_with_a_general_least_squares(weighted):
    spread = np.linspace(0.02, 0.1, 9) if weighted else np.full(9, 0.05)
    tau = TAU * np.exp(0.5 * spread * np.random.default_rng(1).normal(size=9))
    expected, covariance = curve_fit(
        lambda x, A, gamma, critical: np.log(A) - gamma * np.log(critical - x),
        *(DENSITIES, np.log(tau), [3e-4, 2.4, 0.8], spread),
        absolute_sigma=weighted,
    )
    fit = abpmct.power_law(times(tau, tau * spread if weighted else None))
    names = ("amplitude", "gamma", "critical_packing_fraction")
    np.testing.assert_allclose([fit[name] for name in names], expected, rtol=1e-4)
    errors = [fit[f"{name}_error"] for name in names]
    np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-3)


@pytest.mark.long
def test_solves_extrapolate_to_the_glass_transition():
    host = {"packing_fraction": [0.6, 0.688, 0.689, 0.69, 0.6903, 0.7]}
    result = abpmct.solve(host=host, tracer={"D_t": [1, 2]}, q=[7.5], t_max=1e6)
    fit = abpmct.power_law(result, window=[0.68, 0.7])
    assert fit.gamma.dims == ("tracer_D_t",)
    np.testing.assert_allclose(fit.critical_packing_fraction, 0.69063, atol=5e-5)
    np.testing.assert_allclose(fit.gamma, abpmct.glass_line().exponent_gamma, rtol=0.05)
    assert "No finite τ of a liquid at packing_fraction 0.7." in fit.attrs["warnings"][0]
    with pytest.raises(ValueError, match=r"no q = 2, only 7\.5"):
        abpmct.power_law(result, q=2)
    with pytest.raises(ValueError, match="needs a sweep"):
        abpmct.power_law(result.isel(packing_fraction=0))


@pytest.mark.parametrize(
    ("source", "fields", "message"),
    [
        (times(np.exp(DENSITIES)), {}, "does not follow a power law"),
        (times(TAU), {"window": [0.765, 0.8]}, "2 packing fractions have a finite τ"),
        (times(TAU), {"critical_packing_fraction": 0.75}, "is not above 0.78"),
        (times(TAU[1:]), {}, "a value at each packing_fraction"),
    ],
)
def test_refusals(source, fields, message):
    with pytest.raises(ValueError, match=message):
        abpmct.power_law(source, **fields)


def test_a_dropped_weight_and_an_unknown_error_have_their_reasons():
    error = np.ma.masked_array(0.05 * TAU, DENSITIES > 0.775)
    (warning,) = abpmct.power_law(times(TAU) | {"tau_error": error}).attrs["warnings"]
    assert "no standard error at packing_fraction 0.78, so the fit weights all" in warning
    assert abpmct.power_law(times(TAU, 0.05 * TAU)).attrs["warnings"] == []
    exact = abpmct.power_law(times(TAU), window=[0.755, 0.8])
    assert exact.gamma_error.isnull() and "gamma_error" in exact.attrs["warnings"][0]


def test_masked_and_unknown_times_are_left_out():
    spoiled = np.where(np.arange(9) == 3, 50, TAU)
    mask = spoiled == 50
    for source in (
        {"packing_fraction": DENSITIES, "tau": np.ma.masked_array([spoiled], [mask])},
        {"packing_fraction": np.ma.masked_array(DENSITIES, mask), "tau": [spoiled]},
        {"packing_fraction": pd.Series(DENSITIES), "tau": pd.Series(spoiled).mask(mask)},
    ):
        assert abpmct.power_law(source).gamma == pytest.approx(2.4, rel=1e-5)


def with_times(result, gamma):
    tau = 3e-4 * (0.8 - result.packing_fraction) ** -gamma + 0 * result.tau_tagged.fillna(0)
    return result.assign(tau_tagged=tau.transpose(*result.tau_tagged.dims))


def unsolved(**fields):
    spec = parse_spec({"q": [7.5], "t_max": 1e-4} | fields)
    return Assembly(spec).result()


def test_the_sweeps_of_a_mixture_stay():
    host = {"packing_fraction": [0.5, 0.6, 0.65, 0.7], "species": doped([0.1, 0.3])}
    result = unsolved(host=host, tracer={"like": [ODD, HIDDEN], "diameter": [1, 2]})
    gamma = 2 + result[f"{ODD}_fraction"] + result.tracer_diameter + (result.tracer_like == ODD)
    fit = abpmct.power_law(with_times(result, gamma))
    xr.testing.assert_allclose(
        *xr.broadcast(*(x.reset_coords(drop=True) for x in (fit.gamma, gamma))), rtol=1e-4
    )
    assert fit[f"{ODD}_v0"] == 4 and len(plot(fit).axes[0].lines) == 4


@pytest.mark.filterwarnings("ignore:coordinate .* has a space")
def test_results_at_single_densities_are_fitted_together(tmp_path):
    def one(packing_fraction, **host):
        result = unsolved(host={"packing_fraction": packing_fraction} | host)
        return with_times(result, 2.4).drop_vars("state").assign_attrs(kind="measure")

    parts = [one(value, species=doped(0.3 + value / 100)) for value in (0.7, 0.5, 0.6, 0.65)]
    parts[0].to_netcdf(tmp_path / "dense.nc", engine="h5netcdf")
    for source in (
        [tmp_path / "dense.nc", *parts[1:]],
        xr.concat(parts, "packing_fraction", coords="different", compat="equals"),
    ):
        assert abpmct.power_law(source).gamma == pytest.approx(2.4, rel=1e-5)
    with pytest.raises(ValueError, match=r"source: .*_fraction changes with the packing"):
        abpmct.power_law([*parts, one(0.55, species=doped(0.5))])
    with pytest.raises(ValueError, match="differ in their species"):
        abpmct.power_law([*parts, one(0.55)])
    with pytest.raises(ValueError, match="result 2 has no packing fraction"):
        abpmct.power_law([parts[0], parts[1].assign_coords(packing_fraction=np.nan)])
