"""Standard errors by the jackknife, over seeds, blocks of time or groups of particles."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from abpmct.measurement.correlation import Noise, block_correction
from abpmct.measurement.observables.base import Arrays, Observable
from abpmct.measurement.quantities import density_part, derive, with_whole_errors

#: A trajectory or a seed has few blocks of time, because each should outlast the relaxation.
TIME_BLOCKS = 8
#: The jackknife of τ leaves out one of at most this many groups of seeds, to bound its memory.
SEED_GROUPS = 64
#: Seeds that scatter by over so many times what their blocks predict differ in something lasting.
_DISAGREEING = 4
#: From so many groups of tracers on, their scatter is known better than that of the blocks.
_ENOUGH_GROUPS = 8
#: That holds unless the blocks give an error that is over so many times theirs.
_MOVING_AS_ONE = 2


def widening(freedom: Any) -> Any:
    """Student's factor, with which two errors cover 95% however few their degrees of freedom."""
    return stdtrit(freedom, ndtr(2)) / 2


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

    def errors(
        self,
        whole: dict[str, Any],
        estimate: Callable[[list[Arrays]], dict[str, Any]],
        noise: Callable[[str, bool], Noise],
        span: float,
    ) -> dict[str, Any]:
        """The errors of the estimates from the `whole` of a time `span`.

        Particles move together and frames remember one another, so an error is the larger of the
        jackknives over blocks and over groups of particles. It is NaN if both are. `noise` gives
        that of a variable, or only the part of it that enough groups would miss.
        """
        by_time = jackknife(whole, map(estimate, self._without_a_block()))
        by_group = jackknife(whole, map(estimate, self._without_a_group()))
        groups, blocks = max(one.groups for one in self.observables), len(self.totals) - 1
        errors = {}
        for name, key in zip(whole, by_time, strict=True):
            in_time, in_groups = by_time[key], by_group[key] * widening(max(groups - 1, 1))
            factor, freedom = block_correction(noise(name, False), span, blocks)
            shared, _ = block_correction(noise(name, True), span, blocks)
            # Particles that move as one scatter far less than the blocks, and tell nothing.
            telling = (groups >= _ENOUGH_GROUPS) & (
                _MOVING_AS_ONE * in_groups > np.nan_to_num(in_time)
            )
            errors[key] = np.where(
                telling,
                np.fmax(in_time * np.sqrt(shared), in_groups),
                np.fmax(in_time * np.sqrt(factor) * widening(freedom), by_group[key]),
            )[()]
        return errors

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
        #: The sum of the variances that the seeds' own blocks gave, and how many seeds gave one.
        self._variances: dict[str, Any] = defaultdict(float)
        self._known: dict[str, Any] = defaultdict(int)
        self._blocks = _RunningMean()

    def add(self, seed: Mapping[str, Any]) -> None:
        """A seed may hold a jackknife over its `blocks` of time, as NAME_error."""
        for name, value in {**seed, **derive(self.t, {"msd": seed["msd"]})}.items():
            if name.endswith("_error"):
                self._variances[name] += np.nan_to_num(value) ** 2
                self._known[name] += np.isfinite(value)
            elif name != "blocks":
                self._means[name].add(value)
        if seed.get("blocks", 0) > 1:
            self._blocks.add(seed["blocks"])
        curves = np.array([density_part(seed["collective"]), density_part(seed["tagged"])])
        self._groups[self.count % SEED_GROUPS].add(curves)
        self.count += 1

    def values(self) -> dict[str, Any]:
        means = {name: one.mean for name, one in self._means.items()}
        return means | self._taus(self._sums().sum(axis=0))

    def errors(self, noise: Callable[[str], Noise], span: float) -> dict[str, Any]:
        """The errors of `values`, where each seed has measured for a time `span`."""
        between = {f"{name}_error": one.error() for name, one in self._means.items()}
        sums = self._sums()
        total = sums.sum(axis=0)
        between |= jackknife(self._taus(total), map(self._taus, total - sums))
        errors = {
            name: self._joined(scatter, self._within(name, noise, span))
            for name, scatter in between.items()
        }
        values = with_whole_errors(self.t, self.values() | errors)
        return {name: values[name] for name in errors}

    def _within(self, name: str, noise: Callable[[str], Noise], span: float) -> Any:
        """The error of the mean that follows from the blocks of all seeds; NaN if none has any."""
        if not np.any(seeds := self._known[name]):
            return np.nan
        own = noise(name.removesuffix("_error"))
        factor, freedom = block_correction(own, span, float(self._blocks.mean))
        variance = factor * self._variances[name] / np.where(seeds, seeds, np.nan) / self.count
        return np.sqrt(variance) * widening(freedom * np.max(seeds))

    def _joined(self, between: Any, within: Any) -> Any:
        """The larger of the errors from the scatter between the seeds and from that within them.

        What the blocks cannot explain is known from the seeds alone, and is widened accordingly.
        """
        if self.count == 1:
            return within + np.zeros_like(between)
        unexplained = np.maximum(between**2 - np.nan_to_num(_DISAGREEING * within) ** 2, 0)
        widened = np.sqrt(between**2 + (widening(self.count - 1) ** 2 - 1) * unexplained)
        return np.fmax(widened, within)

    def _sums(self) -> np.ndarray:
        return np.array([group.mean * group.count for group in self._groups.values()])

    def _taus(self, curves: np.ndarray) -> dict[str, Any]:
        collective, tagged = curves[..., None, None]
        return derive(self.t, {"collective": collective, "tagged": tagged})
