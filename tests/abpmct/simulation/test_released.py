"""`format-N/` holds checkpoints of release 0.N.0, each with the result that it went on to."""

import io
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from abpmct.jobs.registry import run_task
from abpmct.jobs.spec import Task
from abpmct.runtime.progress import Context
from abpmct.simulation import ensemble
from abpmct.simulation.plan import Plan
from tests.abpmct.measurement.support import unexplained, warned
from tests.abpmct.simulation.test_run import SMALL, VARIANTS, task

FOLDER = Path(__file__).parent / "format-1"


def released_task(data):
    """The parameters that the release queued. Its checkpoints name them."""
    return Task("simulate", eval(str(np.load(io.BytesIO(data))["task"]), {"Plan": dict}))


@pytest.mark.parametrize("variant", ["stationary", "transient", "free"])
@pytest.mark.parametrize("queued_by", ["the release", "today's spec"])
def test_a_released_checkpoint_goes_on_to_the_released_numbers(variant, queued_by):
    load, fractions, saved = (FOLDER / f"{variant}.checkpoint.npz").read_bytes, [], []
    today = task(**VARIANTS[variant], q=[2.5])
    one = released_task(load()) if queued_by == "the release" else today
    result = run_task(one, Context(fractions.append, lambda: True, saved.append, load))
    assert fractions[1] > 0.5
    stored = np.load(FOLDER / f"{variant}.result.npz")
    # Bond order and relaxation are now looked at more often, and the rest of the sums reordered.
    for name in "collective", "tagged", "msd", "compressibility_factor":
        rounding = 1e-14 * (name in ("msd", "compressibility_factor"))
        np.testing.assert_allclose(result[name], stored[name], rtol=rounding, err_msg=name)
    xr.testing.assert_identical(run_task(one, Context(load_checkpoint=lambda: saved[1])), result)
    point = ensemble.combine(Plan.from_dict(today.parameters), [result])
    assert warned(point, "earlier release") and not unexplained(point)


def test_a_released_checkpoint_of_another_task_is_ignored():
    load = (FOLDER / "stationary.checkpoint.npz").read_bytes
    other = task(q=[2.5], seed=4)
    resumed = run_task(other, Context(load_checkpoint=load))
    xr.testing.assert_identical(resumed, run_task(other, Context()))


@pytest.mark.parametrize("numerics", [SMALL["numerics"], {"ceiling": 0.04}], ids=["set", "open"])
def test_a_released_seed_is_combined_with_a_new_one(numerics):
    one = task(q=[2.5], numerics=numerics)
    new = run_task(one, Context())
    stored = np.load(FOLDER / "stationary.result.npz")
    dims = {name: array.dims for name, array in new.items()} | {"memory": ("phase",)}
    old = xr.Dataset({name: (dims[name], values) for name, values in stored.items()})
    point = ensemble.combine(Plan.from_dict(one.parameters), [old, new])
    start = (old.collective.values[:, 0, 1, 1].real + new.structure_factor.values) / 2
    assert point.structure_factor.values == pytest.approx(start)
    assert warned(point, "earlier release") and not unexplained(point)


def test_a_checkpoint_of_format_2_goes_on_to_the_released_bits():
    folder, fractions = FOLDER.with_name("format-2"), []
    load = (folder / "mixture.checkpoint.npz").read_bytes
    one = task(**VARIANTS["mixture with frames"])
    result = run_task(one, Context(fractions.append, load_checkpoint=load))
    assert fractions[1] > 0.5
    for name, values in np.load(folder / "mixture.result.npz").items():
        np.testing.assert_array_equal(result[name], values, err_msg=name)
