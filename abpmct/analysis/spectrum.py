"""Susceptibilities and dynamic moduli against the frequency."""

import math
from collections.abc import Iterator, Sequence
from typing import Any
from warnings import warn

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis.fourier import decay_weights, interpolation_misses
from abpmct.errors import InputError, ResultWarning
from abpmct.results import labels, points

#: The names of the two parts of each decay's spectrum: in phase, and out of phase.
PARTS = {
    "shear_modulus": ("storage_modulus", "loss_modulus"),
    **{
        name: (f"reactive_{name}", f"susceptibility_{name}")
        for name in ("tagged", "collective", "partial")
    },
}
#: A value is given if it is known this well, or to within its standard error.
ACCURACY = 0.01
#: For data whose noise is unknown, as that of one seed.
ACCURACY_OF_NOISY = 0.1
# Less than this much of the decay is rounding, or the solver's tolerance.
_NEGLIGIBLE = 1e-9
# A spline through all times is at least this much closer than one through half of them.
GAIN = 4
MIN_TIMES, MAX_FREQUENCIES = 12, 2000


def spectrum(
    result: xr.Dataset | xr.DataArray,
    variables: str | Sequence[str] | None = None,
    *,
    omega: Any = None,
) -> xr.Dataset:
    """The susceptibilities of a result's correlators, and G′ and G″ of its shear modulus.

        susceptibility_NAME = χ″(ω) = ω ∫ cos(ωt) Φ(t) dt      loss_modulus = ω ∫ cos(ωt) G(t) dt
        reactive_NAME = χ′(ω) = Φ(0) − ω ∫ sin(ωt) Φ(t) dt     storage_modulus = ω ∫ sin(ωt) G(t) dt

    `variables` chooses among "tagged", "collective", "partial" and "shear_modulus"; by default all
    that the result has. `omega` holds angular frequencies in D_t/σ²; by default 20 a decade over
    the inverse of the result's times. A value that the decay's last time or the spacing of its
    times leaves uncertain by more than 1% is NaN, and a warning says so.

    >>> spectrum(result.sel(q=7.5, l=0, lp=0)).susceptibility_tagged.real
    """
    if isinstance(result := results.as_result(result), xr.DataArray):
        result = result.to_dataset(name=result.name or "tagged")
    names = _decays(result, variables)
    result = result.sortby("t") if not result.indexes["t"].is_monotonic_increasing else result
    t = result["t"].values.astype(float)
    if len(t) < MIN_TIMES or t[0] < 0 or not (np.diff(t) > 0).all():
        raise InputError(
            f"a spectrum needs {MIN_TIMES} or more different times; give the whole t axis"
        )
    frequencies = _frequencies(t, omega)
    found: dict[str, xr.DataArray] = {}
    warnings = points.warnings_of(result, *names)
    for name in names:
        transform = _Transform(t, frequencies, name, noisy=f"{name}_error" in result)
        decay, error = result[name].compute(), result.get(f"{name}_error")
        for key, values in transform.of(decay, error).items():
            dims = [dim for dim in decay.dims if dim != "t"]
            coords = decay.drop_vars([c for c in decay.coords if "t" in decay[c].dims]).coords
            array = xr.DataArray(values, coords, [*dims, "omega"], attrs=results.label(key))
            found[key] = array.transpose(*("omega" if dim == "t" else dim for dim in decay.dims))
        for text in transform.warnings():
            warn(text, ResultWarning, stacklevel=2)
            warnings.append(text)
    axis = xr.Variable("omega", frequencies, results.label("omega"))
    attrs = result.attrs | {"kind": "spectrum", "warnings": warnings}
    return labels.selectable(xr.Dataset(found, {"omega": axis}, attrs))


def _decays(result: Any, variables: str | Sequence[str] | None) -> list[str]:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"give a result, such as job.result(), and not a {type(result).__name__}")
    has = [name for name in PARTS if name in result and "t" in result[name].dims]
    names = [variables] if isinstance(variables, str) else has if variables is None else variables
    if not names or set(names) - set(has) or "t" not in result.indexes:
        raise InputError(
            f"a spectrum is of {', '.join(PARTS)}, with their t axis; this result has "
            f"{', '.join(has) or 'none of them'}"
        )
    return list(names)


def _frequencies(t: np.ndarray, omega: Any) -> np.ndarray:
    if omega is None:
        per_decade = results.POINTS_PER_DECADE
        low, high = (-per_decade * math.log10(time) for time in (t[-1], t[t > 0][0]))
        steps = range(math.ceil(low - 1e-6), math.floor(high + 1e-6) + 1)
        return np.array([float(f"{10 ** (k / per_decade):.12g}") for k in steps])
    try:
        given: np.ma.MaskedArray = np.ma.asarray(omega, float)
    except (TypeError, ValueError):
        given = np.ma.zeros(0)
    values = np.array([labels.as_meant(value) for value in given.compressed().tolist()])
    usable = given.ndim < 2 and 0 < len(values) == len(set(values)) <= MAX_FREQUENCIES
    if not usable or not ((values > 1e-30) & (values < 1e30)).all():
        raise InputError(f"omega must hold 1 to {MAX_FREQUENCIES} different positive frequencies")
    return values


class _Transform:
    """Transforms the curves of one variable, and notes why it leaves values out."""

    def __init__(self, t: np.ndarray, omega: np.ndarray, name: str, noisy: bool) -> None:
        self.t, self.omega, self.name = t, omega, name
        #: Of the spline. A high one follows oscillations, but noise too.
        self.degree = 3 if noisy else 5
        #: For each reason, in which part and at which frequencies some curve has it.
        self.lost = {why: np.zeros((2, len(omega)), bool) for why in ("absent", "end", "spacing")}
        self.noise_unknown = False

    def of(self, decay: xr.DataArray, error: xr.DataArray | None) -> dict[str, np.ndarray]:
        """The two parts and their errors, with the frequency as the last axis."""
        decay = decay.transpose(..., "t")
        curves = decay.values.reshape(-1, len(self.t))
        noise = None
        if error is not None:
            noise = abs(error.broadcast_like(decay).transpose(*decay.dims).values)
            noise = noise.reshape(curves.shape)
        shape = 2, len(curves), len(self.omega)
        values = np.full(shape, np.nan * curves.dtype.type(1), np.result_type(curves, float))
        errors = np.full(shape, np.nan)
        # Curves that are known at the same times share their weights.
        patterns, which = np.unique(np.isfinite(curves), axis=0, return_inverse=True)
        for index, known in enumerate(patterns):
            if known.sum() < MIN_TIMES:
                self.lost["absent"][:] = True
                continue
            members = np.flatnonzero(which.ravel() == index)
            weights = self._weights(self.t[known])
            for some in np.array_split(members, math.ceil(len(members) / 2000)):
                chosen = np.ix_(some, known)
                spread = None if noise is None else noise[chosen]
                values[:, some], errors[:, some] = self._parts(
                    self.t[known], weights, curves[chosen], spread
                )
        found = dict(zip(PARTS[self.name], values, strict=True))
        if error is not None:
            found |= {f"{key}_error": one for key, one in zip(found, errors, strict=True)}
        return {key: one.reshape(*decay.shape[:-1], -1) for key, one in found.items()}

    def _weights(self, t: np.ndarray) -> np.ndarray:
        """[part, t, ω]. Times that start after 0 are continued there by a straight line."""
        values = np.eye(len(t))
        if t[0] > 0:
            start = values[0] - (values[1] - values[0]) * t[0] / (t[1] - t[0])
            t, values = np.r_[0, t], np.vstack([start, values])
        weights = decay_weights(t, self.omega, self.degree) @ values
        if self.name != "shear_modulus":
            weights[0] = values[0] - weights[0]
        return weights.swapaxes(1, 2)

    def _parts(
        self,
        t: np.ndarray,
        weights: np.ndarray,
        curves: np.ndarray,
        noise: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        # A constant is taken out by hand, or its rounding would drown the wings of the spectrum.
        last = curves[:, -1:]
        values = (curves - last) @ weights
        if self.name == "shear_modulus":
            values[0] += last
        else:
            values[0] = (curves - curves[:, :1]) @ weights[0]
        allowed = np.maximum(ACCURACY * abs(values), _NEGLIGIBLE * abs(curves).max(1)[:, None])
        errors = np.full(values.shape, np.nan)
        if noise is not None:
            errors = np.sqrt(noise**2 @ weights**2)
            self.noise_unknown |= bool(np.isnan(errors).any())
            noisy = np.where(np.isnan(errors), ACCURACY_OF_NOISY * abs(values), errors)
            allowed = np.maximum(allowed, noisy)

        # A decay that goes on, ever more slowly, adds at most its present slope over ω.
        before = min(np.searchsorted(t, t[-1] / 1.5), len(t) - 2)
        slope = abs(last - curves[:, before, None]) / (t[-1] - t[before])
        ended = np.minimum(slope / self.omega, np.maximum(abs(last), slope * t[-1] / 100))
        # Nor is it known that a plateau lasts for ever.
        ended = np.where(self.omega * t[-1] < 1 - 1e-6, np.maximum(ended, abs(last)), ended)
        # In squares, as the signs of an oscillation's misses could cancel by chance.
        missed = np.sqrt(abs(interpolation_misses(t, curves - last, self.degree)) ** 2 @ weights**2)
        reasons = {
            "end": ended > allowed,
            "spacing": (missed / GAIN > allowed) | (self.omega * t[t > 0][0] > 1 + 1e-6),
        }
        for why, where in reasons.items():
            self.lost[why] |= where.any(axis=1)
            values[where], errors[where] = np.nan * values.dtype.type(1), np.nan
        return values, errors

    def warnings(self) -> Iterator[str]:
        parts = " and ".join(PARTS[self.name])
        if self.lost["absent"].any():
            yield f"{parts} are NaN where {self.name} itself is."
        for why, reason in (
            ("end", "has not settled at its last known time. Raise t_max"),
            ("spacing", "is known at too few times to follow its decay or its oscillation"),
        ):
            if len(omega := self.omega[self.lost[why].any(axis=0)]):
                names = np.array(PARTS[self.name])[self.lost[why].any(axis=1)]
                yield (
                    f"Values of {' and '.join(names)} are NaN at some ω from {omega.min():.3g} "
                    f"to {omega.max():.3g}, as {self.name} {reason}."
                )
        if self.noise_unknown:
            yield f"The errors of {parts} are NaN where {self.name}_error is."
