import numpy as np
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.registry import parse_spec
from tests.abpmct.measurement.support import unexplained
from tests.abpmct.simulation.engine.test_dynamics import all_gaps
from tests.abpmct.simulation.test_spec import identities

FIELDS = {
    "host": {
        "packing_fraction": 0.5,
        "species": {"swimmers": {"fraction": 0.25, "v0": 20, "D_r": 2}, "big": {"diameter": 1.5}},
    },
    "tracer": {"like": "swimmers"},
    "particles": {"count": 80},
    "q": 7.5,
    "t_max": 0.01,
    "seeds": [5, 2, 9],
    "numerics": {"equilibration": 0.05, "preparation": 0, "duration": 1, "origin_interval": 0.01},
}


def test_the_frames_are_those_that_were_measured():
    result = abpmct.simulate(**FIELDS | {"seeds": [5]}, trajectory={"interval": 0.01})
    assert result.position.dims == ("seed", "time", "particle", "axis")
    assert result.time.values.tolist() == [k / 100 for k in range(101)]
    position, angle, box = (
        result.position.values[0],
        result.angle.values[0],
        result.box_length.item(),
    )
    diameter, tracers = result.diameter.values, result.is_tracer.values == 1
    assert np.pi / 4 * (diameter**2).sum() / box**2 == pytest.approx(0.5)
    assert np.array_equal(result.particle_species, diameter == 1.5)
    assert np.array_equal(tracers, diameter == 1)
    assert all(all_gaps(frame.T, diameter / 2, box).min() >= 0 for frame in position)
    assert np.abs(position).max() > box  # They are not wrapped.
    moves = np.diff(position[:, tracers], axis=0)
    assert (moves**2).sum(axis=-1).mean() == pytest.approx(result.msd.sel(t=0.01).item())
    turned = np.cos(np.diff(angle[:, tracers], axis=0)).mean()
    assert turned == pytest.approx(np.exp(-2 * 0.01), abs=0.003)
    heading = np.stack([np.cos(angle), np.sin(angle)], axis=-1)[:-1, tracers]
    assert (moves * heading).sum(axis=-1).mean() / 0.01 > 5


def test_keeping_frames_changes_nothing_else_and_leaves_the_other_seeds_to_be_reused():
    fields = FIELDS | {"numerics": FIELDS["numerics"] | {"duration": 0.05}}
    kept = {"trajectory": {"interval": 0.02, "duration": 0.04, "seeds": 2}}
    plain, recorded = abpmct.simulate(**fields), abpmct.simulate(**fields, **kept)
    assert recorded.seed.values.tolist() == [5, 2] and recorded.time.size == 3
    xr.testing.assert_equal(recorded[list(plain)], plain)
    assert (recorded.position[0] != recorded.position[1]).all()
    jobs = [parse_spec({"kind": "simulate", **fields, **more}) for more in ({}, kept)]
    assert len(identities(jobs[0]) & identities(jobs[1])) == 1
    assert set(jobs[1].blank().variables) <= set(recorded.variables)


def test_a_sweep_keeps_what_every_point_has():
    result = abpmct.simulate(
        host={"packing_fraction": [0, 0.5], "v0": 5},
        average=["stationary", "transient"],
        particles={"count": 70},
        q=7.5,
        t_max=0.01,
        seeds=2,
        numerics={"equilibration": 0.02, "preparation": 0.02, "duration": 0.03},
        trajectory={"interval": 0.005},
    )
    assert result.time.values.tolist() == [0, 0.005, 0.01] and not unexplained(result)
    jumps = np.sqrt((result.position.diff("time") ** 2).sum("axis"))
    assert jumps.min() > 0 and jumps.max() < 0.7
