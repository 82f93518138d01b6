"""A tabulated S(q) or c(q): what is left out of it, what is refused, and its interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.structure.rows import Rows

MAX_ROWS = 20_000
MIN_ROWS = 8
#: Where the main peak of S(q) lies for disks of diameter 1, from the gas to the glass.
PEAK_RANGE = (4.5, 8.0)
#: The widest steps in q that resolve the main peak, and the oscillation of period 2π elsewhere.
PEAK_STEP, STEP = 0.55, 1.6
#: Up to this q a table may be continued to 0 without a warning.
LOW_Q = 0.5
#: A box's wave vectors miss the q that they stand for by about this much.
SAME_Q = 0.01
NOISE = 0.01


@dataclass(frozen=True)
class Table:
    """Values at increasing wave numbers."""

    symbol: ClassVar[str]
    #: The limit at large q.
    limit: ClassVar[float]

    q: tuple[float, ...]
    values: tuple[float, ...]

    @classmethod
    def tidy(cls, q: np.ndarray, values: np.ndarray, places: Sequence[str]) -> dict[str, Any]:
        """q, the values and warnings, from raw rows whose `places` are named in messages."""
        if len(q) > MAX_ROWS:
            raise ValueError(f"the table has {len(q)} rows and the limit is {MAX_ROWS}; rebin it")
        rows = Rows(q, values, np.array(places, object), cls.symbol)
        rows.leave_out(np.isnan(q) | np.isnan(values), "no value")
        rows.refuse((rows.q < 0) | np.isinf(rows.q), "a wave number is finite and not negative")
        rows.sort()
        cls._screen(rows)
        if len(rows.q) < MIN_ROWS:
            raise ValueError(f"the table has only {len(rows.q)} rows with values; give more")
        stray = np.r_[False, np.diff(rows.q) > np.maximum(rows.q[:-1], 10)]
        rows.refuse(stray, "this is far beyond the other wave numbers; remove the row")
        return {"q": rows.q.tolist(), cls.symbol: rows.values.tolist(), "warnings": rows.warnings}

    @classmethod
    def _screen(cls, rows: Rows) -> None:
        rows.refuse(np.isinf(rows.values), "the value must be finite")

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.q), np.array(self.values)

    def _smooth_form(self) -> np.ndarray:
        """The values in the form that is interpolated."""
        return self.arrays()[1]

    def interpolate(self, q: np.ndarray) -> np.ndarray:
        """A cubic spline. It is even in q, as S and c are, which carries it on to q = 0."""
        x, y = np.array(self.q), self._smooth_form()
        mirrored = slice(None, 0 if x[0] == 0 else None, -1)
        return scipy.interpolate.CubicSpline(np.r_[-x[mirrored], x], np.r_[y[mirrored], y])(q)

    def problems(self, q_max: float) -> list[str]:
        """Why the table cannot serve up to `q_max`."""
        q, values = self.arrays()
        found = []
        if q_max > q[-1] + 1.001 * min(q[-1] - q[-2], PEAK_STEP):
            found.append(
                f"it ends at q = {q[-1]:g}, below q_max = {q_max:g} (extend it, or lower "
                "numerics.q_max, which changes the model)"
            )
        if q[0] > STEP:
            found.append(f"it begins only at q = {q[0]:g} (begin at {LOW_Q} or below)")
        widest = np.where(self._near_peak((q[1:] + q[:-1]) / 2), PEAK_STEP, STEP)
        excess = np.where(q[:-1] < q_max, np.diff(q) / widest, 0)
        if excess[worst := excess.argmax()] > 1:
            where = "for the main peak " * bool(widest[worst] == PEAK_STEP)
            found.append(
                f"it is too coarse {where}between q = {q[worst]:g} and {q[worst + 1]:g} (use steps "
                "of at most 0.5 near the main peak of S(q), and 1.5 elsewhere)"
            )
        mean, swing = _tail(q, values)
        if abs(mean - self.limit) > 0.02 + swing / 4:
            found.append(
                f"its tail tends to {round(mean, 2):g}, not {self.limit:g} (check that it is "
                f"{self.symbol}(q), and its normalization)"
            )
        return found

    def _near_peak(self, q: np.ndarray) -> np.ndarray:
        return np.zeros(len(q), bool)

    def doubts(self, q_min: float, q_max: float) -> list[str]:
        """Warnings about a use of the table for results between `q_min` and `q_max`."""
        q, found = np.array(self.q), []
        if q[0] > min(LOW_Q, q_min) + SAME_Q:
            found.append(f"it begins at q = {q[0]:g} and is continued to 0 as an even function")
        if q[-1] < q_max - SAME_Q:
            found.append(f"it is extrapolated from its last q = {q[-1]:g} to q_max = {q_max:g}")
        used = (q > PEAK_RANGE[0]) & (q <= q_max)
        if (noise := _scatter(q[used], self._smooth_form()[used])) > NOISE:
            found.append(
                f"its values scatter by about {noise:.2g} from row to row, which slows the "
                "theory's relaxation; average more, or smooth it"
            )
        return found


class StructureFactorTable(Table):
    """The host's static structure factor."""

    symbol: ClassVar[str] = "S"
    limit: ClassVar[float] = 1.0

    @classmethod
    def _screen(cls, rows: Rows) -> None:
        # The bin around q = 0 holds about N, or 0 if the mean density was subtracted.
        rows.leave_out((rows.q == 0) & (rows.values == 0), "the bin at q = 0")
        rows.refuse(
            rows.values <= 0,
            "a structure factor is positive; if the bin is empty, write nan or remove the row",
        )
        if len(rows.q) < MIN_ROWS:
            return
        following = sliding_window_view(rows.values[1:], 3).max(axis=1)
        jumps = np.flatnonzero((rows.values[:-3] / 4 > following) & (rows.q[:-3] < 1))
        rows.leave_out(np.arange(len(rows.q)) <= jumps.max(initial=-1), "the forward peak")
        super()._screen(rows)
        logarithm = np.log(rows.values)
        neighbours = np.pad(logarithm, 1, "reflect")
        before, after = logarithm - neighbours[:-2], logarithm - neighbours[2:]
        spikes = (before * after > 0) & (np.minimum(abs(before), abs(after)) > np.log(4))
        spikes &= rows.q > max(1, rows.q[0])
        rows.refuse(spikes, "this is far from both its neighbours: a misprint, or a Bragg peak?")

    def _smooth_form(self) -> np.ndarray:
        """n c(q). It has no sharp peak, since c(r) is short-ranged."""
        return 1 - 1 / np.array(self.values)

    def _peak(self) -> float | None:
        """The position of the highest maximum; None if there is no structure to speak of."""
        q, S = self.arrays()
        heights = np.where((S[1:-1] > S[:-2]) & (S[1:-1] >= S[2:]), S[1:-1], 0)
        return float(q[1 + heights.argmax()]) if heights.max() > 1.02 else None

    def _near_peak(self, q: np.ndarray) -> np.ndarray:
        return abs(q - (self._peak() or np.inf)) < 1

    def problems(self, q_max: float) -> list[str]:
        if found := super().problems(q_max):
            return found
        q = np.linspace(0, q_max, 8001)
        if (nc := self.interpolate(q)).max() >= 1:
            return [
                f"between its rows S(q) diverges near q = {q[nc.argmax()]:.2f} (add rows there)"
            ]
        return []

    def units_doubt(self) -> list[str]:
        if (peak := self._peak()) is None or PEAK_RANGE[0] <= peak <= PEAK_RANGE[1]:
            return []
        return [f"its main peak is at q = {peak:g}, not near 6: q may not be in inverse diameters"]

    def doubts(self, q_min: float, q_max: float) -> list[str]:
        found = super().doubts(q_min, q_max) + self.units_doubt()
        mean, swing = _tail(*self.arrays())
        if abs(mean - 1) > 0.004 + swing / 20:
            found.append(f"its tail tends to {mean:.3f} and not quite 1; check its normalization")
        return found


class DirectCorrelationTable(Table):
    """The direct correlation function between the tracer and the host."""

    symbol: ClassVar[str] = "c"
    limit: ClassVar[float] = 0.0


def _tail(q: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The level about which the upper half of a table oscillates, and the amplitude."""
    x = np.linspace(q[-1] / 2, q[-1], 400)
    y = np.interp(x, q, values)
    return float(np.average(y, weights=np.hanning(len(x)))), float(np.sqrt(2) * y.std())


def _scatter(q: np.ndarray, values: np.ndarray) -> float:
    """The noise of single rows, from sixth divided differences, which a smooth curve escapes."""
    if len(q) < 2 * MIN_ROWS:
        return 0.0
    x, y = sliding_window_view(q, 7), sliding_window_view(values, 7)
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(7)).prod(axis=2)
    residuals = (weights * y).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(abs(residuals)) / 0.6745)
