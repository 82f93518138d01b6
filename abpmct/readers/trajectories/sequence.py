"""Which frames of a source make one run, and their step numbers."""

from typing import Any, NamedTuple

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.source import LARGEST_STEP, OF_TIMES, ReadContext, Source, some
from abpmct.results.findings import finding

#: Times may miss an even grid by this share of its spacing, as rounded ones do.
_JITTER = 0.1


class FrameSelection(NamedTuple):
    """The frames of a source that make one run, by their indices in it."""

    indices: np.ndarray
    #: They are whole and ascending.
    steps: np.ndarray
    #: How much of the file's own count one of these steps is, or after `times.timed` its time.
    tick: float


def choose(
    source: Source, first: float | None, last: float | None, context: ReadContext
) -> FrameSelection:
    """Choose the frames from step `first` to step `last`."""
    steps = np.arange(len(source.counts)) if source.steps is None else source.steps
    if not (np.abs(steps) <= LARGEST_STEP).all():
        raise InputError(f"{source.name} has a step that is not a number, or is over 2^53")
    if source.steps is None and source.kind == "simulation" and len(steps) > 1:
        context.warn(finding("no_step_numbers", *OF_TIMES, file=source.name))
    indices = _one_run(steps, source, context)
    indices = indices[source.counts[indices] > 0]
    if not len(indices):
        raise InputError(f"{source.name} has no frame with any particle")
    if first is None and source.kind == "simulation":
        indices = indices[_minimizer_frames(steps[indices], context) :]
    inside = (steps[indices] >= (-np.inf if first is None else first)) & (
        steps[indices] <= (np.inf if last is None else last)
    )
    if not inside.any():
        raise InputError(
            f"no frame lies between first_step and last_step: the steps of {source.name} go from "
            f"{steps[indices[0]]:.15g} to {steps[indices[-1]]:.15g}"
        )
    return FrameSelection(indices[inside], *whole_steps(steps[indices[inside]], source.name))


def _one_run(steps: np.ndarray, source: Source, context: ReadContext) -> np.ndarray:
    if (np.diff(steps) > 0).all():
        return np.arange(len(steps))
    order = np.argsort(steps, kind="stable")
    if len(gaps := np.unique(np.diff(steps[order]))) == 1 and gaps[0] > 0:
        return order  # Files were joined in the order of their names.
    # After a restart or a reset of the step, the later frames are those that the run goes on from.
    kept = steps < np.r_[np.minimum.accumulate(steps[::-1])[-2::-1], np.inf]
    back = np.flatnonzero(np.diff(steps) <= 0)
    numbers: dict[str, Any] = {"file": source.name, "count": (~kept).sum(), "total": len(steps)}
    if (steps[back] == steps[back + 1]).all():
        repeated = some(np.unique(steps[back]).tolist())
        context.warn(finding("steps_out_of_order", cause="repeated", steps=repeated, **numbers))
    else:
        last = back[steps[back] > steps[back + 1]][-1]
        high, low = steps[last], steps[last + 1]
        context.warn(finding("steps_out_of_order", cause="back", high=high, low=low, **numbers))
    return np.flatnonzero(kept)


def _minimizer_frames(steps: np.ndarray, context: ReadContext) -> int:
    """Count the frames before the run. A minimizer's last step is out of line with the rest."""
    if len(steps) < 5 or (steps % 1).any():
        return 0
    gaps = np.diff(steps)
    start = len(gaps) - int((gaps[::-1] != gaps[-1]).argmax())  # Even spacing starts here.
    if start == len(gaps) or len(steps) - start < max(3, start):
        return 0
    # Steps on a logarithmic scale have several odd ones, and ever wider gaps.
    odd = np.flatnonzero((steps[:start] - steps[start]) % gaps[-1])
    if len(odd) == 1 or (len(odd) == start == 2):
        context.warn(
            finding("minimizer_frames", steps=some(steps[: odd[-1] + 1].tolist()), first=steps[0])
        )
        return int(odd[-1]) + 1
    if (len(odd) and not (np.diff(gaps[:start]) >= 0)[:-1].all()) or (
        len(odd) > 2 and gaps[0] == gaps[2]
    ):
        context.warn(finding("uneven_first_frames", step=steps[start]))
    return 0


def whole_steps(times: np.ndarray, name: str) -> tuple[np.ndarray, float]:
    """Express times as whole multiples of one interval, and return that too."""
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
