"""The straight line between the densities, and the factor between the speeds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis.makeup import top_speed
from abpmct.analysis.matching import Bath, Decay, Match, Matcher, NoMatch
from abpmct.errors import InputError
from abpmct.model import Host
from abpmct.results import points
from abpmct.results.labels import listed, selectable
from abpmct.runtime.progress import Context
from abpmct.theory.settings import Settings

#: What a fit rests on. Why anything else of a result is NaN does not concern it.
FITTED = ("tagged", "tagged_error")
ACTIVE = ("active_packing_fraction", "v0")
_LINE = ("slope", "slope_error", "intercept", "intercept_error", "line_covariance")
_FACTOR = ("velocity_factor", "velocity_factor_error")
_PASSIVE_PAIRS = (
    "theory_packing_fraction",
    "theory_packing_fraction_error",
    "packing_fraction_residual",
    "passive_misfit",
    "passive_tau_ratio",
)
_ACTIVE_PAIRS = ("theory_v0", "theory_v0_error", "v0_residual", "active_misfit", "active_tau_ratio")


def _place(host: Host) -> dict[str, float]:
    """A bath's labels in the result. Its v0 is that of its fastest species."""
    if speed := top_speed(host):
        return dict(zip(ACTIVE, (host.packing_fraction, speed), strict=True))
    return {"packing_fraction": host.packing_fraction}


def blank(hosts: Sequence[Host]) -> xr.Dataset:
    """The result for these baths, filled with NaN."""
    places = [_place(host) for host in hosts]
    coords = {
        dim: np.unique([place[dim] for place in places if dim in place])
        for dim in ("packing_fraction", *ACTIVE * any(map(top_speed, hosts)))
    }
    return results.dataset(_LINE + _FACTOR + _PASSIVE_PAIRS + _ACTIVE_PAIRS, coords)


def describe(host: Host) -> str:
    return f"packing_fraction = {host.packing_fraction:g}, v0 = {top_speed(host):g}"


def fit_map(baths: Sequence[Bath], settings: Settings, q: float, context: Context) -> xr.Dataset:
    """Match each bath, and fit the line and the factor. Raises if there is no line."""
    result, warnings, started = blank([bath.host for bath in baths]).copy(deep=True), [], 0

    inner = replace(context, progress=lambda _: context.progress((started - 1) / len(baths)))

    def matches(active: bool, match: Callable[[Matcher], Match]) -> list[tuple[Matcher, Match]]:
        nonlocal started
        found = []
        for host, tracer, observed in baths:
            if (top_speed(host) > 0) == active:
                started += 1
                try:
                    matcher = Matcher(host, tracer, Decay.of(observed), settings, q, inner)
                    found.append((matcher, match(matcher)))
                except NoMatch as error:
                    reason = str(error).rstrip(".")
                    warnings.append(f"At {describe(host)}: left out of the fit, as {reason}.")
        return found

    pairs = matches(False, Matcher.density)
    if len(pairs) < 2:
        raise InputError(
            "a line needs passive simulations (v0 = 0) at two packing fractions or more, and "
            f"{len(pairs)} could be fitted. {' '.join(warnings)}".strip()
        )
    design = [[matcher.host.packing_fraction, 1] for matcher, _ in pairs]
    (slope, intercept), covariance = _linear_fit(np.array(design), [match for _, match in pairs])
    if slope <= 0:
        raise InputError("the simulations do not slow down with density; are they of one system?")
    errors = np.sqrt(np.diag(covariance))
    _record(result, {}, _LINE, slope, errors[0], intercept, errors[1], covariance[0, 1])

    def line(matcher: Matcher) -> float:
        return intercept + slope * matcher.host.packing_fraction

    for matcher, match in pairs:
        residual, ratio = match.value - line(matcher), matcher.tau_ratio(line(matcher), 0.0)
        where = _place(matcher.host)
        _record(result, where, _PASSIVE_PAIRS, *match[:2], residual, match.misfit, ratio)

    if pairs := matches(True, lambda matcher: matcher.speed(line(matcher))):
        design = [[matcher.v0] for matcher, _ in pairs]
        (factor,), covariance = _linear_fit(np.array(design), [match for _, match in pairs])
        _record(result, {}, _FACTOR, factor, np.sqrt(covariance[0, 0]))
        for matcher, match in pairs:
            where, v0 = _place(matcher.host), factor * matcher.v0
            ratio = matcher.tau_ratio(line(matcher), v0)
            _record(result, where, _ACTIVE_PAIRS, *match[:2], match.value - v0, match.misfit, ratio)
    return selectable(result).assign_attrs(warnings=[*warnings, *_reasons(result, baths)])


def _reasons(result: xr.Dataset, baths: Sequence[Bath]) -> Iterator[str]:
    """For the NaN that is left where no bath was left out."""
    for dim, name, of_map, ratio in (
        ("packing_fraction", "theory_packing_fraction", _LINE, "passive_tau_ratio"),
        ("v0", "theory_v0", _FACTOR, "active_tau_ratio"),
    ):
        if name not in result or not (matched := result[name].notnull()).any():
            continue
        if (lost := matched & result[f"{name}_error"].isnull()).any():
            outcome = (
                f"So are {', '.join(key for key in of_map if result[key].isnull())}, as too few "
                "points are left to scatter"
                if result[of_map[1]].isnull()
                else f"{of_map[1]} comes from the scatter of the points alone"
            )
            yield (
                f"{name}_error is NaN at {dim} {_where(lost, dim)}, where the correlator has no "
                f"standard error. {outcome}; use two seeds or more, or a longer run."
            )
        if (lost := matched & result[ratio].isnull()).any():
            yield (
                f"{ratio} is NaN at {dim} {_where(lost, dim)}: the simulation has no τ there, or "
                "the map leads to where the theory is unstable or has no structure."
            )
    active = sum(top_speed(bath.host) > 0 for bath in baths)
    if active and result["velocity_factor"].isnull():
        yield "velocity_factor is NaN, as no active bath could be fitted."
    if active and active < result["theory_v0"].size:
        yield "theory_v0 is NaN at the pairs of packing fraction and v0 that were not simulated."


def _where(mask: xr.DataArray, dim: str) -> str:
    return listed(mask[dim][mask.any([other for other in mask.dims if other != dim])])


def _record(
    result: xr.Dataset, where: Mapping[str, float], names: Sequence[str], *values: float
) -> None:
    for name, value in zip(names, values, strict=True):
        result[name].loc[dict(where)] = value


def _linear_fit(design: np.ndarray, matches: Sequence[Match]) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and their covariance, with each pair weighted by its effect on the correlator.

    The covariance is the larger of two: that from the simulations' errors, and that from the
    scatter of the pairs, which also holds the curvature that a line cannot follow.
    """
    values, errors, weights, _ = np.array(matches).T
    inverse = np.linalg.pinv(design * weights[:, None])
    coefficients = inverse @ (weights * values)
    freedom = len(values) - design.shape[1]
    scatter = np.sum((weights * (values - design @ coefficients)) ** 2) / (freedom or np.nan)
    estimates = [(inverse * (weights * errors) ** 2) @ inverse.T, scatter * inverse @ inverse.T]
    return coefficients, max(estimates, key=lambda one: np.nan_to_num(one[0, 0], nan=-1))


def tagged_at(result: xr.Dataset, q: float, role: str) -> xr.Dataset:
    """What a fit reads of a simulation."""
    names = [name for name in (*FITTED, "tau_tagged") if name in result]
    part = points.at_wave_number(result[names], q, role)
    if "t" not in part.dims:
        raise InputError(f"{role} has one time only; give it with its whole t axis")
    try:
        return part.sel({dim: 0 for dim in ("l", "lp") if dim in part.dims}).compute()
    except KeyError:
        raise InputError(f"{role} lacks the element l = lp = 0") from None
