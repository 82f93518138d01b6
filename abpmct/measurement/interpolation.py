"""The time between two lags at which a correlator falls to 1/e, and how well that is known."""

import numpy as np

#: Under this share of its start, a correlator's logarithm is taken to be noise.
_FLOOR = 0.01
_BISECTIONS = 12


def crossing(t: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first time at which each curve, along the last axis, falls to 1/e, and its error.

    The curves start at 1. Cubics through four lags are drawn on three scales: ln F against t is
    straight for diffusion, ln(−ln F) against ln t for a stretched exponential, and F itself suits
    swimmers, whose correlator goes through zero. Each counts by how little its further lags have
    changed it. The time is NaN where a curve has not fallen so far.
    """
    after = (curves <= 1 / np.e).argmax(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        decay = -np.log(np.where(curves > _FLOOR, curves, np.nan))
        taus = np.array(
            [
                _roots(*_around(after, t, curves - 1 / np.e, first=0)),
                _roots(*_around(after, t, 1 - decay, first=0)),
                np.exp(_roots(*_around(after, np.log(t), -np.log(decay), first=1))),
            ]
        )
        line, parabola, cubic = np.moveaxis(taus, 1, 0)
        tau = np.where(np.isnan(cubic), np.where(np.isnan(parabola), line, parabola), cubic)
        # The last change alone may vanish by chance. A mere line is judged by the first scale.
        change = parabola - line
        change = np.where(np.isnan(cubic), change, np.hypot(change / 2, cubic - parabola))
        rival = np.where(np.isnan(tau[1]), t[after - 1], tau[1])
        change = np.where(np.isnan(change), tau - np.array([rival, tau[0], tau[0]]), change)
        precision = np.nan_to_num(1 / (change**2 + (1e-12 * tau) ** 2))
        total, tau = precision.sum(axis=0), np.nan_to_num(tau)
        mean = (precision * tau).sum(axis=0) / total
        error = np.sqrt((1 + (precision * (tau - mean) ** 2).sum(axis=0)) / total)
    return np.where(after > 0, mean, np.nan), np.where(after > 0, error, np.nan)


def _around(
    after: np.ndarray, x: np.ndarray, heights: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    """The points before and at the index `after`, and the two nearest others from `first` on."""
    after = after[..., None]
    lags = after + np.where(after > first + 1, [-1, 0, -2, 1], [-1, 0, 1, 2])
    chosen = np.take_along_axis(heights, lags.clip(0, len(x) - 1), -1)
    return x.take(lags, mode="clip"), np.where((lags >= first) & (lags < len(x)), chosen, np.nan)


def _roots(times: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The roots of the polynomials through the first two, three and four of these points.

    The first height is positive and the second is not, so there is a root between their times.
    """
    differences = np.moveaxis(heights, -1, 0).copy()
    x = np.moveaxis(times, -1, 0)
    for order in range(1, 4):
        rise = differences[order:] - differences[order - 1 : -1]
        differences[order:] = rise / (x[order:] - x[:-order])
    start, slope, bend, twist = differences
    zero = np.zeros_like(bend)
    bend, twist = np.array([zero, bend, bend]), np.array([zero, zero, twist])

    def height(at: np.ndarray) -> np.ndarray:
        return start + (at - x[0]) * (slope + (at - x[1]) * (bend + (at - x[2]) * twist))

    low, high = x[0], x[1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        above = height(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return low + (high - low) * height(low) / (height(low) - height(high))
