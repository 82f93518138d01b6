import numpy as np

from abpmct.measurement.frames import Frame
from abpmct.measurement.trajectory import Measurement
from abpmct.results.findings import from_attrs


def swimmers(count, steps, v0=0.0, D_r=1.0, dt=0.01, side=20.0, seed=0):
    """Positions (frame, 2, particle) and angles in turns of free active Brownian particles."""
    rng, fine = np.random.default_rng(seed), 10 if v0 else 1
    times = np.repeat(np.diff(steps, prepend=steps[0]) * dt / fine, fine)[:, None]
    turns = np.sqrt(2 * D_r * times) * rng.normal(size=(len(times), count))
    angle = rng.uniform(0, 2 * np.pi, count) + turns.cumsum(axis=0)
    heading = np.stack([np.cos(angle - turns / 2), np.sin(angle - turns / 2)], axis=1)
    moves = np.sqrt(2 * times)[..., None] * rng.normal(size=heading.shape)
    position = rng.uniform(0, side, (2, count)) + (moves + v0 * times[..., None] * heading).cumsum(
        0
    )
    return position[fine - 1 :: fine], angle[fine - 1 :: fine] / (2 * np.pi)


def measured(position, angle=None, box=None, steps=None, dt=0.01, q=(2.5,), **options):
    """NaN in `position` is a missing particle."""
    steps = np.arange(len(position)) if steps is None else steps
    measurement = Measurement(steps, dt, position.shape[2], q, **options)
    while not measurement.taken or measurement.needs_frames_again():
        for k, step in enumerate(steps):
            ids = np.flatnonzero(~np.isnan(position[k, 0]))
            angles = None if angle is None else angle[k, ids]
            whole = len(ids) == position.shape[2]
            measurement.take(Frame(step, position[k][:, ids], angles, box, None if whole else ids))
    result = measurement.result()
    assert not unexplained(result)
    return result


def unexplained(result):
    """The variables that hold a NaN at a wave number where no finding about NaN concerns them.

    An error needs no reason of its own where its value is NaN.
    """
    reasons = [one for one in from_attrs(result.attrs) if one.variables and "NaN" in one.message]
    missing = []
    for name, array in result.data_vars.items():
        lost = array.isnull()
        if name.endswith("_error"):
            lost = lost & result[name.removesuffix("_error")].notnull()
        for one in reasons:
            if name in one.variables:
                lost = lost & (False if one.q is None else ~result.q.isin(one.q))
        if lost.any():
            missing.append(name)
    return missing


def warned(result, text):
    return any(text in warning for warning in result.attrs["warnings"])
