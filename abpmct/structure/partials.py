"""Which mixture a table of partial structure factors describes, told from its values alone.

c_αα(q) oscillates with the period 2π/d_α, and n_α c_αα is proportional to the species' density.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy

from abpmct.model import Host, Species
from abpmct.results.findings import Finding, finding
from abpmct.structure.fmt import closed_form
from abpmct.structure.table import PartialTable

#: The wave numbers that are compared, and the bins in which they are averaged, times the mean
#: diameter. Smoothing would draw the oscillation of a rare species towards a smaller diameter.
COMPARED, BIN = (1.5, 25.0), 0.3
#: Hard disks explain a curve that has this correlation with theirs.
EXPLAINED = 0.8
#: Models and simulations of one mixture differ by less than these, relatively.
SAME_DIAMETER, SAME_FRACTION, SAME_DENSITY = 0.05, 0.15, 0.08


def _mixture(packing_fraction: float, diameters: np.ndarray, fractions: np.ndarray) -> Host:
    pairs = zip(diameters, fractions / fractions.sum(), strict=True)
    return Host(packing_fraction, tuple(Species(diameter=d, fraction=x) for d, x in pairs))


def _hard_disks(q: np.ndarray, host: Host) -> np.ndarray:
    """Compute n_α c_αα as (α, q)."""
    return np.einsum("aaq->aq", closed_form(q, host, host.diameters)) * host.densities[:, None]


def _compared(table: PartialTable) -> tuple[np.ndarray, np.ndarray]:
    """Average the rows that are compared in bins, and give their q and n_α c_αα."""
    q = np.array(table.q)
    qd = q * np.dot(table.fractions, table.diameters)
    rows = np.flatnonzero((qd > COMPARED[0]) & (qd < COMPARED[1]))
    _, bins, counts = np.unique(qd[rows] // BIN, return_inverse=True, return_counts=True)
    columns = np.vstack([q, np.einsum("aaq->aq", table.smooth_form())])[:, rows]
    means = np.array([np.bincount(bins, column) / counts for column in columns])
    return means[0], means[1:]


@lru_cache(maxsize=8)
def seen_diameters(table: PartialTable, packing_fraction: float) -> np.ndarray:
    """Read each species' diameter from its oscillation. It is NaN where hard disks do not fit."""
    (q, curves), given = _compared(table), np.array(table.diameters)
    if len(q) < 12:
        return np.full(len(given), np.nan)
    host = _mixture(packing_fraction, given, np.array(table.fractions))
    trials = np.geomspace(given.min() / 2.2, given.max() * 2.2, 400)
    trials = trials[trials * np.median(np.diff(q)) < np.pi]  # Larger ones have aliases.
    # The weight makes all periods count alike, since c falls as q^(−3/2).
    weight = q**1.5 * np.sqrt(np.gradient(q))
    correlations = np.zeros((len(trials) + 1, len(given)))
    for row, d in enumerate(trials):
        with_trial = _mixture(packing_fraction, np.r_[given, d], np.r_[host.fractions, 0])
        model = weight * closed_form(q, with_trial, np.array([d]))[0, -1]
        correlations[row] = weight * curves @ model / np.linalg.norm(model)
    clear = correlations.max(axis=0) > EXPLAINED * np.linalg.norm(weight * curves, axis=1)
    return np.where(clear, np.append(trials, np.nan)[correlations.argmax(axis=0)], np.nan)


def order_problems(table: PartialTable, packing_fraction: float) -> list[str]:
    """Refuse a table in which a species oscillates as another of its diameters should."""
    given, seen = np.array(table.diameters), seen_diameters(table, packing_fraction)
    known = np.flatnonzero(np.isfinite(seen))
    misfit = abs(np.log(seen[known, None] / given))
    best = misfit[scipy.optimize.linear_sum_assignment(misfit)]
    own = misfit[range(len(known)), known]
    if not len(known) or best.max() > SAME_DIAMETER or own.sum() < 2 * best.sum() + 0.03:
        return []
    pairs = [f"{seen[a]:.3g} where {given[a]:.3g} is given" for a in known[own > best]]
    return [
        "its species are in another order than its diameters: S_αα oscillates as for a diameter "
        f"of {', and of '.join(pairs)} (put diameters and fractions in the order of the rows of S)"
    ]


def mixture_doubts(table: PartialTable, packing_fraction: float) -> Iterator[Finding]:
    """Compare the diameters, fractions and density that are given with those of the values."""
    given, seen = np.array(table.diameters), seen_diameters(table, packing_fraction)
    if (off := abs(np.log(seen / given)) > SAME_DIAMETER).any():
        yield finding(
            "table_other_mixture",
            cause="diameters",
            seen=_rounded(seen[off]),
            given=_rounded(given[off]),
        )
        return
    if np.isnan(seen).all():
        return
    (q, curves), fractions = _compared(table), np.array(table.fractions)

    def mixture(x: np.ndarray) -> Host:
        return _mixture(x[0], given, fractions * np.exp(np.r_[0, x[1:]]))

    def residuals(x: np.ndarray) -> np.ndarray:
        # The models agree on the core at small q, and not on the oscillation beyond.
        difference = (_hard_disks(q, mixture(x)) - curves) / (1 - np.minimum(curves, 0))
        return difference[np.outer(given, q) < 3.5]

    start, free = np.r_[packing_fraction, np.zeros(len(given) - 1)], np.full(len(given) - 1, 5.0)
    if (np.outer(given, q) < 3.5).sum(axis=1).min() < 2:
        return
    fit = scipy.optimize.least_squares(residuals, start, bounds=(np.r_[0, -free], np.r_[1, free]))
    errors = np.sqrt(np.mean(fit.fun**2) * np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)))
    fitted = mixture(fit.x)
    if (abs(fit.x[1:]) > SAME_FRACTION + 4 * errors[1:]).any():
        yield finding(
            "table_other_mixture",
            cause="fractions",
            seen=_rounded(fitted.fractions),
            given=_rounded(fractions),
        )
    elif abs(fit.x[0] - packing_fraction) > SAME_DENSITY * packing_fraction + 4 * errors[0]:
        yield finding(
            "table_other_density", remedy="check", fitted=fit.x[0], given=packing_fraction
        )


def _rounded(values: np.ndarray) -> list[float]:
    return [float(f"{value:.3g}") for value in values]
