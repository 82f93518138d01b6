import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import j0, mathieu_a, mathieu_b

import abpmct
from abpmct.free_particle import mathieu
from abpmct.jobs.registry import identity, parse_spec


def literal(q, t, v0, D_r, D_t, L):
    """exp(−ω t) with the paper's ω, element by element."""
    l = np.arange(-L, L + 1)
    omega = np.diag(D_t * q**2 + D_r * l**2) - 0.5j * q * v0 * (abs(l[:, None] - l) == 1)
    return np.array([expm(-omega * time) for time in t])


@pytest.mark.parametrize("method", ["matrix", "mathieu"])
@pytest.mark.parametrize(("q", "L"), [(2.5, 1), (2.5, 10), (0.02, 3)])
def test_a_given_cutoff_is_the_exponential_of_that_matrix(method, q, L):
    tracer = {"v0": 8, "D_r": 0.7, "D_t": 1.5}
    result = abpmct.free(tracer=tracer, q=q, t_max=1e3, method=method, numerics={"L": L})
    expected = literal(q, result.t.values, L=L, **tracer)
    np.testing.assert_allclose(result.tagged.sel(q=q), expected, rtol=0, atol=1e-11)


def test_the_matrix_exponential_and_the_mathieu_series_agree():
    # 0.7343843 and 3.4639774 are where two characteristic values meet.
    drives = [*np.geomspace(0.01, 100, 25), 0.734384306892571, 3.4639774, 1e4]
    matrix, series = (
        abpmct.free(tracer={"v0": 1, "D_r": 1, "D_t": 1e-4}, q=drives, method=method)
        for method in ("matrix", "mathieu")
    )
    assert matrix.l.values.tolist() == [-2, -1, 0, 1, 2]
    assert abs(matrix.tagged - series.tagged).values.max() < 1e-8


def test_mathieu_characteristic_values():
    for odd, known in ((False, mathieu_a), (True, mathieu_b)):
        orders = 2 * (np.arange(4) + odd)
        np.testing.assert_allclose(mathieu(5.0, 30, odd)[0][:4], known(orders, 5.0))
    # The first double point, after Mulholland and Goldstein.
    np.testing.assert_allclose(mathieu(1.468768614j, 30, False)[0][:2], 2.0887, atol=2e-4)


@pytest.mark.parametrize("accuracy", [1e-2, 1e-6, 1e-10])
def test_the_chosen_cutoff_gives_the_accuracy(accuracy):
    tracer = {"v0": 50, "D_r": 0.2, "D_t": 0.1}
    result = abpmct.free(tracer=tracer, q=2, t_max=10, numerics={"accuracy": accuracy})
    t = result.t.values[60::4]
    exact = literal(2, t, L=50, **tracer)[:, 48:53, 48:53]
    assert abs(result.tagged.sel(q=2, t=t) - exact).values.max() < accuracy
    assert result.cutoff < 50


def test_a_particle_that_never_turns_decays_as_j0():
    result = abpmct.free(tracer={"v0": 8, "D_r": [0, 1e-6]}, q=2.5, t_max=10).sel(q=2.5)
    t, straight = result.t.values, result.sel(tracer_D_r=0)
    expected = np.exp(-6.25 * t) * j0(20 * t)
    np.testing.assert_allclose(straight.tagged.sel(l=0, lp=0), expected, atol=1e-14)
    np.testing.assert_allclose(straight.tagged, result.tagged.sel(tracer_D_r=1e-6), atol=1e-5)
    np.testing.assert_allclose(straight.msd, 4 * t + 64 * t**2)
    assert straight.diffusion == np.inf


@pytest.mark.parametrize("method", ["matrix", "mathieu"])
def test_small_wave_numbers_give_the_msd_and_diffuse(method):
    tracer = {"v0": 8, "D_r": 200, "D_t": 0.5}
    result = abpmct.free(tracer=tracer, q=[1e-7, 0.01], t_max=1e14, method=method)
    assert result.diffusion == pytest.approx(0.66)
    assert result.tau_tagged.sel(q=1e-7) == pytest.approx(1e14 / 0.66, rel=1e-9)
    window = result.sel(q=0.01, l=0, lp=0, t=slice(1e-3, 10))
    np.testing.assert_allclose(-4e4 * np.log(window.tagged.real), window.msd, rtol=1e-6)


def test_tau_is_the_first_crossing_even_beyond_t_max():
    result = abpmct.free(tracer={"v0": 30, "D_t": 0.01}, q=3, t_max=1e-3)
    t = np.linspace(0, result.tau_tagged.item(), 20)
    curve = literal(3, t, 30, 1, 0.01, 20)[:, 20, 20].real
    assert curve[-1] == pytest.approx(1 / np.e)
    assert np.all(np.diff(curve) < 0)


def test_the_host_supplies_the_tracers_defaults():
    specs = (parse_spec({"kind": "free", part: {"v0": 8}}) for part in ("host", "tracer"))
    one, other = (identity(spec.tasks(next(spec.points()))[0]) for spec in specs)
    assert one == other


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"method": "mathieu", "tracer": {"D_r": 0}}, "needs D_r > 0"),
        ({"numerics": {"L": 2, "accuracy": 1e-3}}, "one of the two"),
        ({"numerics": {"L": 2, "l_max": 3}}, "above the cutoff"),
        ({"numerics": {"L": 0}, "tracer": {"v0": 1}}, "L = 1 or more"),
        ({"numerics": {"L": 100}}, "GiB"),
        ({"host": {"packing_fraction": 0.5}}, "unknown field"),
        ({"q": 1e-200}, "must lie between"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(ValueError, match=message):
        abpmct.free(**fields)
