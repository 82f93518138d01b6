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


FLOWS = {
    "turning": lambda x, y: (0.004 * (10 - y), 0.004 * (x - 10)),
    "shear": lambda x, y: (0.01 * (y % 20 - 10), 0 * y),
    "rolls": lambda x, y: (0.05 * np.sin(np.pi * y / 10), 0.05 * np.sin(np.pi * x / 10)),
}


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("v0", [0, 4])
def test_a_flow_that_moves_no_centre_of_mass(flow, v0):
    position = paths(400, 300, v0=v0)[0]
    for frame, move in enumerate(np.diff(position, axis=0)):
        position[frame + 1] = position[frame] + move + np.transpose(FLOWS[flow](*position[frame].T))
    keywords = {"v0": v0} | ({} if flow == "turning" else {"box": 20})
    for frame in "box", "center-of-mass":
        assert doubts(position, frame=frame, **keywords).keys() == {"flow"}
    assert not doubts(position, frame="cage", t_max=0.1, **keywords)


@pytest.mark.parametrize("stretch", [(1, 1.2), (0.7, 1), (1, 0)])
def test_pixels_that_are_not_square(stretch):
    found = doubts(paths()[0] * stretch)
    assert found.keys() == {"anisotropic_moves"}
    share, degrees = re.search(r"only (\d+)% .* at (\d+)°", found["anisotropic_moves"]).groups()
    assert int(share) == pytest.approx(100 * min(stretch) / max(stretch), abs=2)
    assert abs(np.cos(np.radians(int(degrees)))) == pytest.approx(1 - np.argmax(stretch), abs=0.1)


def sound_runs(seed):
    rng = np.random.default_rng(seed)
    for count, frames in (1, 400), (3, 100), (30, 100), (1000, 4):
        yield paths(count, frames, seed=seed)[0], {}
        yield paths(count, frames, v0=50, D_r=0.01, seed=seed)[0], {}
    cloud = paths(1000, 100, 0.05, v0=10, seed=seed)[0]
    for start in (1, 1), (5, 0.2):
        yield cloud + cloud[0] * np.subtract(start, 1), {"dt": 0.05, "v0": 10}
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
