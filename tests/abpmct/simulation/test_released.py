"""`format-1/` holds checkpoints of release 0.1.0, each with the result that it went on to."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from abpmct.kinds.registry import run_task
from abpmct.progress import Context
from abpmct.simulation import ensemble
from abpmct.simulation.plan import Plan
from tests.abpmct.measurement.support import unexplained, warned
from tests.abpmct.simulation.test_run import VARIANTS, task

FOLDER = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("variant", ["stationary", "transient", "free"])
def test_a_released_checkpoint_goes_on_to_the_released_numbers(variant):
    one, fractions, saved = task(**VARIANTS[variant], q=[2.5]), [], []
    load = (FOLDER / f"{variant}.checkpoint.npz").read_bytes
    result = run_task(one, Context(fractions.append, lambda: True, saved.append, load))
    assert fractions[1] > 0.5
    for name, values in np.load(FOLDER / f"{variant}.result.npz").items():
        # The released MSD was summed once for each direction, which rounds differently.
        np.testing.assert_allclose(result[name], values, rtol=1e-14 * (name == "msd"), err_msg=name)
    xr.testing.assert_identical(run_task(one, Context(load_checkpoint=lambda: saved[1])), result)
    point = ensemble.combine(Plan(**one.parameters), [result])
    assert warned(point, "earlier release") and not unexplained(point)


def test_a_released_seed_is_combined_with_a_new_one():
    one = task(q=[2.5])
    new = run_task(one, Context())
    stored = np.load(FOLDER / "stationary.result.npz")
    old = xr.Dataset({name: (new[name].dims, values) for name, values in stored.items()})
    point = ensemble.combine(Plan(**one.parameters), [old, new])
    assert point.structure_factor.values == pytest.approx(new.structure_factor.values)
    assert warned(point, "earlier release") and not unexplained(point)
