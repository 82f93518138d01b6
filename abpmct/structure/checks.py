"""What is wrong with a table for a certain use, and what is doubtful."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.model import Host
from abpmct.results.findings import Finding, finding
from abpmct.results.variables import VARIABLES
from abpmct.structure.base import by_size
from abpmct.structure.fmt import closed_form
from abpmct.structure.resemblance import Resemblance, resemblance
from abpmct.structure.rows import scatter
from abpmct.structure.table import PEAK_RANGE, PartialTable, StructureFactorTable, Table

# Wave numbers here are for the diameter 1.
#: The widest steps in q that resolve the main peak, and the oscillation of period 2π elsewhere.
PEAK_STEP, STEP = 0.55, 1.6
#: The largest disks of a mixture may have wider ones with a warning, short of aliasing at π.
LARGEST_DISKS_STEP = 2.6
#: Up to this q a table may be continued to 0 without a warning.
LOW_Q = 0.5
#: A box's wave vectors miss the q that they stand for by about this much.
SAME_Q = 0.01
#: A model can go on from here, beyond the main peak and the dip after it.
SHORTEST = 9.0
#: The cutoff of the paper, with which tables that end just short of it can do.
USUAL_Q_MAX = 39.0
NOISE = 0.01
#: The variables that depend on the tracer's c(q).
OF_THE_TRACER = [name for name, row in VARIABLES.items() if row.of_tracer]
#: The variables that depend on the memory kernels, as all but the structure factors do.
_DYNAMIC = ["collective", "partial", "shear_modulus", *OF_THE_TRACER]


@dataclass(frozen=True)
class Use:
    """A table in a job for this host that cuts off at `q_max`."""

    given: Table
    host: Host
    q_max: float
    #: Whether a model takes over where the table ends.
    continued: bool

    @cached_property
    def whole(self) -> Table:
        """The rows that count."""
        return self.given.unpadded() if self.continued else self.given

    @cached_property
    def table(self) -> Table:
        """One curve that stands for the table."""
        return self.whole.total() if isinstance(self.whole, PartialTable) else self.whole

    @cached_property
    def diameter(self) -> float:
        return float(self.host.fractions @ self.host.diameters)

    @cached_property
    def _like(self) -> Resemblance | None:
        one_size = isinstance(self.whole, StructureFactorTable)
        return resemblance(self.whole.unpadded(), self.diameter) if one_size else None

    @cached_property
    def _noise(self) -> float:
        q = np.array(self.table.q)
        used = (q > PEAK_RANGE[0] / self.diameter) & (q <= self.q_max)
        return scatter(q[used], self.table.smooth_form()[used])

    @property
    def _shortness(self) -> float:
        """By how many times the table falls short of the usual 40 inverse diameters."""
        diameter = self._like.diameter if self._like else self.diameter
        return max(1, 40 / (self.table.q[-1] * diameter))

    def problems(self) -> list[str]:
        """Why the table cannot serve."""
        found = self._range_problems() + self._step_problems()
        level, swing = self._level()
        # Unlike S(q), c(q) has a part that does not oscillate, and falls as q^(−3).
        lingering = 1 if self.table.limit else min(self._shortness**2, 6)
        if abs(level - self.table.limit) > 0.02 + lingering * swing / 4:
            found.append(
                f"its tail tends to {round(level, 2):g}, not {self.table.limit:g} (check that it "
                f"is {self.table.symbol}(q), and its normalization)"
            )
        if not found:
            return self._divergence()
        return found + [one.message for one in self._unit_doubts() + self._padding_doubts()]

    def doubts(self, q_min: float) -> list[Finding]:
        """Warnings for a job that reports wave numbers from `q_min` on."""
        q, found = np.array(self.table.q), []
        if q[0] > min(LOW_Q / self.diameter, q_min) + SAME_Q:
            found.append(finding("table_begins_late", q=q[0]))
        widest = np.diff(q)[q[:-1] < self.q_max].max(initial=0)
        if widest > 1.1 * (step := STEP / self.host.diameters.max()):
            found.append(finding("table_coarse", widest=widest, step=step))
        found += self._end_doubts() + self._padding_doubts()
        if (noise := self._noise) > NOISE:
            found.append(finding("table_noisy", noise=noise))
        return found + self._level_doubts() + self._unit_doubts() + self._density_doubts()

    def _range_problems(self) -> list[str]:
        q, found = self.table.q, []
        if self.q_max > q[-1] + 1.001 * min(q[-1] - q[-2], PEAK_STEP):
            if not self.continued:
                found.append(
                    f"it ends at q = {q[-1]:g}, below q_max = {self.q_max:g} (set "
                    'structure.tail = "mhnc" to go on with that model; a lower numerics.q_max '
                    "changes the theory, and padding spoils it)"
                )
            elif q[-1] * self.diameter < SHORTEST:
                found.append(
                    f"it ends at q = {q[-1]:g}, too early to be continued (it must reach "
                    f"{SHORTEST / self.diameter:.3g}, beyond the main peak)"
                )
        if q[0] * self.diameter > STEP and q[0] > LOW_Q + SAME_Q:
            found.append(f"it begins only at q = {q[0]:g} (begin at {LOW_Q} or below)")
        return found

    def _step_problems(self) -> list[str]:
        q = np.array(self.table.q)
        peak = self.table.peak() if isinstance(self.table, StructureFactorTable) else None
        at_peak = abs((q[1:] + q[:-1]) / 2 - (peak or np.inf)) < 1
        step = min(STEP / self.diameter, LARGEST_DISKS_STEP / self.host.diameters.max())
        peak_step = min(PEAK_STEP / min(self.diameter, 1), step)
        excess = np.where(q[:-1] < self.q_max, np.diff(q) / np.where(at_peak, peak_step, step), 0)
        if excess[worst := excess.argmax()] <= 1:
            return []
        where = "for the main peak " * bool(at_peak[worst])
        return [
            f"it is too coarse {where}between q = {q[worst]:g} and {q[worst + 1]:g} (use steps of "
            f"at most {peak_step / 1.1:.2g} near the main peak of S(q), and {step / 1.06:.2g} "
            "elsewhere)"
        ]

    def _divergence(self) -> list[str]:
        if self.table.limit != 1:
            return []
        end = min(self.q_max, self.table.q[-1]) if self.continued else self.q_max
        q = np.linspace(0, end, 8001)
        C = np.moveaxis(np.array(self.whole.interpolate(q), ndmin=3), -1, 0)
        if (largest := np.linalg.eigvalsh(C)[:, -1]).max() < 1:
            return []
        return [
            f"between its rows S(q) diverges near q = {q[largest.argmax()]:.2f} (add rows there "
            "if they are few, or use wider bins if they are noisy)"
        ]

    def _level(self) -> tuple[float, float]:
        """The value about which the upper half of the table oscillates, and the amplitude."""
        q, values = self.table.arrays()
        period = min(2 * np.pi / self.diameter, q[-1] * 0.6)
        periods = q[-1] / 2 / period
        # A short table is averaged over its last period, weighted against the decay as q^(−3/2).
        x = np.linspace(q[-1] / 2 if periods >= 2 else q[-1] - period, q[-1], 400)
        y = np.interp(x, q, values)
        weights = np.hanning(len(x)) if periods >= 2 else x**1.5
        return float(np.average(y, weights=weights)), float(np.sqrt(2) * y.std())

    def _level_doubts(self) -> list[Finding]:
        if self.table.limit != 1:
            return []
        # The shorter the table, the more of the oscillation is left in its mean.
        (level, swing), shortness = self._level(), self._shortness
        by_chance = 5 * self._noise / np.sqrt(len(self.table.q) / 2)
        if abs(level - 1) <= 0.004 + by_chance + swing * min(0.05 * shortness**2, 0.2):
            # The fit sees through the oscillation, if the table has the second peak.
            if not 1.3 < shortness < 3 or self._like is None or self._like.allows_level(1):
                return []
            level = self._like.level
        return [finding("table_normalization", level=level)]

    def _end_doubts(self) -> list[Finding]:
        end, found = self.table.q[-1], []
        if self.continued:
            return self._tail_doubts() if end < self.q_max - SAME_Q else []
        if end < self.q_max - SAME_Q:
            found.append(finding("table_extrapolated", q=end, q_max=self.q_max))
        if max(end, self.q_max) * max(self.diameter, 1) < USUAL_Q_MAX:
            found.append(finding("table_low_cutoff", *_DYNAMIC, q=end, q_max=self.q_max))
        return found

    def _tail_doubts(self) -> list[Finding]:
        """Whether the last period is at all like that of hard disks. FMT's is a third too weak."""
        if self.table.limit != 1:
            return []
        end, sizes = self.table.q[-1], by_size(self.host)[0]
        q = np.linspace(max(end - 2 * np.pi / self.diameter, end / 2), end, 100)
        root = np.sqrt(sizes.densities)
        expected = np.outer(root, root)[:, :, None] * closed_form(q, sizes, sizes.diameters)
        strength = np.vdot(expected, self.whole.interpolate(q)) / np.vdot(expected, expected)
        if 0.6 < strength < 2.5 or abs(expected).max() < NOISE:
            return []
        return [finding("table_unlike_tail", q=end)]

    def _padding_doubts(self) -> list[Finding]:
        constant = self.given.unpadded().q[-1]
        constant = constant if constant < self.given.q[-1] else np.inf
        if (end := min(self._collapse(), np.inf if self.continued else constant)) >= self.q_max:
            if constant >= self.q_max:
                return []
            return [finding("table_padding_replaced", q=constant)]
        end = constant if constant < end + np.pi / self.diameter else end
        return [finding("table_padded", q=end)]

    def _collapse(self) -> float:
        """Where an oscillation that was as strong as that of equal hard disks suddenly dies."""
        if not isinstance(self.whole, StructureFactorTable):
            return np.inf
        rows, nc, steps = np.array(self.whole.q), self.whole.smooth_form(), 32  # steps in a period
        end = min(rows[-1], self.q_max + 7) * self.diameter
        q = np.arange(SHORTEST, end, 2 * np.pi / steps) / self.diameter
        if len(q) <= 2 * steps:
            return np.inf
        hard = closed_form(q, self.host, self.host.diameters)[0, 0] * self.host.densities.sum()
        found, expected = (
            sliding_window_view(x, steps).std(axis=1) for x in (np.interp(q, rows, nc), hard)
        )
        # Several sizes make beats, so it must have been strong all along, and never come back.
        before = np.minimum.accumulate(found / expected)[:-steps]
        after = np.maximum.accumulate((found / expected)[::-1])[::-1][steps:]
        clear = expected[steps:] > 3 * max(self._noise, 0.002)
        sudden = clear & (before > 0.8) & (after < 0.25 * before)
        return round(q[steps + sudden.argmax()]) if sudden.any() else np.inf

    def _unit_doubts(self) -> list[Finding]:
        if not isinstance(self.whole, StructureFactorTable):
            return []
        if like := self._like:
            if like.allows_diameter(self.diameter):
                return []
            return [finding("table_other_diameter", ratio=like.diameter / self.diameter)]
        peak, S = self.whole.peak(), self.whole.values
        at_contact = S[0] == max(S) > 1.1 and self.table.q[0] > 10 * np.diff(self.table.q[:2])[0]
        found = [finding("table_like_pair_distribution")] if at_contact else []
        if peak is None or PEAK_RANGE[0] <= peak * self.diameter <= PEAK_RANGE[1]:
            return found
        if S[self.whole.q.index(peak)] < 1 + 5 * self._noise:
            return found
        return [*found, finding("table_peak_misplaced", q=peak, usual=6 / self.diameter)]

    def _density_doubts(self) -> list[Finding]:
        like, given = self._like, self.host.packing_fraction
        if like is None or like.allows_packing_fraction(given):
            return []
        # A number density n that was given as the packing fraction is a common mistake.
        converted = np.pi / 4 * given
        remedy = "number_density" if like.allows_packing_fraction(converted) else "check"
        numbers: Any = {"fitted": like.packing_fraction, "given": given, "converted": converted}
        return [finding("table_other_density", remedy=remedy, **numbers)]
