"""The times of the frames, from the keyword `step_time` and from the times that a file states."""

import numpy as np

from abpmct.errors import InputError
from abpmct.readers.trajectories.sequence import FrameSelection, whole_steps
from abpmct.readers.trajectories.source import OF_TIMES, ReadContext, Source
from abpmct.results.findings import finding

#: Two times of a step agree within this share.
_CLOSE = 0.01
#: A camera's clock may miss even spacing by this share of the time between frames.
_JITTER = 0.3
#: `step_time` may be in a unit that differs from the file's by one of these factors.
_UNIT_FACTORS = (1e-3, 1e-6, 1e-9, 1e-12, 1e-15, 1 / 60, 1 / 3600, 60, 3600, 1e3, 1e6)


def _stated(source: Source, selection: FrameSelection) -> np.ndarray | None:
    """Return the selected frames' times, if they tell more than the step numbers do."""
    if source.times is None or source.steps is None or source.counts_time:
        return None
    times = source.times[selection.indices]
    known = np.isfinite(times)
    if len(np.unique(times[known])) < 2:
        return None
    counted = np.diff(times[known]) == np.diff(source.steps[selection.indices][known])
    return None if counted.all() else times


def stated_step_time(source: Source, selection: FrameSelection) -> float | None:
    """Return the mean time of a step by the file's own clock, if it has one."""
    if source.counts_time:
        return 1.0
    times = _stated(source, selection)
    if times is None or not (np.diff(times) >= 0).all():
        return None
    return float(f"{np.ptp(times) / (np.ptp(selection.steps) * selection.tick):.12g}")


def timed(
    source: Source,
    selection: FrameSelection,
    step_time: float,
    in_frames: bool,
    context: ReadContext,
) -> FrameSelection:
    """Give the selection a tick that is a time. A time that the file states overrules `step_time`.

    `in_frames` says that evenly spaced frames are to be counted, whatever their times are.
    """
    by_steps = selection._replace(tick=selection.tick * step_time)
    if source.counts_time and len(selection.steps) > 1 and step_time != 1:
        gap = np.median(np.diff(selection.steps)) * selection.tick
        if abs(gap / step_time - 1) < _CLOSE:
            context.warn(finding("step_time_overruled", *OF_TIMES, cause="twice", given=step_time))
            return selection
    if (times := _stated(source, selection)) is None:
        return by_steps
    gaps = np.diff(selection.steps) * selection.tick
    if (mean := stated_step_time(source, selection)) is None:
        rates = np.diff(times) / gaps
        if not (np.abs(rates[rates > 0] / step_time - 1) < _CLOSE).all():
            context.warn(finding("stated_times_unused", *OF_TIMES, cause="broken"))
        return by_steps

    miss = _miss(times, mean * gaps)
    rates, slack = np.array([mean]), _CLOSE + 2 * (miss or 0) / np.ptp(times)
    by_times = selection._replace(tick=selection.tick * mean)
    if miss is None:
        rates = np.r_[mean, np.diff(times) / gaps]
        try:
            if not rates.all():
                raise InputError("two frames have the same time")
            by_times = FrameSelection(selection.indices, *whole_steps(times, source.name))
        except InputError:
            low, high = rates.min(), rates.max()
            context.warn(
                finding("stated_times_unused", *OF_TIMES, cause="uneven", low=low, high=high)
            )

    def agrees(factor: float) -> bool:
        return bool((np.abs(rates * factor / step_time - 1) < slack).any())

    is_table = source.kind == "table"
    # A step_time of 1 leaves the time to the file, unless a table counts in a smaller unit.
    factors = [f for f in (1, *_UNIT_FACTORS) if step_time != 1 or f == 1 or (is_table and f < 1)]
    factor = next(filter(agrees, factors), None)
    if miss is not None and in_frames:
        return by_steps
    if factor is None:
        if step_time != 1 or (is_table and miss is not None):
            context.warn(
                finding(
                    "step_time_overruled", *OF_TIMES, cause="differs", given=step_time, stated=mean
                )
            )
        return by_times
    if factor != 1 and not is_table:
        context.warn(finding("time_unit_differs", *OF_TIMES, given=step_time, factor=factor))
    return by_steps if miss is not None else by_times._replace(tick=by_times.tick * factor)


def _miss(times: np.ndarray, even_gaps: np.ndarray) -> float | None:
    """Measure how far times miss those of a constant step, or give None if it is no jitter."""
    off = np.abs(times - times[0] - np.r_[0, np.cumsum(even_gaps)])
    allowed = _JITTER * np.minimum(np.r_[even_gaps, np.inf], np.r_[np.inf, even_gaps])
    # Times with few digits miss by up to one unit of the last.
    if off.max() > 0 and len(times) > 8:
        units = (10.0**-digits for digits in range(7))
        last = next((u for u in units if np.allclose(times / u, np.rint(times / u), 0, 1e-3)), 0.0)
        # A few dropped frames miss by as much, but they leave the other gaps all the same.
        if np.mean(np.abs(np.diff(times) - np.median(np.diff(times))) > last / 2) > 0.1:
            allowed = np.maximum(allowed, last)
    return float(off.max()) if (off <= allowed).all() else None
