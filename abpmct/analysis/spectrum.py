"""Susceptibilities and dynamic moduli against the frequency."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.results import labels
from abpmct.results.findings import (
    Finding,
    finding,
    inherited,
    located,
    warn,
    wave_numbers,
    with_findings,
)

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
#: The accuracy that is asked of data whose standard error is NaN.
ACCURACY_OF_NOISY = 0.1
# Less than this much of the decay is rounding, or the solver's tolerance.
_NEGLIGIBLE = 1e-9
# A spline through all times is at least this much closer than one through half of them.
GAIN = 4
# Below a phase of 1 over an interval, this many terms of its series reach rounding.
_TERMS = 19
MIN_TIMES, MAX_FREQUENCIES = 12, 2000


def spectrum(
    result: Any,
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
    times leaves uncertain by more than 1% is NaN, and a warning says so. The result's own findings
    about these variables are passed on. `result` may also be a job, or the path of a saved result.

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
    used = [name for name in results.with_errors(names) if name in result]
    doubts = inherited(result, dict(zip(used, used, strict=True)))
    for name in names:
        transform = _Transform(t, frequencies, name, noisy=f"{name}_error" in result)
        decay, error = result[name].compute(), result.get(f"{name}_error")
        for key, values in transform.of(decay, error).items():
            dims = [dim for dim in decay.dims if dim != "t"]
            coords = decay.drop_vars([c for c in decay.coords if "t" in decay[c].dims]).coords
            array = xr.DataArray(values, coords, [*dims, "omega"], attrs=results.label(key))
            found[key] = array.transpose(*("omega" if dim == "t" else dim for dim in decay.dims))
        doubts += transform.findings()
    axis = xr.Variable("omega", frequencies, results.label("omega"))
    spectra = xr.Dataset(found, {"omega": axis}, result.attrs | {"kind": "spectrum"})
    warn(doubts)
    return with_findings(labels.selectable(spectra), doubts)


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
        #: The spline's degree. A high one follows oscillations, but noise too.
        self.degree = 3 if noisy else 5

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
        self.curves = decay.isel(t=0, drop=True)
        #: For each reason to leave values out, where it applies, as (part, curve, ω).
        self.lost = {why: np.zeros(shape, bool) for why in ("whole", "late", "end", "spacing")}
        # Curves that are known at the same times share their weights.
        patterns, which = np.unique(np.isfinite(curves), axis=0, return_inverse=True)
        for index, known in enumerate(patterns):
            members = np.flatnonzero(which.ravel() == index)
            if known.sum() < MIN_TIMES:
                self.lost["whole"][:, members] = True
                continue
            weights = self._weights(self.t[known])
            for some in np.array_split(members, math.ceil(len(members) / 2000)):
                chosen = np.ix_(some, known)
                spread = None if noise is None else noise[chosen]
                values[:, some], errors[:, some] = self._parts(
                    self.t[known], weights, curves[chosen], spread, some
                )
        found = dict(zip(PARTS[self.name], values, strict=True))
        if error is not None:
            self.lost["error"] = np.isnan(errors) & ~np.isnan(values)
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
        members: np.ndarray,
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
            noisy = np.where(np.isnan(errors), ACCURACY_OF_NOISY * abs(values), errors)
            allowed = np.maximum(allowed, noisy)

        # A decay that goes on, ever more slowly, adds at most its present slope over ω.
        before = min(np.searchsorted(t, t[-1] / 1.5), len(t) - 2)
        slope = abs(last - curves[:, before, None]) / (t[-1] - t[before])
        ended = np.minimum(slope / self.omega, np.maximum(abs(last), slope * t[-1] / 100))
        # Nor is it known that a plateau lasts for ever.
        ended = np.where(self.omega * t[-1] < 1 - 1e-6, np.maximum(ended, abs(last)), ended)
        # The misses add in squares, as those of an oscillation could cancel by chance.
        missed = np.sqrt(abs(interpolation_misses(t, curves - last, self.degree)) ** 2 @ weights**2)
        unresolved = missed / GAIN > allowed
        if noise is None and t[0] == 0:
            # Far above all rates, rounding drowns the integral, and the start of the decay decides.
            wing, error = high_frequency_wing(t, curves, self.omega)
            wing[0] = curves[:, :1] + wing[0] if self.name == "shear_modulus" else -wing[0]
            better = (error < ACCURACY / 2) & (error * abs(wing) < missed)
            values[better], unresolved = wing[better], unresolved & ~better
        reasons = {
            # A longer t_max would not help a curve that turns NaN, as an unstable one does.
            "end" if t[-1] == self.t[-1] else "late": ended > allowed,
            "spacing": unresolved | (self.omega * t[t > 0][0] > 1 + 1e-6),
        }
        for why, where in reasons.items():
            self.lost[why][:, members] = where
            values[where], errors[where] = np.nan * values.dtype.type(1), np.nan
        return values, errors

    def findings(self) -> Iterator[Finding]:
        dims = ["part", *self.curves.dims, "omega"]
        coords = {"part": list(PARTS[self.name]), "omega": self.omega, **self.curves.coords}
        for why, lost in self.lost.items():
            where = xr.DataArray(lost.reshape(2, *self.curves.shape, -1), coords, dims)
            for point, part in located(where) if lost.any() else ():
                yield self._finding(why, part).at(point)

    def _finding(self, why: str, where: xr.DataArray) -> Finding:
        parts, omega = (
            where[axis]
            .values[where.any([dim for dim in where.dims if dim != axis]).values]
            .tolist()
            for axis in ("part", "omega")
        )
        numbers: dict[str, Any] = {"decay": self.name, "low": min(omega), "high": max(omega)}
        numbers["only_q"] = wave_numbers(where)
        if why == "end":
            return finding("decay_unfinished", *parts, **numbers)
        if why == "spacing":
            return finding("decay_unresolved", *parts, **numbers)
        names = [f"{part}_error" for part in parts] if why == "error" else parts
        return finding("decay_unknown", *names, cause=why, parts=parts, **numbers)


def response_weights(t: np.ndarray, omega: np.ndarray, degree: int) -> np.ndarray:
    """W[ω, t] such that W @ f = ω ∫ exp(iωt) f(t) dt, from t[0] to t[-1].

    f is the spline through its values, and each piece is integrated exactly (Filon's method),
    so the times need not resolve the oscillation.
    """
    step = np.diff(t)
    # [power, interval, value] of the polynomials in u = (t − t_j) / step.
    spline = scipy.interpolate.make_interp_spline(t, np.eye(len(t)), degree)
    pieces = (spline(t[:-1], n) * step[:, None] ** n / math.factorial(n) for n in range(degree + 1))
    phase = np.outer(omega, step)
    # Neighbouring intervals share the factor at their border, whose terms must cancel at large ω t.
    turn = np.exp(1j * np.outer(omega, t))
    start, end = turn[:, :-1], turn[:, 1:]
    small, large = 1j * np.minimum(phase, 1), 1j * np.maximum(phase, 1)
    terms = [small**n / math.factorial(n) for n in range(_TERMS)]
    weights, by_parts = np.zeros((len(omega), len(t)), complex), start
    for power, piece in enumerate(pieces):
        by_parts = (end - max(power, 1) * by_parts) / large
        series = start * sum(term / (n + power + 1) for n, term in enumerate(terms))
        weights += (phase * np.where(phase < 1, series, by_parts)) @ piece
    return weights


def decay_weights(t: np.ndarray, omega: np.ndarray, degree: int) -> np.ndarray:
    """W[2, ω, t] for the storage ω ∫ sin(ωt) f dt and the loss ω ∫ cos(ωt) f dt.

    Here t[0] = 0, and beyond t[-1] f keeps its last value. That constant stores and has no loss.
    """
    response = response_weights(t, omega, degree)
    response[:, -1] += 1j * np.exp(1j * omega * t[-1])
    return np.array([response.imag, response.real])


def high_frequency_wing(
    t: np.ndarray, curves: np.ndarray, omega: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The storage less f(0), −f″(0)/ω², and the loss, −f′(0)/ω, with their relative error.

    These are the first terms of a series in (rate/ω)². The rate is the fastest that the first four
    derivatives show.
    """
    nodes = np.unique(np.searchsorted(t, t[1] * np.array([0, 1, 2, 4, 8])).clip(max=len(t) - 1))
    powers = np.linalg.solve(
        np.vander(t[nodes] / t[1], increasing=True), (curves[:, nodes] - curves[:, :1]).T
    )
    slopes = [math.factorial(n) * powers[n, :, None] / t[1] ** n for n in range(1, len(nodes))]
    first, second, third, fourth = [*slopes, np.nan, np.nan, np.nan][:4]
    with np.errstate(divide="ignore", invalid="ignore"):
        squared_rate = np.maximum(abs(second / first) ** 2, abs(third / first))
        squared_rate = np.maximum(squared_rate, abs(fourth / second))
    return np.array([-second / omega**2, -first / omega]), squared_rate / omega**2


def interpolation_misses(t: np.ndarray, curves: np.ndarray, degree: int) -> np.ndarray:
    """By how much the spline through every other time misses each value in between."""
    misses = np.zeros_like(curves)
    for first in (1, 2):
        between = np.arange(first, len(t) - 1, 2)
        others = np.delete(np.arange(len(t)), between)
        spline = scipy.interpolate.make_interp_spline(t[others], curves[:, others], degree, axis=1)
        misses[:, between] = spline(t[between]) - curves[:, between]
    return misses
