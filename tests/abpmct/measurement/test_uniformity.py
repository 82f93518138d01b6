"""Motion that is not the same at all times, in all places and in all directions is named."""

import re

import numpy as np
import pytest

from tests.abpmct.measurement.test_artefacts import confined, measure, messages, paths

CODES = {"pace_changes", "flow", "anisotropic_moves"}


def doubts(source, dt=0.01, **keywords):
    found = messages(measure(source, dt, variables=["tau_tagged"], **keywords))
    return {code: found[code] for code in CODES & found.keys()}


@pytest.mark.parametrize(("count", "v0"), [(200, 0), (200, 4), (10, 0)])
@pytest.mark.parametrize(("change", "before", "after"), [(100, 1, 3), (150, 2, 1), (30, 2, 1)])
def test_a_change_of_the_time_step_that_no_file_states(count, v0, change, before, after):
    frames = np.repeat([before, after], [change, 200 - change]).cumsum()
    position = paths(count, frames[-1] + 1, v0=v0)[0][frames]
    found = doubts(position, v0=v0)
    assert found.keys() == {"pace_changes"}
    step, ratio = re.search(r"step (\d+) .* is (\S+) times", found["pace_changes"]).groups()
    assert int(step) == pytest.approx(change, abs=7)
    assert float(ratio) == pytest.approx(after / before, rel=0.2)
    stated = {"position": position, "step": np.arange(200), "time": 0.01 * frames}
    assert not doubts(stated, v0=v0)


def sound_runs(seed):
    rng = np.random.default_rng(seed)
    for count, frames in (1, 400), (3, 100), (30, 100), (1000, 4):
        yield paths(count, frames, seed=seed)[0], {}
        yield paths(count, frames, v0=50, D_r=0.01, seed=seed)[0], {}
    position = paths(seed=seed)[0]
    yield position - position[0], {}
    yield np.rint(position), {}
    yield 0 * position + position[0], {}
    yield position + rng.normal(0, 0.3, (150, 1, 2)).cumsum(axis=0) * [1, 0], {}
    yield confined("disk", dt=0.5, seed=seed), {}
    hops = rng.normal(0, 0.6, position.shape) * (rng.random((150, 200, 1)) < 0.002)
    yield position[0] + rng.normal(0, 0.04, position.shape) + hops.cumsum(axis=0), {}
    # Short tracks of very unlike particles come and go.
    unlike = position[0] + (position - position[0]) * rng.lognormal(0, 1, (200, 1))
    seen = abs(np.arange(150)[:, None] - rng.uniform(0, 150, 200)) < 12
    yield np.where(seen[..., None], unlike, np.nan), {}


@pytest.mark.parametrize("seed", range(3))
def test_sound_runs_draw_none_of_these_findings(seed):
    for index, (source, keywords) in enumerate(sound_runs(seed)):
        assert not doubts(source, **keywords), index
