import numpy as np
import pytest
from scipy.optimize import curve_fit

import abpmct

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
