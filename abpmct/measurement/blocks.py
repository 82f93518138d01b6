"""Standard errors within one trajectory: jackknives over blocks of time and groups of particles."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from abpmct.measurement.observable import Arrays, Observable

#: Few blocks of time, as each should outlast the relaxation.
BLOCKS, GROUPS = 8, 16
Estimator = Callable[[list[Arrays]], dict[str, Any]]


class Blocks:
    """The observables' sums at the ends of blocks of time. A pair belongs where it ends."""

    def __init__(self, observables: list[Observable]) -> None:
        self.observables = observables
        self.marks = [self._totals()]

    def _totals(self) -> list[dict[str, np.ndarray]]:
        return [one.totals() for one in self.observables]

    def mark(self) -> None:
        self.marks.append(self._totals())

    def errors(self, estimate: Estimator) -> dict[str, np.ndarray]:
        """The larger of two errors, as particles move together and frames remember one another.

        An error is NaN if neither jackknife can tell it.
        """
        totals = self._totals()
        whole = estimate(list(totals))
        by_time = _jackknife(whole, map(estimate, self._without_a_block(totals)))
        by_group = _jackknife(whole, map(estimate, self._without_a_group(totals)))
        errors = {name: np.fmax(by_time[name], by_group[name]) for name in whole}
        return {name: np.where(np.isnan(whole[name]), np.nan, errors[name]) for name in whole}

    def _without_a_block(self, totals: list[dict[str, np.ndarray]]) -> Iterator[list[Arrays]]:
        for start, end in zip(self.marks, self.marks[1:], strict=False):
            parts = zip(totals, start, end, strict=True)
            yield [{k: whole[k] - b[k] + a[k] for k in whole} for whole, a, b in parts]

    def _without_a_group(self, totals: list[dict[str, np.ndarray]]) -> Iterator[list[Arrays]]:
        for group in range(max((one.groups for one in self.observables), default=0)):
            # What has no groups is left out altogether: NaN, and not an error of 0.
            yield [
                {k: np.delete(v, group % one.groups, 1).sum(axis=1) for k, v in one.sums.items()}
                for one in self.observables
            ]


def _jackknife(whole: dict[str, Any], rests: Iterable[dict[str, Any]]) -> dict[str, np.ndarray]:
    count = 0
    sums: dict[str, Any] = dict.fromkeys(whole, 0.0)
    squares = sums.copy()
    for rest in rests:
        count += 1
        for name in whole:
            change = rest[name] - whole[name]
            sums[name], squares[name] = sums[name] + change, squares[name] + np.abs(change) ** 2
    factor = (count - 1) / count if count > 1 else np.nan
    spread = {name: squares[name] - np.abs(sums[name]) ** 2 / max(count, 1) for name in whole}
    return {name: np.sqrt(factor * np.maximum(spread[name], 0)) for name in whole}
