import numpy as np
import pytest

from abpmct.measurement.frames import Frame
from abpmct.measurement.observables.base import Observable
from abpmct.measurement.origins import Origins, thinned_strides
from abpmct.measurement.sampling import Lags
from abpmct.simulation.plan import lag_steps


class Clock(Observable):
    """Correlates the time itself."""

    variables = ("lag",)

    def __init__(self, origins):
        super().__init__(origins, lags=(), pairs=())

    def extract(self, frame, origin):
        return (np.array(frame.step),)

    def add(self, then, now, lag):
        self.sums["lags"][lag] += now[0] - then[0]
        self.sums["pairs"][lag] += 1

    def result(self, sums, earlier):
        return {"lag": sums["lags"] / sums["pairs"]}


def run(origins, last):
    """The pairs of each lag, and the most origins that were kept."""
    clock, most = Clock(origins), 0
    clock.begin()
    while (step := clock.next_step) <= last:
        clock.take(Frame(step, np.zeros((2, 0))))
        most = max(most, len(clock.kept))
    sums = clock.totals()
    assert np.array_equal(clock.result(sums, {})["lag"], origins.lags)
    return sums["pairs"], most


@pytest.mark.parametrize("interval", [1, 7, 500])
def test_every_sample_pairs_the_right_times_and_few_origins_are_kept(interval):
    lags = lag_steps(0.3, 1e-4)
    strides = thinned_strides(lags, interval)
    pairs, most = run(Origins(lags, strides), 6000)
    assert np.array_equal(pairs, (6000 - lags) // strides + 1)
    assert most <= 17 + 8 * np.log2(1 + 3000 / 16 / interval)


POWERS = np.r_[0, 2 ** np.arange(10)]
SPACINGS = {
    "even": (5000 + 50 * np.arange(300), [50, 100, 500, 5000, 14950]),
    "few": (np.arange(30), range(30)),
    "logarithmic": ([0, 10, 55, 100, 550, 1000, 5500, 10**4], [10, 55, 100, 5500, 10**4]),
    "logarithmic blocks": (
        np.ravel(1024 * np.arange(20)[:, None] + POWERS),
        [1, 2, 64, 1024, 2048],
    ),
    "after a minimizer": (np.r_[3, 137, 1000 * np.arange(1, 80)], [1000, 2000, 10_000]),
    "dropped frames": (np.delete(np.arange(200), [1, 2, 50, 51, 120]), [1, 2, 3, 10, 100]),
    "negative": (np.arange(-5, 5), range(10)),
    "one frame": ([7], [0]),
}


@pytest.mark.parametrize(("steps", "expected"), SPACINGS.values(), ids=SPACINGS)
def test_lags_go_by_step_numbers_and_take_every_pair(steps, expected):
    lags = Lags(steps := np.array(steps))
    assert set(expected) <= set(lags.lags) and len(lags.lags) < 90
    pairs, _ = run(lags.origins_within_budget(1, 1, 1), steps[-1])
    assert pairs.tolist() == [(steps[:, None] - steps == lag).sum() for lag in lags.lags]


@pytest.mark.parametrize("pair_cost", [1e3, 1e7])
def test_a_long_trajectory_takes_linear_time_and_keeps_few_frames(pair_cost):
    (few, kept), (many, more) = (
        run(Lags(np.arange(frames)).origins_within_budget(1e4, pair_cost, 24e4), frames)
        for frames in (500, 5000)
    )
    assert many.sum() < 12 * few.sum() and more < 1.5 * kept and many.min() >= 1
