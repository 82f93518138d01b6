"""How long the noise of each variable lasts, and what that does to a jackknife over time.

Blocks that do not outlast the noise agree too well with one another. The noise is taken to decay
exponentially, which tells by how much, and how many degrees of freedom are left.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abpmct.measurement.quantities import CELL_PARTICLES, density_part

#: In units of a grid cell's area over D_t, an ideal gas's local density has this memory.
_CELL_TIME = 0.1


class Noise(NamedTuple):
    """The noise of a variable. Both times can be broadcast against its values."""

    correlation_time: Any
    #: No pair of frames ends before so much time has passed.
    lag: Any = 0.0


def noise_of_variables(
    t: np.ndarray,
    values: Mapping[str, Any],
    meeting_time: float,
    fit_until: float = np.inf,
) -> dict[str, Noise]:
    """The noise of those `values` that have a memory of their own, beside the structure's.

    `meeting_time` is the area for each particle over its diffusion coefficient.
    """
    # Moves over two windows of length t are correlated by the square of their overlap.
    windows, last = t / 3, t[t <= fit_until][-1]
    noise = {name: Noise(windows, t) for name in ("msd", "non_gaussian")}
    noise["diffusion"] = Noise(last / 4, last)
    lags = t[:, None, None]
    if "tagged" in values:
        memory, tau = _memory(t, density_part(values["tagged"])), values["tau_tagged"]
        noise["tagged"] = Noise(np.minimum(memory[:, None], windows)[..., None, None], lags)
        noise["tau_tagged"] = Noise(np.fmin(memory, tau / 3), np.nan_to_num(tau))
    if "collective" in values:
        memory = _memory(t, density_part(values["collective"]))
        noise["structure_factor"] = Noise(memory)
        noise["collective"] = Noise(memory[:, None, None, None], lags)
        tau = values["tau_collective"]
        noise["tau_collective"] = Noise(np.fmin(memory, tau / 3), np.nan_to_num(tau))
    if "partial" in values:
        own = _memory(t, np.einsum("aa...->a...", density_part(values["partial"])))
        memory = np.sqrt(own[:, None] * own)
        noise["partial_structure_factor"] = Noise(memory)
        noise["partial"] = Noise(memory[..., None, None, None], lags)
    if "density_fluctuation" in values:
        # Where the density fluctuates less, it is restored faster.
        cell = CELL_PARTICLES * meeting_time
        memory = np.nan_to_num(_CELL_TIME * cell * values["density_fluctuation"])
        noise["density_fluctuation"] = Noise(memory)
        noise["local_density"] = Noise(memory / 4)
    return noise


def _memory(t: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The correlation time of a mode's square: the integral of its normalized correlator's square.

    The integral ends where the curve first reaches 0, or else goes on with an exponential.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        curves = np.nan_to_num(curves / curves[..., :1]).clip(0, 1 - 1e-9)
        curves = np.minimum.accumulate(curves, axis=-1)
        tail = curves[..., -1] ** 2 * t[-1] / (-2 * np.log(curves[..., -1]))
    return (curves[..., 1:] * curves[..., :-1] * np.diff(t)).sum(axis=-1) + tail


def block_correction(noise: Noise, span: float, blocks: float) -> tuple[Any, Any]:
    """The factor that a jackknife's variance needs, and that variance's degrees of freedom.

    The jackknife is over so many equal `blocks` of a time `span`.
    """
    used = np.maximum(blocks * (1 - noise.lag / span), 2)
    length = span / blocks / np.clip(noise.correlation_time, 1e-9 * span, span)
    one, whole = _variance_of_mean(length), _variance_of_mean(used * length)
    factor = whole * (used - 1) / (one - whole) * (1 - 1 / used) / (1 - 1 / max(blocks, 2))
    neighbours = (np.expm1(-length) / length) ** 2 / one
    return factor, np.maximum((used - 1) / (1 + 2 * neighbours**2), 1)


def _variance_of_mean(length: Any) -> Any:
    """The variance of a mean over so many correlation times, relative to that of one sample."""
    return 2 * (length + np.expm1(-length)) / length**2
