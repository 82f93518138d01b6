"""Standard errors by the jackknife, over seeds, blocks of time or groups of particles."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from abpmct.measurement.observables.base import Arrays, Observable
from abpmct.measurement.quantities import density_part, derive

#: A trajectory has few blocks of time, because each should outlast the relaxation.
TIME_BLOCKS = 8
#: The jackknife of τ leaves out one of at most this many groups of seeds, to bound its memory.
SEED_GROUPS = 64


def jackknife(whole: Arrays, without_a_part: Iterable[Arrays]) -> dict[str, Any]:
    """The standard errors of the estimates `whole`, from those that each leave out one part.

    The errors are named NAME_error. They are NaN with one part, or if any estimate is NaN.
    """
    count = 0
    sums: dict[str, Any] = dict.fromkeys(whole, 0.0)
    squares = sums.copy()
    for estimates in without_a_part:
        count += 1
        for name in whole:
            change = estimates[name] - whole[name]
            sums[name] += change
            squares[name] += np.abs(change) ** 2
    factor = (count - 1) / count if count > 1 else np.nan
    spread = {name: squares[name] - np.abs(sums[name]) ** 2 / max(count, 1) for name in whole}
    return {f"{name}_error": np.sqrt(factor * np.maximum(spread[name], 0)) for name in whole}


class TimeBlocks:
    """The observables' sums at the end of each block. A pair of frames counts where it ends."""

    def __init__(self, observables: list[Observable]) -> None:
        self.observables = observables
        self.totals: list[list[Arrays]] = []
        self.end_block()

    def end_block(self) -> None:
        self.totals.append([one.totals() for one in self.observables])

    def with_errors(self, estimate: Callable[[list[Arrays]], dict[str, Any]]) -> dict[str, Any]:
        """The estimates from all blocks, and their errors.

        Particles move together and frames remember one another, so an error is the larger of the
        jackknives over blocks and over groups of particles. It is NaN if both are.
        """
        whole = estimate(self.totals[-1])
        by_time = jackknife(whole, map(estimate, self._without_a_block()))
        by_group = jackknife(whole, map(estimate, self._without_a_group()))
        return whole | {name: np.fmax(by_time[name], by_group[name]) for name in by_time}

    def _without_a_block(self) -> Iterator[list[Arrays]]:
        for start, end in pairwise(self.totals):
            parts = zip(self.totals[-1], start, end, strict=True)
            yield [{k: whole[k] - b[k] + a[k] for k in whole} for whole, a, b in parts]

    def _without_a_group(self) -> Iterator[list[Arrays]]:
        for group in range(max(one.groups for one in self.observables)):
            # An observable without groups is left out altogether, which gives NaN and not 0.
            yield [
                {k: np.delete(v, group % one.groups, 1).sum(axis=1) for k, v in one.sums.items()}
                for one in self.observables
            ]


class _RunningMean:
    """A mean and its standard error by Welford's method. A complex mean's error is a distance."""

    def __init__(self) -> None:
        self.count = 0
        self.mean: Any = 0.0
        self.squares: Any = 0.0

    def add(self, value: Any) -> None:
        self.count += 1
        change = value - self.mean
        self.mean = self.mean + change / self.count
        self.squares += (change.real**2 + change.imag**2) * (1 - 1 / self.count)

    def error(self) -> Any:
        return np.sqrt(self.squares / (self.count * (self.count - 1) or np.nan))


class SeedAverage:
    """Estimates from independent runs with the lags `t`, of which one is in memory at a time.

    For a plain mean, the jackknife is the usual standard error and needs no second pass. That
    holds for the diffusion coefficient too, which is linear in the MSD. τ is that of the mean
    correlator, which is less biased than the seeds' mean τ.
    """

    def __init__(self, t: np.ndarray) -> None:
        self.t, self.count = t, 0
        self._means: dict[str, _RunningMean] = defaultdict(_RunningMean)
        self._groups: dict[int, _RunningMean] = defaultdict(_RunningMean)

    def add(self, seed: Mapping[str, Any]) -> None:
        for name, value in {**seed, **derive(self.t, {"msd": seed["msd"]})}.items():
            self._means[name].add(value)
        curves = np.array([density_part(seed["collective"]), density_part(seed["tagged"])])
        self._groups[self.count % SEED_GROUPS].add(curves)
        self.count += 1

    def with_errors(self) -> dict[str, Any]:
        values = {name: one.mean for name, one in self._means.items()}
        errors = {f"{name}_error": one.error() for name, one in self._means.items()}
        sums = np.array([group.mean * group.count for group in self._groups.values()])
        total = sums.sum(axis=0)
        taus = self._taus(total)
        return values | errors | taus | jackknife(taus, map(self._taus, total - sums))

    def _taus(self, curves: np.ndarray) -> dict[str, Any]:
        collective, tagged = curves[..., None, None]
        return derive(self.t, {"collective": collective, "tagged": tagged})
