"""Which frames of a source make one run, and their step numbers."""

from typing import NamedTuple

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import LARGEST_STEP, Reader, Source, some

#: Times may miss an even grid by this share of its spacing, as rounded ones do.
_JITTER = 0.1


class Sequence(NamedTuple):
    #: Of the source's frames.
    indices: np.ndarray
    #: Whole and ascending.
    steps: np.ndarray
    #: How much of the file's own count of time one of these steps is.
    tick: float


def choose(source: Source, first: float | None, last: float | None, reader: Reader) -> Sequence:
    """The frames from step `first` to step `last`."""
    steps = np.arange(len(source.counts)) if source.steps is None else source.steps
    if not (np.abs(steps) <= LARGEST_STEP).all():
        raise InputError(f"{source.name} has a step that is not a number, or is over 2^53")
    if source.steps is None and source.kind == "simulation" and len(steps) > 1:
        reader.warn(f"{source.name} has no step numbers, so step_time is the time between frames.")
    indices = _one_run(steps, source, reader)
    indices = indices[source.counts[indices] > 0]
    if not len(indices):
        raise InputError(f"{source.name} has no frame with any particle")
    if first is None and source.kind == "simulation":
        indices = indices[_minimizer_frames(steps[indices], reader) :]
    inside = (steps[indices] >= (-np.inf if first is None else first)) & (
        steps[indices] <= (np.inf if last is None else last)
    )
    if not inside.any():
        raise InputError(
            f"no frame lies between first_step and last_step: the steps of {source.name} go from "
            f"{steps[indices[0]]:.15g} to {steps[indices[-1]]:.15g}"
        )
    return Sequence(indices[inside], *_whole(steps[indices[inside]], source.name))


def _one_run(steps: np.ndarray, source: Source, reader: Reader) -> np.ndarray:
    if (np.diff(steps) > 0).all():
        return np.arange(len(steps))
    order = np.argsort(steps, kind="stable")
    if len(gaps := np.unique(np.diff(steps[order]))) == 1 and gaps[0] > 0:
        return order  # Files that were joined in the order of their names.
    # After a restart or a reset of the step, the later frames are those that the run goes on from.
    kept = steps < np.r_[np.minimum.accumulate(steps[::-1])[-2::-1], np.inf]
    back = np.flatnonzero(np.diff(steps) <= 0)
    if (steps[back] == steps[back + 1]).all():
        cause = f"step {some(np.unique(steps[back]).tolist())} comes more than once"
    else:
        n = back[steps[back] > steps[back + 1]][-1]
        cause = (
            f"the steps go back from {steps[n]:.15g} to {steps[n + 1]:.15g}, as after a minimizer "
            "or a restart"
        )
    reader.warn(
        f"In {source.name} {cause}. The later frames count, and {(~kept).sum()} of {len(steps)} "
        "were left out."
    )
    return np.flatnonzero(kept)


def _minimizer_frames(steps: np.ndarray, reader: Reader) -> int:
    """How many frames come before the run. A minimizer's last step is out of line with the rest."""
    if len(steps) < 5 or (steps % 1).any():
        return 0
    gaps = np.diff(steps)
    start = len(gaps) - int((gaps[::-1] != gaps[-1]).argmax())  # Of the evenly spaced frames.
    if start == len(gaps) or len(steps) - start < max(3, start):
        return 0
    # Steps on a logarithmic scale have several odd ones, and ever wider gaps.
    odd = np.flatnonzero((steps[:start] - steps[start]) % gaps[-1])
    if len(odd) == 1 or (len(odd) == start == 2):
        reader.warn(
            f"The first frames (step {some(steps[: odd[-1] + 1].tolist())}) are out of line with "
            f"the rest, as a minimizer's are, and were left out. first_step={steps[0]:.15g} keeps "
            "them."
        )
        return int(odd[-1]) + 1
    if (len(odd) and not (np.diff(gaps[:start]) >= 0)[:-1].all()) or (
        len(odd) > 2 and gaps[0] == gaps[2]
    ):
        reader.warn(
            f"The frames are evenly spaced only from step {steps[start]:.15g}. If those before are "
            "a minimizer's, leave them out with first_step."
        )
    return 0


def _whole(times: np.ndarray, name: str) -> tuple[np.ndarray, float]:
    """Times as whole multiples of one tick."""
    if not (times % 1).any() or len(times) == 1:
        return times.astype(np.int64), 1.0
    gaps, span = np.diff(times), times[-1] - times[0]
    shortest = gaps[gaps < 1.5 * gaps.min()].mean()
    # The shortest gap need not be the tick: the times may be 0, 0.1, 0.25.
    for parts in range(1, 101):
        if span * parts > 1e12 * shortest:
            break
        steps = np.r_[0, np.cumsum(np.rint(gaps / shortest * parts))]
        tick = span / steps[-1]
        slack = _JITTER if parts == 1 else 1e-3
        if np.abs(times - times[0] - steps * tick).max() <= slack * tick:
            return steps.astype(np.int64), float(f"{tick:.12g}")
    raise InputError(
        f"the times of {name} ({some(times.tolist())}) are no multiples of one interval; give "
        "whole frame numbers"
    )
