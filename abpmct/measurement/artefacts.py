"""Motion in a trajectory that is not the particles' own: drift, and the noise of locating them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from abpmct.measurement.frames import Drift, Frame
from abpmct.model import Disk
from abpmct.results.findings import Finding, finding

#: The variables that a false motion changes.
OF_MOTION = ("tagged", "msd", "collective", "partial")
#: A drift, or the noise, is reported once it makes this share of the MSD.
NOTICEABLE = 0.05
#: A tracer is immobile if its squared steps are under this share of the more mobile ones'.
_IMMOBILE = 0.01
#: That is judged from at least so many steps, among about so many frames.
_FEWEST_STEPS, _MOST_FRAMES = 8, 200


def free_msd(disks: Sequence[Disk], t: np.ndarray) -> np.ndarray:
    """The MSD of the fastest of these disks if nothing is in its way."""
    curves = []
    for disk in disks:
        turn = np.maximum(disk.D_r * t, 1e-6)
        curves.append(4 * disk.D_t * t + 2 * (disk.v0 * t / turn) ** 2 * (turn + np.expm1(-turn)))
    return np.max(curves, axis=0)


def intercept(t: np.ndarray, msd: np.ndarray) -> float:
    """The value at t = 0 of the parabola through the MSD at the first three lags.

    Diffusion and drift add nothing to it, and swimming makes it negative.
    """
    if len(t) < 4:
        return math.nan
    a, b, c = t[1:4]
    weights = b * c / (b - a) / (c - a), a * c / (a - b) / (c - b), a * b / (a - c) / (b - c)
    return float(np.dot(weights, msd[1:4]))


def localization_noise(
    msd: float, msd_error: float, offset: float, offset_error: float, free: float, room: float
) -> Iterator[Finding]:
    """A noise s in each coordinate adds 4s² to the `msd` at the first lag, as an `offset`.

    So does rattling in a cage between two frames, but that never exceeds the `free` MSD. No
    tracker could follow particles through an offset beyond the `room`, or area, of each.
    """
    if offset > max(NOTICEABLE * msd, 3 * offset_error) and msd > 1.02 * free + 2 * msd_error:
        if offset > room:
            yield finding(
                "tracks_not_linked", "tagged", "msd", "swim_velocity", move=math.sqrt(msd)
            )
            return
        names = *OF_MOTION, "structure_factor", "partial_structure_factor", "radial_distribution"
        yield finding("localization_noise", *names, noise=math.sqrt(offset) / 2, offset=offset)


def motion_blur(
    t: np.ndarray, msd: np.ndarray, offset: float, offset_error: float, free: np.ndarray
) -> Iterator[Finding]:
    """Averaging positions over a time T takes 4 D T/3 off the `msd`, as a negative `offset`.

    Swimmers that turn between two frames have one too, but it is in their `free` MSD. So that
    wrong units or labels are not blamed on blur, the MSD must go on to grow about like that.
    """
    if len(t) < 4 or msd[1] >= free[1]:
        return
    missing = min(intercept(t, free), 0) - offset
    slope = (msd[3] - msd[2]) / (free[3] - free[2])
    if missing > max(NOTICEABLE * msd[1], 5 * offset_error) and 0.5 < slope < 1.2:
        yield finding("motion_blur", *OF_MOTION, offset=offset, share=missing / (msd[1] + missing))


class CommonMotion:
    """The path of the centre of mass of the chosen `members`, or of all particles."""

    def __init__(self, steps: np.ndarray, members: np.ndarray | None) -> None:
        self.steps, self.drift = steps, Drift(members)
        self.path = np.zeros((len(steps), 2))
        self.taken = self.particles = 0

    def take(self, frame: Frame) -> None:
        self.drift.follow(frame)
        self.path[self.taken] = self.drift.shift.ravel()
        self.taken += 1
        self.particles += self.drift.followed

    def findings(
        self, lags: np.ndarray, msd: np.ndarray, free: np.ndarray, cause: str
    ) -> Iterator[Finding]:
        """Report common motion beyond 1/N of the `free` MSD, which it is at any density."""
        if not self.particles:
            return
        path, steps = self.path, self.steps
        count, share = self.particles / (len(steps) - 1), 0.0
        for lag, own, most in zip(lags[1:], msd[1:], np.maximum(msd, free)[1:], strict=True):
            ends = steps.searchsorted(steps + lag).clip(max=len(steps) - 1)
            paired = steps[ends] == steps + lag
            common = ((path[ends] - path)[paired] ** 2).sum(axis=1).mean()
            independent = min(paired.sum(), (steps[-1] - steps[0]) / lag)
            if common > (3 + 12 / independent) * most / count and own > 0:
                share = max(share, min(common / own, 1))
        if share > NOTICEABLE:
            net = math.hypot(*path[-1]) / (len(path) - 1)
            rms = math.sqrt((np.diff(path, axis=0) ** 2).sum(axis=1).mean())
            yield finding("drift", *OF_MOTION, cause=cause, net=net, rms=rms, share=share)

    def removed_with_it(self) -> Iterator[Finding]:
        """Report if taking out this path takes a noticeable share, 1/N, of the members' own MSD."""
        if self.particles and (share := (self.taken - 1) / self.particles) > NOTICEABLE:
            yield finding(
                "drift_of_few_particles", *OF_MOTION, count=1 / share, share=min(share, 1)
            )


class Mobility:
    """The squared steps of each of `count` particles, between some of so many `frames`."""

    def __init__(self, count: int, frames: int) -> None:
        self.stride, self.seen = max(1, frames // _MOST_FRAMES), 0
        self.last = np.full((2, count), np.nan)
        self.squares, self.steps = np.zeros(count), np.zeros(count)

    def take(self, frame: Frame) -> None:
        if self.seen % self.stride == 0:
            ids = slice(None) if frame.ids is None else frame.ids
            squares = ((frame.position - self.last[:, ids]) ** 2).sum(axis=0)
            self.squares[ids] += np.nan_to_num(squares)
            self.steps[ids] += np.isfinite(squares)
            self.last[:, ids] = frame.position
        self.seen += 1

    def findings(self, chosen: np.ndarray) -> Iterator[Finding]:
        """Report if some of these particles are stuck while the others move."""
        chosen = chosen[self.steps[chosen] >= _FEWEST_STEPS]
        if len(chosen):
            mean = self.squares[chosen] / self.steps[chosen]
            stuck = mean < _IMMOBILE * np.quantile(mean, 0.75)
            if stuck.mean() >= 0.01:
                yield finding("immobile_particles", *OF_MOTION, count=stuck.sum(), of=len(chosen))
