"""The straight line between the densities, and the factor between the speeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis import points
from abpmct.analysis.matching import Decay, Fit, Match, Matcher, NoMatch
from abpmct.progress import Context

#: A state and the simulation's tagged correlator there, at the q of the fit and l = l' = 0.
Simulated = tuple[Mapping[str, float], xr.Dataset]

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


def blank(states: Sequence[Mapping[str, float]]) -> xr.Dataset:
    """The result for simulations at these states, filled with NaN."""
    passive, active = ([s for s in states if (s["v0"] > 0) == on] for on in (False, True))
    coords = {"packing_fraction": np.unique([state["packing_fraction"] for state in passive])}
    dims: dict[str, tuple[str, ...]] = dict.fromkeys(_LINE + _FACTOR, ())
    dims |= dict.fromkeys(_PASSIVE_PAIRS, ("packing_fraction",))
    if active:
        for dim in ACTIVE:
            coords[dim] = np.unique([state[dim.removeprefix("active_")] for state in active])
        dims |= dict.fromkeys(_ACTIVE_PAIRS, ACTIVE)
    variables = {
        name: (its, np.full([len(coords[dim]) for dim in its], np.nan))
        for name, its in dims.items()
    }
    return results.dataset(variables, coords)


def describe(state: Mapping[str, float]) -> str:
    return f"packing_fraction = {state['packing_fraction']:g}, v0 = {state['v0']:g}"


def fit_map(simulated: Sequence[Simulated], fit: Fit, context: Context) -> xr.Dataset:
    """Match each simulation, and fit the line and the factor. Raises if there is no line."""
    result, warnings, started = blank([state for state, _ in simulated]), [], 0

    inner = replace(context, progress=lambda _: context.progress((started - 1) / len(simulated)))

    def matches(active: bool, match: Callable[[Matcher], Match]) -> list[tuple[Matcher, Match]]:
        nonlocal started
        found = []
        for state, point in simulated:
            if (state["v0"] > 0) == active:
                started += 1
                try:
                    matcher = Matcher(Decay.of(state, point), fit, inner)
                    found.append((matcher, match(matcher)))
                except NoMatch as error:
                    warnings.append(f"At {describe(state)}: left out of the fit, as {error}.")
        return found

    pairs = matches(False, Matcher.density)
    if len(pairs) < 2:
        raise ValueError(
            "a line needs passive simulations (v0 = 0) at two packing fractions or more, and "
            f"{len(pairs)} could be fitted. {' '.join(warnings)}".strip()
        )
    design = [[matcher.decay.state["packing_fraction"], 1] for matcher, _ in pairs]
    (slope, intercept), covariance = _linear_fit(np.array(design), [match for _, match in pairs])
    if slope <= 0:
        raise ValueError("the simulations do not slow down with density; are they of one system?")
    errors = np.sqrt(np.diag(covariance))
    _record(result, {}, _LINE, slope, errors[0], intercept, errors[1], covariance[0, 1])

    def line(matcher: Matcher) -> float:
        return intercept + slope * matcher.decay.state["packing_fraction"]

    for matcher, match in pairs:
        where = {"packing_fraction": matcher.decay.state["packing_fraction"]}
        residual, ratio = match.value - line(matcher), matcher.tau_ratio(line(matcher), 0.0)
        _record(result, where, _PASSIVE_PAIRS, *match[:2], residual, match.misfit, ratio)

    if pairs := matches(True, lambda matcher: matcher.speed(line(matcher))):
        design = [[matcher.decay.state["v0"]] for matcher, _ in pairs]
        (factor,), covariance = _linear_fit(np.array(design), [match for _, match in pairs])
        _record(result, {}, _FACTOR, factor, np.sqrt(covariance[0, 0]))
        for matcher, match in pairs:
            where = {dim: matcher.decay.state[dim.removeprefix("active_")] for dim in ACTIVE}
            v0 = factor * where["v0"]
            ratio = matcher.tau_ratio(line(matcher), v0)
            _record(result, where, _ACTIVE_PAIRS, *match[:2], match.value - v0, match.misfit, ratio)
    return result.assign_attrs(warnings=warnings)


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
    names = [name for name in ("tagged", "tagged_error", "tau_tagged") if name in result]
    part = points.at_wave_number(result[names], q, role)
    if "t" not in part.dims:
        raise ValueError(f"{role} has one time only; give it with its whole t axis")
    try:
        return part.sel({dim: 0 for dim in ("l", "lp") if dim in part.dims}).compute()
    except KeyError:
        raise ValueError(f"{role} lacks the element l = lp = 0") from None
