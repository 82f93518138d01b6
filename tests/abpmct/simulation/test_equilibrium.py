"""Swaps, and phases that find their own lengths. `-m long -s` prints the figures of the docs."""

import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import parse_spec, run_task
from abpmct.runtime.progress import Context
from abpmct.simulation import ensemble
from abpmct.simulation.engine import randomness
from abpmct.simulation.plan import Plan
from abpmct.simulation.preparation import packing, swaps
from abpmct.simulation.run import Run
from abpmct.simulation.sampling import observables
from tests.abpmct.measurement.support import warned
from tests.abpmct.simulation.engine.test_dynamics import all_gaps, run, system
from tests.abpmct.simulation.test_run import SMALL, checkpoints, task

long = pytest.mark.long


@pytest.mark.parametrize(("packing_fraction", "large"), [(0.3, 1), (0.8, 1), (0.7, 1.4), (0.7, 4)])
def test_a_sweep_agrees_with_trying_each_trade_against_all_disks(packing_fraction, large):
    moving = system(60, packing_fraction, large=large)
    position, radius = run(moving, 100), moving.disks.radius
    trading = swaps.Swaps(radius, moving.box, seed=5)
    key, counter = randomness.stream_keys(5)[randomness.TRADES], 7 * swaps.TRIES * 60
    expected = position.copy()
    for group in trading.groups:
        for _ in range(swaps.TRIES * len(group)):
            halves = divmod(int(randomness.random_bits(key, counter)), 2**32)
            pair, counter = [group[half * len(group) >> 32] for half in halves], counter + 1
            tried = expected.copy()
            tried[:, pair] = expected[:, pair[::-1]]
            if all_gaps(tried, radius, moving.box).min() > 0:
                expected = tried
    assert np.array_equal(position[:, trading.sweep(position, 7)], expected)
    assert len(trading.groups) == 1 + (large == 4) and (expected != position).mean() > 0.1


def size_sorted(one):
    """A task's result from a start with the sizes in order from left to right."""
    plan = Plan.from_dict(one.parameters)
    started = Run(plan, observables(plan))
    started.start(Context())
    radius, box = started.disks.radius, plan.population.box
    order, position = np.argsort(radius), np.empty((2, len(radius)))
    position[0, order] = box * np.cumsum(radius[order] ** 2) / (radius**2).sum()
    position[1, order] = box * ((np.arange(len(radius)) * 0.618034 + plan.seed / 7) % 1)
    assert packing._relax(position, radius, box, lambda: None)
    assert np.corrcoef(position[0] % box, radius)[0, 1] > 0.7
    started.dynamics.place(position)
    started.finish(Context())
    return started.result()


def point(compute=lambda one: run_task(one, Context()), **fields):
    spec = parse_spec({"kind": "simulate", **fields})
    (state,) = spec.points()
    result = ensemble.combine(spec.plan(state), map(compute, spec.tasks(state)))
    return result.assign_attrs(seeds=spec.tasks_per_point())


def differences(one, other):
    """That of the pressures in standard errors, and χ²/n of the structure factors.

    Few seeds know their own scatter badly, so that of both results is pooled.
    """
    scores, n, m = [], one.seeds, other.seeds
    for name in "compressibility_factor", "structure_factor":
        squares = sum(r.seeds * (r.seeds - 1) * r[f"{name}_error"] ** 2 for r in (one, other))
        error = np.sqrt(squares / (n + m - 2) * (1 / n + 1 / m))
        scores.append((one[name] - other[name]) / error)
        print(name, *(x.values.round(3) for x in (one[name], other[name], error)), sep="\n")
    found = abs(scores[0].item()), (scores[1] ** 2).mean().item()
    print(f"Equilibrated for {one.equilibration.item():.3g} and {other.equilibration.item():.3g}")
    print("The pressures differ by {:.1f} errors; χ²/n of S(q) is {:.2f}".format(*found))
    return found


def statics(packing_fraction, count, seeds, duration, **numerics):
    return {
        "host": {"packing_fraction": packing_fraction},
        "particles": {"count": count},
        "q": np.arange(0.5, 12.1, 0.25).tolist(),
        "t_max": 1e-3,
        "seeds": seeds,
        "numerics": {"time_step": 1e-3, "duration": duration, "L": 0, **numerics},
    }


@long
def test_a_mixed_and_a_sorted_start_agree():
    fields = statics(0.77, 1000, 5, 3)
    pressure, structure = differences(point(**fields), point(size_sorted, **fields))
    assert pressure < 3 and structure < 2.5


def test_swaps_mix_a_sorted_start_that_diffusion_does_not():
    mixed, swapped, diffused = (
        point(*start, **statics(0.77, 150, 3, 0.2, equilibration=2.5, swaps=swapping) | {"q": 0.5})
        for start, swapping in [((), True), ([size_sorted], True), ([size_sorted], False)]
    )
    assert (
        max(mixed.structure_factor, swapped.structure_factor) < 0.4 < 1 < diffused.structure_factor
    )


@long
def test_the_default_equilibration_is_as_good_as_one_ten_times_as_long():
    usual = point(**statics(0.8, 1000, 9, 4))
    longer = statics(0.8, 1000, [9, 10, 11], 4, equilibration=10 * usual.equilibration.item())
    pressure, structure = differences(usual, point(**longer))
    assert pressure < 3 and structure < 2.5


def test_open_phases_go_on_until_they_are_long_enough_and_set_ones_do_not():
    fields = {"host": {"packing_fraction": 0.74}, "particles": {"count": 100}, "q": 7.5, "t_max": 1}
    step = {"time_step": 1e-3}
    result = abpmct.simulate(**fields, seeds=2, numerics=step | {"swaps": False})
    tau = result.tau_tagged.item()
    assert 20 * tau < result.equilibration < 60 * tau and 15 * tau < result.duration < 45 * tau
    assert not warned(result, "too short for its")
    swapped = abpmct.simulate(**fields, seeds=2, numerics=step | {"duration": 1})
    assert swapped.equilibration < result.equilibration / 2 and swapped.duration == 1
    assert warned(swapped, "duration = 1 is under 5 times")


def test_a_glass_stops_at_the_ceiling_and_says_so():
    result = abpmct.simulate(
        host={"packing_fraction": 0.81, "v0": 1},
        particles={"count": 100},
        q=7.5,
        seeds=1,
        numerics={"ceiling": 0.2},
    )
    assert result.t[-1] == pytest.approx(0.2, rel=0.01)
    for phase in "equilibration", "preparation", "duration":
        assert result[phase] == 0.2 and warned(result, f"{phase} stopped at its ceiling of 0.2")


def growing(**fields):
    """A task whose phases all have to grow, as its first guesses are cut short."""
    one = task(**fields, host={"packing_fraction": 0.5, "v0": 5}, numerics={"time_step": 1e-3})
    one.parameters.update(equilibration=0.02, preparation=0.01, duration=0.02)
    return one


def test_growing_phases_go_on_from_any_checkpoint_to_the_same_bits():
    fractions, one = [], growing()
    undisturbed = run_task(one, Context(fractions.append))
    assert undisturbed.equilibration > 0.3 and undisturbed.duration > 0.2
    assert fractions == sorted(fractions) and fractions[-1] == pytest.approx(1)
    saved = checkpoints(one, every=211)[1]
    for data in saved:
        resumed = run_task(one, Context(load_checkpoint=lambda data=data: data))
        xr.testing.assert_identical(resumed, undisturbed)


@pytest.mark.parametrize(
    ("fields", "shares"),
    [
        ({"host": {"packing_fraction": 0.7, "v0": 2, "D_r": 9}}, True),
        ({"host": {"packing_fraction": 0.7}, "q": [5], "t_max": 0.02}, True),
        ({"tracer": {"v0": 0, "D_t": 3, "count": 2}}, True),
        ({"average": "transient"}, True),
        ({"seed": 4}, False),
        ({"host": {"packing_fraction": 0.69}}, False),
        ({"tracer": {"diameter": 1.1}}, False),
        ({"particles": {"count": 60, "size_std": 0.1}}, False),
        ({"numerics": SMALL["numerics"] | {"equilibration": 0.04}}, False),
        ({"numerics": SMALL["numerics"] | {"swaps": False}}, False),
    ],
)
def test_an_equilibration_is_shared_where_it_is_the_same_and_changes_no_bit(fields, shares):
    shelf, alone, after = {}, [], []
    run_task(task(), Context(shared=shelf))
    expected = run_task(task(**fields), Context(alone.append))
    xr.testing.assert_identical(
        run_task(task(**fields), Context(after.append, shared=shelf)), expected
    )
    assert (len(shelf), len(after) < len(alone)) == (2 - shares, shares)


def test_a_damaged_shared_equilibration_is_made_again():
    shelf = {}
    expected = run_task(task(), Context(shared=shelf))
    ((key, data),) = shelf.items()
    shelf[key] = data[:600] + bytes(100) + data[700:]
    xr.testing.assert_identical(run_task(task(), Context(shared=shelf)), expected)
