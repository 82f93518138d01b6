"""The raw rows of a table: which are left out, which are merged, and which are refused."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.errors import InputError
from abpmct.results.findings import Finding, finding

#: Wave numbers that differ by less than this share are one, rounded in two ways.
ROUNDING = 2e-6
#: Rows are merged if their gap is below this share of the gaps to either side.
CROWDED = 0.1


class Rows:
    """Raw rows, which remember where they came from."""

    def __init__(
        self, q: np.ndarray, values: np.ndarray, places: Sequence[str], symbol: str
    ) -> None:
        self.q, self.values, self.symbol = q + 0.0, values + 0.0, symbol
        self.places = np.array(places, object)
        self.findings: list[Finding] = []

    def _keep(self, which: np.ndarray) -> None:
        self.q, self.values, self.places = self.q[which], self.values[which], self.places[which]

    def leave_out(self, which: np.ndarray, cause: str) -> None:
        if count := int(which.sum()):
            rows = zip(self.places[which][:12], self.q[which], strict=False)
            named = ", ".join(f"{place} (q = {q:g})" for place, q in rows)
            if count > 12:
                named += f" and {count - 12} more"
            self.findings.append(finding("table_rows_left_out", cause=cause, rows=named))
            self._keep(~which)

    def refuse(self, which: np.ndarray, reason: str) -> None:
        if count := int(which.sum()):
            first, more = which.argmax(), f" ({count} rows are like this)" * (count > 1)
            raise InputError(
                f"{self.places[first]} has {self.symbol} = {self.values[first]:g} at "
                f"q = {self.q[first]:g}{more}: {reason}"
            )

    def sort(self) -> None:
        self._keep(np.argsort(self.q, kind="stable"))

    def merge_repeats(self) -> None:
        """Average the rows of one wave number, if they differ by no more than the table's noise."""
        repeated = np.diff(self.q, prepend=-1) <= ROUNDING * self.q
        noise = scatter(self.q[~repeated], self.values[~repeated])
        before = np.roll(self.values, 1)
        allowed = 0.01 * abs(before) + 12 * noise * np.maximum(abs(before), 1)
        with np.errstate(invalid="ignore"):
            conflict = repeated & (self.values != before) & ~(abs(self.values - before) <= allowed)
        if conflict.any():
            other = self.places[conflict.argmax() - 1]
            self.refuse(conflict, f"{other} has another value there; keep one row for each q")
        self._merge(repeated)

    def merge_crowded(self) -> None:
        """Average rows so close that a spline would make wild slopes of their noise."""
        while len(self.q) > 6:
            gaps = np.diff(self.q)
            around = sliding_window_view(np.pad(gaps, 5, "reflect"), 5).mean(axis=1)
            crowded = gaps < CROWDED * np.minimum(around[:-6], around[6:])
            if not crowded.any():
                return
            self._merge(np.r_[False, crowded])

    def _merge(self, joins_the_last: np.ndarray) -> None:
        if not joins_the_last.any():
            return
        group, first = np.cumsum(~joins_the_last) - 1, ~joins_the_last

        def mean(x: np.ndarray) -> np.ndarray:
            # About the first, so that exact repeats keep their digits.
            offsets = np.subtract(x, x[first][group], np.zeros(len(x)), where=x != x[first][group])
            return x[first] + np.bincount(group, offsets) / np.bincount(group)

        self.q, self.values, self.places = mean(self.q), mean(self.values), self.places[first]


def scatter(q: np.ndarray, values: np.ndarray) -> float:
    """The noise of single rows, from sixth divided differences, which a smooth curve escapes."""
    q, values = q[np.isfinite(values)], values[np.isfinite(values)]
    if len(q) < 16:
        return 0.0
    x, y = sliding_window_view(q, 7), sliding_window_view(values, 7)
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(7)).prod(axis=2)
    residuals = (weights * y).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(abs(residuals)) / 0.6745)
