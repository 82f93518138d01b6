"""A tabulated S(q) or c(q): how its raw rows are screened and merged, and its interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.errors import InputError
from abpmct.results.findings import Finding, finding

#: Wave numbers that differ by less than this share are one, rounded in two ways.
ROUNDING = 2e-6
#: Rows are merged if their gap is below this share of the gaps to either side.
CROWDED = 0.1

MAX_ROWS = 20_000
#: This is the limit before the rows of one wave number are merged.
MAX_RAW_ROWS = 10 * MAX_ROWS
MIN_ROWS = 8
#: Where the main peak of S(q) lies for disks of diameter 1, from the gas to the glass.
PEAK_RANGE = (4.5, 8.0)


class RawRows:
    """The rows of a table as they were given, each with the place that messages name."""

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
            first = which.argmax()
            more = f" ({count} rows are like this)" if count > 1 else ""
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
            # The mean is taken about the first, so that exact repeats keep their digits.
            offsets = np.subtract(x, x[first][group], np.zeros(len(x)), where=x != x[first][group])
            return x[first] + np.bincount(group, offsets) / np.bincount(group)

        self.q, self.values, self.places = mean(self.q), mean(self.values), self.places[first]


def scatter(q: np.ndarray, values: np.ndarray) -> float:
    """Estimate the noise of single rows from sixth divided differences, small if it is smooth."""
    q, values = q[np.isfinite(values)], values[np.isfinite(values)]
    if len(q) < 16:
        return 0.0
    x, y = sliding_window_view(q, 7), sliding_window_view(values, 7)
    x = (x - x[:, :1]) / (x[:, -1:] - x[:, :1])
    weights = 1 / (x[:, :, None] - x[:, None, :] + np.eye(7)).prod(axis=2)
    residuals = (weights * y).sum(axis=1) / np.linalg.norm(weights, axis=1)
    return float(np.median(abs(residuals)) / 0.6745)


def frozen(values: Any) -> Any:
    """Convert an array of any shape to tuples, which can be hashed."""
    array = np.asarray(values, float)
    return tuple(array.tolist() if array.ndim == 1 else map(frozen, array))


def check_length(rows: int, limit: int) -> None:
    if rows > limit:
        raise InputError(f"the table has {rows} rows and the limit is {MAX_ROWS}; rebin it")


@dataclass(frozen=True)
class Curve:
    """Values at increasing wave numbers, which run along their last axis."""

    symbol: ClassVar[str]
    #: The limit at large q.
    limit: ClassVar[float]
    #: The values have the unit of a length to this power.
    dimension: ClassVar[int] = 0

    q: tuple[float, ...]
    values: tuple[Any, ...]

    @classmethod
    def tidy(
        cls, q: np.ndarray, values: np.ndarray, places: Sequence[str], diameter: float = 1.0
    ) -> RawRows:
        """Sort and screen raw rows. Messages name `places`; `diameter` is σ in the rows' unit."""
        rows = RawRows(q, values, places, cls.symbol)
        rows.leave_out(np.isnan(q) | np.isnan(values), "no_value")
        rows.refuse((rows.q < 0) | np.isinf(rows.q), "a wave number is finite and not negative")
        rows.sort()
        cls._screen(rows, diameter)
        rows.merge_crowded()
        check_length(len(rows.q), MAX_ROWS)
        if len(rows.q) < MIN_ROWS:
            raise InputError(f"the table has only {len(rows.q)} rows with values; give more")
        gaps = np.diff(rows.q)
        stray = np.r_[
            False, gaps > np.maximum(rows.q[:-1], max(10 / diameter, 3 * np.median(gaps)))
        ]
        rows.refuse(stray, "this is far beyond the other wave numbers; remove the row")
        return rows

    @classmethod
    def _screen(cls, rows: RawRows, diameter: float) -> None:
        rows.refuse(np.isinf(rows.values), "the value must be finite")
        rows.merge_repeats()

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.q), np.array(self.values)

    def converted(self, diameter: float) -> Self:
        """Convert to units of σ, from a unit of length in which σ is `diameter`."""
        q, values = self.arrays()
        return replace(
            self, q=frozen(q * diameter), values=frozen(values / diameter**self.dimension)
        )

    def smooth_form(self) -> np.ndarray:
        """Return the values in the form that is interpolated, which tends to 0."""
        return self.arrays()[1]

    def with_smooth_form(self, form: np.ndarray) -> Self:
        """Make the table of which this is the smooth form."""
        return replace(self, values=frozen(form))

    def interpolate(self, q: np.ndarray) -> np.ndarray:
        """Interpolate the smooth form by a cubic spline that is even in q, as S and c are."""
        x, y = np.array(self.q), self.smooth_form()
        mirrored = slice(None, 0 if x[0] == 0 else None, -1)
        x, y = np.r_[-x[mirrored], x], np.concatenate([y[..., mirrored], y], axis=-1)
        return scipy.interpolate.CubicSpline(x, y, axis=-1)(q)

    def unpadded(self) -> Self:
        """Drop last rows that repeat one value, if the rows before them still oscillate."""
        q, values = self.arrays()
        varying = np.flatnonzero((values != values[..., -1:]).reshape(-1, len(q)).any(axis=0))
        if len(varying) < MIN_ROWS:
            return self
        end = varying[-1] + 1
        before = values[..., :end][..., q[:end] > 0.85 * q[end - 1]]
        swing = abs(before - values[..., -1:]).max()
        # A table with few digits is constant by chance for some rows, or once it has decayed.
        digits = next((n for n in range(8) if np.allclose(before, before.round(n), 0, 1e-12)), 8)
        by_chance = swing * 10**digits < (12 if q[-1] > 1.2 * q[end] else 2000)
        if len(q) - end < 3 or swing < 0.003 or by_chance:
            return self
        return replace(self, q=self.q[:end], values=frozen(values[..., :end]))


class StructureFactorTable(Curve):
    """The static structure factor of a host of one size."""

    symbol: ClassVar[str] = "S"
    limit: ClassVar[float] = 1.0

    @classmethod
    def _screen(cls, rows: RawRows, diameter: float) -> None:
        if (rows.values[:3] == 0).sum() == 3 and _is_pair_distribution(rows.values):
            raise InputError(
                f"it is 0 up to {rows.q[(rows.values > 0).argmax()]:g} and peaks right after: "
                "is this g(r)? Give S(q) = 1 + 2π n ∫ r J0(q r) (g(r) − 1) dr, with n = 4φ/π"
            )
        # The bin around q = 0 holds about N, or 0 if the mean density was subtracted.
        rows.leave_out((rows.q == 0) & (rows.values == 0), "zero_bin")
        rows.refuse(
            rows.values <= 0,
            "a structure factor is positive; if the bin is empty, write nan or remove the row",
        )
        rows.merge_repeats()
        if len(rows.q) < MIN_ROWS:
            return
        following = sliding_window_view(rows.values[1:], 3).max(axis=1)
        low = rows.q[:-3] < min(1 / diameter, rows.q[-1] / 10)
        jumps = np.flatnonzero((rows.values[:-3] / 4 > following) & low)
        rows.leave_out(np.arange(len(rows.q)) <= jumps.max(initial=-1), "forward_peak")
        super()._screen(rows, diameter)
        logarithm = np.log(rows.values)
        neighbours = np.pad(logarithm, 1, "reflect")
        before, after = logarithm - neighbours[:-2], logarithm - neighbours[2:]
        spikes = (before * after > 0) & (np.minimum(abs(before), abs(after)) > np.log(4))
        spikes &= rows.q > max(1 / diameter, rows.q[0])
        rows.refuse(spikes, "this is far from both its neighbours: a misprint, or a Bragg peak?")

    def smooth_form(self) -> np.ndarray:
        """Return n c(q). It has no sharp peak, since c(r) is short-ranged."""
        return 1 - 1 / np.array(self.values)

    def with_smooth_form(self, form: np.ndarray) -> Self:
        return replace(self, values=frozen(1 / (1 - form)))

    def peak(self) -> float | None:
        """Find the q of the highest maximum, or None if there is no structure to speak of."""
        q, S = self.arrays()
        heights = np.where((S[1:-1] > S[:-2]) & (S[1:-1] >= S[2:]), S[1:-1], 0)
        return float(q[1 + heights.argmax()]) if heights.max() > 1.02 else None


def _is_pair_distribution(values: np.ndarray) -> bool:
    """Tell whether values that begin with zeros leap to their maximum, as g(r) does at contact."""
    core = int((values > 0).argmax())
    return bool(values.max() > 1 and values.argmax() < 2 * core)


class DirectCorrelationTable(Curve):
    """The direct correlation function between the tracer and a host of one size."""

    symbol: ClassVar[str] = "c"
    limit: ClassVar[float] = 0.0
    dimension: ClassVar[int] = 2


def _check_convention(S: np.ndarray) -> None:
    """Refuse partial structure factors S[α, β, q] that are written in another convention."""
    cross = S[~np.eye(len(S), dtype=bool)]
    if not len(cross):
        return
    if np.median(cross[:, S.shape[-1] // 2 :]) > 0.5:
        raise InputError(
            "the S_αβ of unlike species tend to 1, as in the convention of Faber and Ziman; give "
            "δ_αβ + √(x_α x_β) (S_αβ − 1), with the fractions x"
        )
    if ((given := S.any(axis=-1)) != given.T).any():
        raise InputError("S[α][β] is 0 where S[β][α] is not; give the same curve for both")


@dataclass(frozen=True)
class PartialTable(Curve):
    """S[α, β, q] between the sizes of a mixture, which tends to δ_αβ."""

    symbol: ClassVar[str] = "S"

    #: They are in rising order.
    diameters: tuple[float, ...]
    fractions: tuple[float, ...]

    @classmethod
    def of(cls, q: Any, S: Any, diameters: Any, fractions: Any) -> Self:
        """Make the table from species in any order. Those of one diameter are added up."""
        counts = {len(diameters), len(fractions), len(S), *map(len, S)}
        if len(counts) > 1 or {len(curve) for row in S for curve in row} != {len(q)}:
            raise InputError(
                "give S[α][β] for each pair of the diameters, with a value for each q, and one "
                "fraction for each diameter"
            )
        q, S, x = np.array(q, float), np.array(S, float), np.array(fractions, float)
        if len(q) < MIN_ROWS or q[0] < 0 or np.diff(q).min() <= 0:
            raise InputError(f"give at least {MIN_ROWS} wave numbers, in rising order from 0 on")
        _check_convention(S)
        sizes, index = np.unique(diameters, return_inverse=True)
        shares = np.bincount(index, x)
        adding = (index == np.arange(len(sizes))[:, None]) * np.sqrt(x / shares[:, None])
        S = np.einsum("ia,abq,jb->qij", adding, (S + S.swapaxes(0, 1)) / 2, adding)
        if (unstable := np.linalg.eigvalsh(S)[:, 0] <= 0).any():
            raise InputError(
                f"at q = {q[unstable.argmax()]:g} the matrix S_αβ is not positive definite; "
                "average more, or check that it tends to δ_αβ and not to the fractions"
            )
        return cls(frozen(q), frozen(np.moveaxis(S, 0, -1)), frozen(sizes), frozen(shares))

    def smooth_form(self) -> np.ndarray:
        """Return √(n_α n_β) c_αβ(q)."""
        S = np.moveaxis(np.array(self.values), -1, 0)
        return np.moveaxis(np.eye(len(self.diameters)) - np.linalg.inv(S), 0, -1)

    def with_smooth_form(self, form: np.ndarray) -> Self:
        S = np.linalg.inv(np.eye(len(form)) - np.moveaxis(form, -1, 0))
        return replace(self, values=frozen(np.moveaxis(S, 0, -1)))

    def total(self) -> StructureFactorTable:
        root = np.sqrt(self.fractions)
        return StructureFactorTable(self.q, frozen(root @ (root @ np.array(self.values))))
