"""A tabulated S(q) or c(q): how it is made of raw rows, and its interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.errors import InputError
from abpmct.structure.rows import Rows

MAX_ROWS = 20_000
#: Before those of one wave number are merged.
MAX_RAW_ROWS = 10 * MAX_ROWS
MIN_ROWS = 8
#: Where the main peak of S(q) lies for disks of diameter 1, from the gas to the glass.
PEAK_RANGE = (4.5, 8.0)


def frozen(values: Any) -> Any:
    """An array of any shape as tuples, which can be hashed."""
    array = np.asarray(values, float)
    return tuple(array.tolist() if array.ndim == 1 else map(frozen, array))


def check_length(rows: int, limit: int) -> None:
    if rows > limit:
        raise InputError(f"the table has {rows} rows and the limit is {MAX_ROWS}; rebin it")


@dataclass(frozen=True)
class Table:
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
    ) -> Rows:
        """Raw rows in order. `places` are named in messages; `diameter` is σ in the rows' unit."""
        rows = Rows(q, values, places, cls.symbol)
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
    def _screen(cls, rows: Rows, diameter: float) -> None:
        rows.refuse(np.isinf(rows.values), "the value must be finite")
        rows.merge_repeats()

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.q), np.array(self.values)

    def converted(self, diameter: float) -> Self:
        """From a unit of length in which σ is `diameter`, to σ."""
        q, values = self.arrays()
        return replace(
            self, q=frozen(q * diameter), values=frozen(values / diameter**self.dimension)
        )

    def smooth_form(self) -> np.ndarray:
        """The values in the form that is interpolated. It tends to 0."""
        return self.arrays()[1]

    def interpolate(self, q: np.ndarray) -> np.ndarray:
        """A cubic spline. It is even in q, as S and c are, which carries it on to q = 0."""
        x, y = np.array(self.q), self.smooth_form()
        mirrored = slice(None, 0 if x[0] == 0 else None, -1)
        x, y = np.r_[-x[mirrored], x], np.concatenate([y[..., mirrored], y], axis=-1)
        return scipy.interpolate.CubicSpline(x, y, axis=-1)(q)

    def unpadded(self) -> Self:
        """Without last rows that repeat one value, where the rows before them still oscillate."""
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


class StructureFactorTable(Table):
    """The static structure factor of a host of one size."""

    symbol: ClassVar[str] = "S"
    limit: ClassVar[float] = 1.0

    @classmethod
    def _screen(cls, rows: Rows, diameter: float) -> None:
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
        """n c(q). It has no sharp peak, since c(r) is short-ranged."""
        return 1 - 1 / np.array(self.values)

    def peak(self) -> float | None:
        """The position of the highest maximum; None if there is no structure to speak of."""
        q, S = self.arrays()
        heights = np.where((S[1:-1] > S[:-2]) & (S[1:-1] >= S[2:]), S[1:-1], 0)
        return float(q[1 + heights.argmax()]) if heights.max() > 1.02 else None


def _is_pair_distribution(values: np.ndarray) -> bool:
    """Whether values that begin with zeros leap to their maximum, as g(r) does at contact."""
    core = int((values > 0).argmax())
    return bool(values.max() > 1 and values.argmax() < 2 * core)


class DirectCorrelationTable(Table):
    """The direct correlation function between the tracer and a host of one size."""

    symbol: ClassVar[str] = "c"
    limit: ClassVar[float] = 0.0
    dimension: ClassVar[int] = 2


@dataclass(frozen=True)
class PartialTable(Table):
    """S[α, β, q] between the sizes of a mixture, which tends to δ_αβ."""

    symbol: ClassVar[str] = "S"

    #: Rising.
    diameters: tuple[float, ...]
    fractions: tuple[float, ...]

    @classmethod
    def of(cls, q: Any, S: Any, diameters: Any, fractions: Any) -> Self:
        """From species in any order. Those of one diameter are added up."""
        counts = {len(diameters), len(fractions), len(S), *map(len, S)}
        if len(counts) > 1 or {len(curve) for row in S for curve in row} != {len(q)}:
            raise InputError(
                "give S[α][β] for each pair of the diameters, with a value for each q, and one "
                "fraction for each diameter"
            )
        q, S, x = np.array(q, float), np.array(S, float), np.array(fractions, float)
        if len(q) < MIN_ROWS or q[0] < 0 or np.diff(q).min() <= 0:
            raise InputError(f"give at least {MIN_ROWS} wave numbers, in rising order from 0 on")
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
        """√(n_α n_β) c_αβ(q)."""
        S = np.moveaxis(np.array(self.values), -1, 0)
        return np.moveaxis(np.eye(len(self.diameters)) - np.linalg.inv(S), 0, -1)

    def total(self) -> StructureFactorTable:
        root = np.sqrt(self.fractions)
        return StructureFactorTable(self.q, frozen(root @ (root @ np.array(self.values))))
