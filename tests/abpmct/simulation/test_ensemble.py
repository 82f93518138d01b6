import numpy as np
import pytest
from scipy import stats

from abpmct.jobs.registry import parse_spec
from abpmct.measurement.quantities import relaxation_times
from abpmct.simulation import ensemble
from abpmct.simulation.lengths import PHASES
from abpmct.simulation.plan import lag_times

T = lag_times(1, 1e-4)


def combined(rates):
    """Seeds whose correlators are exp(−rate·t) and whose msd is 4·rate·t."""
    spec = parse_spec({"kind": "simulate", "host": {"packing_fraction": 0}, "q": 1, "t_max": 1})
    plan = spec.plan(next(spec.points()))

    def seed(rate):
        curves = np.exp(-rate * T)[None, :, None, None] * np.full((3, 3), 1 + 1j)
        numbers = ("compressibility_factor", "bond_order", "local_bond_order", "final_bond_order")
        return ensemble.seed_result(
            plan,
            collective=curves,
            tagged=curves,
            msd=4 * rate * T,
            relaxations=np.full(3, np.nan),
            **dict.fromkeys((*numbers, *PHASES), 0.0),
        )

    return ensemble.combine(plan, map(seed, rates))


@pytest.mark.parametrize("seeds", [10, 300])
def test_means_and_standard_errors_of_seeds_without_blocks(seeds):
    rates = np.random.default_rng(0).normal(10, 0.2, seeds)
    student = stats.t.ppf(stats.norm.cdf(2), seeds - 1) / 2
    result, error = combined(rates), student * rates.std(ddof=1) / np.sqrt(seeds)
    assert (result.diffusion, result.diffusion_error) == pytest.approx((rates.mean(), error))
    curves = np.exp(-rates * 0.1) * (1 + 1j)
    at = result.sel(q=1, t=0.1, l=0, lp=1)
    assert at.tagged == pytest.approx(curves.mean())
    assert at.tagged_error == pytest.approx(student * curves.std(ddof=1) / np.sqrt(seeds))
    assert result.tau_tagged.item() == pytest.approx(1 / rates.mean(), rel=1e-3)
    assert result.tau_tagged_error.item() == pytest.approx(error / rates.mean() ** 2, rel=0.2)


def test_one_seed_without_blocks_has_no_errors():
    result = combined([10])
    assert all(result[name].isnull().all() for name in result if name.endswith("_error"))


def test_a_relaxation_time_past_the_axis_is_unknown():
    tau = relaxation_times(T, 0.3 * np.exp(-T / np.array([[5e-5], [0.0123], [2]])))
    assert tau == pytest.approx([5e-5, 0.0123, np.nan], nan_ok=True)
