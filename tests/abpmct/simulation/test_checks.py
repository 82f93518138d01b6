import numpy as np
import pytest

import abpmct
from abpmct.results.findings import concerning
from tests.abpmct.measurement.support import unexplained, warned
from tests.abpmct.simulation.test_ensemble import combined
from tests.abpmct.simulation.test_run import SMALL, VARIANTS

CASES = VARIANTS | {
    "one seed": {"seeds": 1},
    "one seed, one pair at the last lag": {"seeds": 1, "t_max": 0.04},
    "one seed, one switch-on": {"seeds": 1, "t_max": 0.04, "average": "transient"},
    "no wave vector": {"q": [0.1, 0.2, 0.3, 7.5]},
    "gone within a step": {"q": [2.5, 300]},
    "one lag": {"t_max": 1e-4},
    "large enough": {"particles": {"count": 150}},
    "free tracer": {"host": {"packing_fraction": 0}, "tracer": {"v0": 3}},
    "free species": {
        "host": {"packing_fraction": 0, "species": {"a": {}}},
        "trajectory": {"interval": 0.01},
    },
    "one disk": {"particles": {"count": 1}},
    "no turning": {"host": {"packing_fraction": 0.5, "v0": 2, "D_r": 0}},
    "fast turning": {"host": {"packing_fraction": 0.5}, "tracer": {"v0": 2, "D_r": 1e4}},
    "cage": {"numerics": SMALL["numerics"] | {"frame": "cage"}},
}


def simulated(**fields):
    spec = {name: value for name, value in SMALL.items() if name != "kind"}
    return abpmct.simulate(**spec | {"seeds": 2} | fields)


@pytest.mark.parametrize("fields", CASES.values(), ids=CASES)
def test_every_nan_has_its_reason(fields):
    result = simulated(**fields)
    assert not unexplained(result)
    assert max(map(len, result.attrs["warnings"])) < 260


def test_reasons_name_the_wave_numbers_and_what_to_change():
    result = simulated(q=[1, 2, 3, 4, 30, 300])
    assert result.tau_tagged.isnull().values.tolist() == [True] * 4 + [False, True]
    assert warned(result, "tau_tagged is NaN at q = 1 to 4")
    assert warned(result, "tau_tagged is NaN at q = 300")
    assert warned(result, "diffusion is NaN: swimming still shows") and warned(
        result, "t_max to 10"
    )
    assert warned(simulated(**VARIANTS["passive"]), "has not left its cage")


def test_the_lost_error_of_a_relaxation_time_near_the_last_lag_has_its_reason():
    result = combined([0.9, 1.3])
    assert np.isfinite(result.tau_tagged).all() and result.tau_tagged_error.isnull().all()
    assert warned(result, "tau_tagged_error is NaN at q = 1")


def codes(result, *variables):
    return {one.code for one in concerning(result, *variables)}


def test_a_finding_concerns_its_own_variables_and_wave_numbers_alone():
    result = simulated(q=[1, 30], seeds=1, t_max=0.04, average="transient")
    of_tau = codes(result, "tau_tagged", "tau_tagged_error")
    assert of_tau >= {"tau_beyond_last_lag", "one_seed", "phase_too_short"}
    assert "persistent_motion" in codes(result, "diffusion") - of_tau
    assert "tau_beyond_last_lag" not in codes(result.sel(q=30), "tau_tagged")
    assert not any("NaN" in one.message for one in concerning(result, "structure_factor"))


@pytest.mark.parametrize("v0", [[0], [0, 5], [5, 0]])
def test_a_coarse_step_concerns_the_structure_only_with_activity(v0):
    numerics = SMALL["numerics"] | {"time_step": 2e-3}
    result = simulated(host={"packing_fraction": 0.3, "v0": v0}, numerics=numerics)
    assert "coarse_time_step" in codes(result, "tau_tagged")
    assert ("coarse_time_step" in codes(result, "structure_factor")) == any(v0)
