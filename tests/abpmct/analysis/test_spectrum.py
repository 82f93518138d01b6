import io

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import erfcx

import abpmct
from abpmct.plots import plot
from abpmct.results import time_axis

T = time_axis(1e10)


def decay(values, t=T):
    return xr.Dataset(dict.fromkeys(("tagged", "shear_modulus"), ("t", values)), {"t": t})


def debye(omega, tau):
    """χ′ + i χ″ of exp(−t/τ)."""
    return 1 / (1 - 1j * omega * tau)


def check(found, response, start=1.0, plateau=0.0, rtol=0.01):
    """What is given is right."""
    for name, expected in (
        ("reactive_tagged", response.real),
        ("susceptibility_tagged", response.imag),
        ("storage_modulus", start + plateau - response.real),
        ("loss_modulus", response.imag),
    ):
        known = found[name].notnull().values
        assert_allclose(found[name][known], np.asarray(expected)[known], rtol=rtol, atol=1e-8)


@pytest.mark.parametrize("plateau", [0, 0.4])
def test_two_steps_twelve_decades_apart_and_a_glass(plateau):
    found = abpmct.spectrum(decay(plateau + 0.3 * np.exp(-T / 1e-4) + 0.7 * np.exp(-T / 1e8)))
    omega = found.omega.values
    check(found, 0.3 * debye(omega, 1e-4) + 0.7 * debye(omega, 1e8), 1, plateau, rtol=2e-3)
    assert found.to_array().notnull().all() and found.attrs["warnings"] == []
    assert omega[0] == 1e-10 and omega[-1] == 1e6


def test_a_stretched_decay():
    # exp(t) erfc(√t) is the Cole–Cole relaxation with the exponent ½.
    found = abpmct.spectrum(decay(erfcx(np.sqrt(T))), omega=np.logspace(-7, 4, 23))
    check(found, 1 / (1 + np.sqrt(-1j * found.omega.values)))
    assert found.to_array().notnull().all()


@pytest.mark.parametrize("t_max", [0.03, 1, 3, 6])
def test_a_decay_that_is_cut_off_gives_only_what_it_settles(t_max):
    for values in (
        decay(np.exp(-T)).sel(t=slice(t_max)),
        decay(np.exp(-T)).where(lambda data: data.t <= t_max),
    ):
        with pytest.warns(abpmct.ResultWarning, match="has not settled"):
            found = abpmct.spectrum(values, omega=np.logspace(-3, 4, 71))
        check(found, debye(found.omega.values, 1))
        assert found.loss_modulus[0].isnull() and found.storage_modulus[-1].notnull()


def test_an_oscillation_is_followed_or_left_out():
    for frequency in (3, 40):
        found = abpmct.spectrum(decay(np.exp(-T) * np.cos(frequency * T)))
        omega, pole = found.omega.values, 1 + 1j * frequency
        response = (debye(omega, 1 / pole) + debye(omega, 1 / np.conj(pole))) / 2
        if frequency == 3:
            check(found, response)
            assert found.loss_modulus.max() == pytest.approx(response.imag.max(), rel=0.01)
        else:
            assert "too few times" in found.attrs["warnings"][0]
            assert found.loss_modulus.sel(omega=slice(10, 100)).isnull().mean() > 0.5


def test_noise_gives_errors():
    t = np.r_[0, np.unique(np.round(time_axis(30)[1:], 3))[1:]]
    noise = 0.003 * np.random.default_rng(0).normal(size=(200, len(t))) * (t > 0)
    data = xr.Dataset({"tagged": (("v0", "t"), np.exp(-t) + noise)}, {"t": t})
    found = abpmct.spectrum(data.assign(tagged_error=0.003 * (data.t > 0)), omega=[0.3, 1, 3, 30])
    assert_allclose(found.susceptibility_tagged.mean("v0"), debye(found.omega, 1).imag, atol=2e-3)
    errors = found.susceptibility_tagged_error.mean("v0")
    assert_allclose(found.susceptibility_tagged.std("v0"), errors, rtol=0.2)


def test_a_liquid_flows_and_a_glass_stores(tmp_path):
    result = abpmct.solve(host={"packing_fraction": [0.6, 0.71]}, q=[7.5])
    found = abpmct.spectrum(result)
    liquid, glass = (found.isel(packing_fraction=n).sel(omega=1e-4) for n in (0, 1))
    assert liquid.loss_modulus / 1e-4 == pytest.approx(result.viscosity[0].item(), rel=0.01)
    assert glass.storage_modulus == pytest.approx(result.shear_modulus[1, -1].item(), rel=0.01)
    lost = 1 - result.f_tagged[1].sel(l=0, lp=0).item()
    assert glass.reactive_tagged.sel(l=0, lp=0).item() == pytest.approx(lost, rel=0.01)
    assert found.susceptibility_tagged.dims == ("packing_fraction", "q", "omega", "l", "lp")
    assert found.loss_modulus.sel(omega=slice(1e-3, 1e5)).notnull().all()
    found.to_netcdf(tmp_path / "spectrum.nc", engine="h5netcdf")
    figure = plot(found)
    figure.savefig(io.BytesIO())
    assert [(len(ax.lines), ax.get_yscale()) for ax in figure.axes] == [(2, "log")] * 4


def test_each_element_of_a_free_swimmer():
    result = abpmct.free(tracer={"v0": 4}, q=[2.5], numerics={"L": 1})
    found = abpmct.spectrum(result, omega=[0.5, 5, 50]).susceptibility_tagged.isel(q=0)
    rates = np.diag([1, 0, 1]) + 2.5**2 * np.eye(3) - 5j * (np.eye(3, k=1) + np.eye(3, k=-1))
    for omega, values in zip(found.omega.values, found.values, strict=True):
        expected = omega * rates @ np.linalg.inv(rates @ rates + omega**2 * np.eye(3))
        known = np.isfinite(values)
        assert known[abs(expected) > 0.01].all()
        assert_allclose(values[known], expected[known], rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"result": decay(T).isel(t=3)}, "with their t axis"),
        ({"result": decay(T).isel(t=slice(3))}, "12 or more"),
        ({"result": "job"}, "not a str"),
        ({"variables": "msd"}, "this result has shear_modulus, tagged"),
        ({"omega": [0, 1]}, "positive frequencies"),
        ({"omega": "fast"}, "positive frequencies"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        abpmct.spectrum(**{"result": decay(np.exp(-T))} | arguments)


@pytest.mark.parametrize("packing_fraction", [0.3, 0.6, 0.68])
def test_a_passive_liquid_has_a_whole_spectrum_and_no_warning(packing_fraction):
    result = abpmct.solve(host={"packing_fraction": packing_fraction})
    found = abpmct.spectrum(result)
    assert found.attrs["warnings"] == [] and found.reactive_collective.notnull().all()
    # Far above all rates χ″ = q²/ω, and χ′ falls as 1/ω².
    wing = found.sel(l=0, lp=0, omega=slice(1e5, None))
    assert_allclose(wing.susceptibility_tagged.real * wing.omega / wing.q**2, 1, rtol=0.01)
    curvature = (wing.reactive_tagged.real * wing.omega**2).sel(q=slice(5, None))
    assert_allclose(curvature / curvature.isel(omega=-1), 1, rtol=0.02)
