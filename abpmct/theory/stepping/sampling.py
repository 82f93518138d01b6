"""Reading a block of equal steps: its values at a result's times, its zeros and its error."""

from typing import NamedTuple

import numpy as np

from abpmct.runtime.compiling import jit
from abpmct.theory.stepping.stepper import Stepper


class Segment(NamedTuple):
    """A piece of a solution: a block's new nodes from the index `new` on, and a few before."""

    times: np.ndarray
    correlator: np.ndarray
    U: np.ndarray
    new: int

    @classmethod
    def of(cls, stepper: Stepper, first_block: bool, last: int) -> "Segment":
        start = 0 if first_block else stepper.half - 3
        nodes, times = slice(start, last + 1), stepper.step * np.arange(start, last + 1)
        new = stepper.half + 1 - start
        return cls(times, stepper.correlator[nodes], stepper.U.value[nodes], new)

    @property
    def step(self) -> float:
        return self.times[1] - self.times[0]

    def integral(self, values: np.ndarray) -> float:
        """Integrate values at these nodes over the time that no earlier segment has covered."""
        values = values[self.new - 1 if self.times[0] else 0 :]
        return self.step * float(values.sum() - (values[0] + values[-1]) / 2)


class TimeSeries:
    """A function at the times `t`, filled in block by block. What is not known is NaN."""

    def __init__(self, t: np.ndarray, shape: tuple[int, ...] = ()) -> None:
        self.t, self.values, self._known = t, np.full((len(t), *shape), np.nan), 0

    def take(self, segment: Segment, values: np.ndarray) -> None:
        start, self._known = self._known, int(self.t.searchsorted(segment.times[-1], "right"))
        if self._known > start and values.size:
            positions = (self.t[start : self._known] - segment.times[0]) / segment.step
            out = self.values[start : self._known].reshape(len(positions), -1)
            _cubic(np.ascontiguousarray(values).reshape(len(values), -1), positions, out)

    def continue_with(self, value: np.ndarray | float, slope: float = 0, since: float = 0) -> None:
        """Fill the remaining times with a constant, or a straight line through t = `since`."""
        self.values[self._known :] = value
        if slope:
            self.values[self._known :] += slope * (self.t[self._known :] - since)

    def withhold(self, since: np.ndarray | float) -> None:
        """Blank the times from `since` on, which may differ along the last axis."""
        late = self.t.reshape(-1, *[1] * (self.values.ndim - 1)) >= since
        self.values[np.broadcast_to(late, self.values.shape)] = np.nan


@jit
def _cubic(values: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Interpolate equally spaced values by the cubic through the four nearest."""
    for n in range(len(positions)):
        i = max(min(int(positions[n]) - 1, len(values) - 4), 0)
        a = positions[n] - i
        b, c, d = a - 1, a - 2, a - 3
        w0, w1, w2, w3 = -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6
        for x in range(out.shape[1]):
            early = w0 * values[i, x] + w1 * values[i + 1, x]
            out[n, x] = early + w2 * values[i + 2, x] + w3 * values[i + 3, x]


def first_zero(y: np.ndarray) -> float:
    """Find where equally spaced values first turn negative, by a parabola through three."""
    i = int((y < 0).argmax())
    centre = max(i - 1, 1)
    curvature, slope = y[centre + 1] - 2 * y[centre] + y[centre - 1], y[i] - y[i - 1]
    x = -y[i - 1] / slope
    return i - 1 + min(max(x + curvature * x * (1 - x) / (2 * slope), 0.0), 1.0)


def step_error(values: np.ndarray, new: int, order: int) -> np.ndarray:
    """Estimate a segment's error as if those of its steps, Δ^(order+1) / (order + 1), added up."""
    differences = np.diff(values[new - order - 1 :], order + 1, axis=0)
    return np.abs(differences).sum(axis=0) / (order + 1)
