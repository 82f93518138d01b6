"""Checks of a table against the job that uses it: why it is refused, and what is doubtful.

Some of them compare the table with the fluid of hard disks that fits it best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.model import Host, Species
from abpmct.results.findings import Finding, finding
from abpmct.results.variables import VARIABLES
from abpmct.structure.base import by_size, inverse_structure_factor
from abpmct.structure.baus_colot import DIVERGES_AT, direct_correlation
from abpmct.structure.fmt import closed_form
from abpmct.structure.partials import mixture_doubts, order_problems
from abpmct.structure.smoothing import errors, smoothed
from abpmct.structure.table import PEAK_RANGE, Curve, PartialTable, StructureFactorTable, scatter

#: The wave numbers that are compared, times the diameter. Lower ones are the first to be spoilt.
COMPARED, MOST_ROWS = (2.0, 16.0), 80
WIDEST_SPREAD = 0.4
#: The share of the variation of log S that a fit may leave.
UNEXPLAINED = 0.3
_SIZES, _SHARES = np.polynomial.legendre.leggauss(4)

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
#: What smoothing leaves of the noise matters from these errors of G(0) and of the times on.
MODULUS_ERROR, TIME_ERROR = 0.05, 0.02
#: The variables that depend on the tracer's c(q).
OF_THE_TRACER = [name for name, row in VARIABLES.items() if row.of_tracer]
#: The variables that depend on the memory kernels, as all but the structure factors do.
_DYNAMIC = ["collective", "partial", "shear_modulus", *OF_THE_TRACER]


class HardDiskFit(NamedTuple):
    """The fluid of hard disks whose S(q) fits a table best."""

    packing_fraction: float
    #: The mean diameter, in the table's unit of length.
    diameter: float
    #: The value to which the table would tend.
    level: float
    #: This is the rms difference in log S. The relative errors of the three above follow from it.
    misfit: float
    packing_fraction_error: float
    diameter_error: float
    level_error: float

    # The models and simulations of one fluid differ by up to 2% in each.
    def allows_diameter(self, diameter: float) -> bool:
        return abs(self.diameter / diameter - 1) < 0.04 + 4 * self.diameter_error

    def allows_level(self, level: float) -> bool:
        return abs(self.level / level - 1) < 0.03 + 4 * self.level_error + self.misfit

    def allows_packing_fraction(self, packing_fraction: float) -> bool:
        allowed = 0.03 + 4 * self.packing_fraction_error + self.misfit / 5
        return abs(self.packing_fraction / packing_fraction - 1) < allowed


def _spread_sizes(q: np.ndarray, packing_fraction: float, variance: float) -> np.ndarray:
    """Compute S(q) in FMT, for diameters that are uniform about 1."""
    diameters = 1 + np.sqrt(3 * variance) * _SIZES
    sizes = zip(diameters, _SHARES / 2, strict=True)
    host = Host(packing_fraction, tuple(Species(diameter=d, fraction=x) for d, x in sizes))
    inverse = inverse_structure_factor(closed_form(q, host, diameters), host.densities)
    root = np.sqrt(host.fractions)
    return np.linalg.solve(inverse, root[:, None])[..., 0] @ root


def _one_size(q: np.ndarray, packing_fraction: float, variance: float) -> np.ndarray:
    """Compute S(q) after Baus and Colot, which is closer to real disks and reaches further."""
    return 1 / (1 - 4 / np.pi * packing_fraction * direct_correlation(q, packing_fraction))


def _fit(
    family: Callable[..., np.ndarray], table: StructureFactorTable, diameter: float
) -> HardDiskFit | None:
    """Fit a family of S(q), starting from this diameter. None means that it explains too little."""
    q, S = table.arrays()
    rows = np.flatnonzero((q * diameter > COMPARED[0]) & (q * diameter < COMPARED[1]))
    rows = rows[:: 1 + len(rows) // MOST_ROWS]
    if len(rows) < 12:
        return None

    def residuals(x: np.ndarray) -> np.ndarray:
        # For a close fit this is the difference in log S, but it lets the family's S diverge.
        return np.arcsinh(S[rows] / (x[2] * family(q[rows] * diameter * x[1], x[0], x[3])) - 1)

    bounds = (1e-3, 0.7, 0.5, 0), (DIVERGES_AT, 1.4, 2, WIDEST_SPREAD**2)
    fit = scipy.optimize.least_squares(
        residuals, (0.5, 1, 1, 0.01), bounds=bounds, xtol=1e-4, ftol=1e-3, max_nfev=50
    )
    misfit = np.sqrt(np.mean(fit.fun**2))
    if not misfit < UNEXPLAINED * np.log(S[rows]).std():
        return None
    errors = misfit * np.sqrt(np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))[:3] / fit.x[:3]
    return HardDiskFit(fit.x[0], diameter * fit.x[1], fit.x[2], misfit, *errors)


@lru_cache(maxsize=16)
def hard_disk_fit(table: StructureFactorTable, diameter: float) -> HardDiskFit | None:
    """Fit hard disks to a table that is said to have this `diameter`. None means that none fit."""
    guesses, peak = [diameter], table.peak()
    if peak and not PEAK_RANGE[0] < peak * diameter < PEAK_RANGE[1]:
        guesses.append(6 / peak)
    fits = [
        _fit(family, table, guess) for guess in guesses for family in (_spread_sizes, _one_size)
    ]
    return min(filter(None, fits), key=lambda fit: fit.misfit, default=None)


@dataclass(frozen=True)
class TableCheck:
    """Checks a table for a job with this host and this cutoff `q_max`."""

    given: Curve
    host: Host
    q_max: float
    #: Whether a model takes over where the table ends.
    continued: bool

    @cached_property
    def whole(self) -> Curve:
        """This is the table without any padding that a model replaces."""
        return self.given.unpadded() if self.continued else self.given

    @cached_property
    def table(self) -> Curve:
        """This is the one curve that is checked: for a mixture, the total S(q)."""
        return self.whole.total() if isinstance(self.whole, PartialTable) else self.whole

    @cached_property
    def diameter(self) -> float:
        return self.host.mean_diameter

    @cached_property
    def _largest(self) -> float:
        return float(self.host.diameters.max())

    @cached_property
    def _smooth(self) -> Curve:
        return smoothed(self.whole, self._largest).table

    @cached_property
    def _fitted(self) -> HardDiskFit | None:
        one_size = isinstance(self.whole, StructureFactorTable)
        return hard_disk_fit(self.whole.unpadded(), self.diameter) if one_size else None

    @cached_property
    def _noise(self) -> float:
        q = np.array(self.table.q)
        used = (q > PEAK_RANGE[0] / self.diameter) & (q <= self.q_max)
        return scatter(q[used], self.table.smooth_form()[used])

    @property
    def _shortness(self) -> float:
        """This says by how many times the table falls short of the usual 40 inverse diameters."""
        diameter = self._fitted.diameter if self._fitted else self.diameter
        return max(1, 40 / (self.table.q[-1] * diameter))

    def problems(self) -> list[str]:
        """List the reasons for which the table is refused."""
        found = self._range_problems() + self._step_problems()
        level, swing = self._level()
        # Unlike S(q), c(q) has a part that does not oscillate, and falls as q^(−3).
        lingering = 1 if self.table.limit else min(self._shortness**2, 6)
        if abs(level - self.table.limit) > 0.02 + lingering * swing / 4:
            found.append(
                f"its tail tends to {round(level, 2):g}, not {self.table.limit:g} (check that it "
                f"is {self.table.symbol}(q), and its normalization)"
            )
        if not found and isinstance(self.whole, PartialTable):
            found = order_problems(self.whole, self.host.packing_fraction)
        if not found:
            return self._divergence()
        return found + [one.message for one in self._unit_doubts() + self._padding_doubts()]

    def doubts(self, q_min: float) -> list[Finding]:
        """Find the doubts of a job that reports wave numbers from `q_min` on."""
        q, found = np.array(self.table.q), []
        if q[0] > min(LOW_Q / self.diameter, q_min) + SAME_Q / min(self.diameter, 1):
            found.append(finding("table_begins_late", q=q[0]))
        widest = np.diff(q)[q[:-1] < self.q_max].max(initial=0)
        if widest > 1.1 * (step := STEP / self._largest):
            found.append(finding("table_coarse", widest=widest, step=step))
        found += self._end_doubts() + self._padding_doubts()
        if (noise := self._noise) > NOISE:
            found.append(finding("table_noisy", noise=noise))
        if isinstance(self.whole, PartialTable):
            found += mixture_doubts(self.whole, self.host.packing_fraction)
        return found + self._level_doubts() + self._unit_doubts() + self._density_doubts()

    def noise_doubts(self, viscosity: float) -> list[Finding]:
        """Find where the noise still matters after smoothing, in a host of this viscosity."""
        (modulus, kernel), found = errors(self.whole, self._largest, self.q_max), []
        # Towards the glass the times magnify an error of the kernel. This is fitted to solves.
        slowdown = 1 + 10 * viscosity * self.diameter**2 / self.host.diffusion_time
        error, concerned = 2 * (slowdown**0.5 - 1) * kernel, _DYNAMIC
        if self.table.limit != 1:
            error, concerned = kernel, OF_THE_TRACER
        elif modulus > MODULUS_ERROR:
            found = [finding("table_noise_left", "shear_modulus", cause="modulus", error=modulus)]
        if error == np.inf:
            found.append(finding("table_noise_left", *concerned, cause="glass"))
        elif error > TIME_ERROR:
            concerned = [name for name in concerned if name != "state"]
            found.append(finding("table_noise_left", *concerned, cause="times", error=error))
        return found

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
        at_peak = abs((q[1:] + q[:-1]) / 2 - (peak or np.inf)) * self.diameter < 1
        step = min(STEP / self.diameter, LARGEST_DISKS_STEP / self._largest)
        peak_step = min(PEAK_STEP / min(self.diameter, 1), step)
        excess = np.where(q[:-1] < self.q_max, np.diff(q) / np.where(at_peak, peak_step, step), 0)
        if excess[worst := excess.argmax()] <= 1:
            return []
        where = "for the main peak " if at_peak[worst] else ""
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
        C = np.moveaxis(np.array(self._smooth.interpolate(q), ndmin=3), -1, 0)
        if (largest := np.linalg.eigvalsh(C)[:, -1]).max() < 1:
            return []
        return [
            f"between its rows S(q) diverges near q = {q[largest.argmax()]:.2f} (add rows there "
            "if they are few, or use wider bins if they are noisy)"
        ]

    def _level(self) -> tuple[float, float]:
        """Find the value about which the upper half of the table oscillates, and the amplitude."""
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
            if not 1.3 < shortness < 3 or self._fitted is None or self._fitted.allows_level(1):
                return []
            level = self._fitted.level
        return [finding("table_normalization", level=level)]

    def _end_doubts(self) -> list[Finding]:
        end, found = self.table.q[-1], []
        if self.continued:
            return self._tail_doubts() if end < self.q_max - SAME_Q else []
        if end < self.q_max - SAME_Q:
            found.append(finding("table_extrapolated", q=end, q_max=self.q_max))
        if max(end, self.q_max) * max(self.diameter, min(self._largest, 1)) < USUAL_Q_MAX:
            found.append(finding("table_low_cutoff", *_DYNAMIC, q=end, q_max=self.q_max))
        return found

    def _tail_doubts(self) -> list[Finding]:
        """Compare the last period with that of hard disks, loosely: FMT's is a third too weak."""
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
        """Find where an oscillation as strong as that of equal hard disks suddenly dies."""
        if not isinstance(self.whole, StructureFactorTable):
            return np.inf
        rows, nc, steps = np.array(self.whole.q), self.whole.smooth_form(), 32  # A period has 32.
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
        if fit := self._fitted:
            if fit.allows_diameter(self.diameter):
                return []
            return [finding("table_other_diameter", ratio=fit.diameter / self.diameter)]
        peak, S = self.whole.peak(), self.whole.values
        at_contact = S[0] == max(S) > 1.1 and self.table.q[0] > 10 * np.diff(self.table.q[:2])[0]
        found = [finding("table_like_pair_distribution")] if at_contact else []
        if peak is None or PEAK_RANGE[0] <= peak * self.diameter <= PEAK_RANGE[1]:
            return found
        if S[self.whole.q.index(peak)] < 1 + 5 * self._noise:
            return found
        return [*found, finding("table_peak_misplaced", q=peak, usual=6 / self.diameter)]

    def _density_doubts(self) -> list[Finding]:
        fit, given = self._fitted, self.host.packing_fraction
        if fit is None or fit.allows_packing_fraction(given):
            return []
        # A number density n that was given as the packing fraction is a common mistake.
        converted = np.pi / 4 * given
        remedy = "number_density" if fit.allows_packing_fraction(converted) else "check"
        numbers: Any = {"fitted": fit.packing_fraction, "given": given, "converted": converted}
        return [finding("table_other_density", remedy=remedy, **numbers)]
