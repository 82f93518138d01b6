"""A straight line from a simulation's densities to the theory's, and a factor for speeds."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from typing import Any

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.analysis.composition import Composition, same_spread, top_speed
from abpmct.analysis.matching import Bath, Decay, Match, Matcher, NoMatch
from abpmct.errors import InputError, NumericalError
from abpmct.model import Host
from abpmct.results import points
from abpmct.results.findings import Finding, distinct, finding, inherited, with_findings
from abpmct.results.labels import listed, selectable
from abpmct.results.variables import ACTIVE_BATHS
from abpmct.runtime.progress import Context
from abpmct.state_variables import check_modelled
from abpmct.theory.solving.settings import Settings

DEFAULT = "default"
#: What a fit reads of a passive bath, and what becomes of that in its result.
_FROM_PASSIVE = {
    "tagged": "theory_packing_fraction",
    "tagged_error": "theory_packing_fraction_error",
    "tau_tagged": "passive_tau_ratio",
}
_LINE = ("slope", "slope_error", "intercept", "intercept_error", "line_covariance")
_FACTOR = ("velocity_factor", "velocity_factor_error")
_LOCAL_FACTOR = ("local_velocity_factor", "local_velocity_factor_error")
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
        return dict(zip(ACTIVE_BATHS, (host.packing_fraction, speed), strict=True))
    return {"packing_fraction": host.packing_fraction}


def blank(hosts: Sequence[Host]) -> xr.Dataset:
    """The result for these baths, filled with NaN."""
    places = [_place(host) for host in hosts]
    dims = ["packing_fraction", *(ACTIVE_BATHS if any(map(top_speed, hosts)) else ())]
    coords = {dim: np.unique([place[dim] for place in places if dim in place]) for dim in dims}
    return results.dataset(_LINE + _FACTOR + _PASSIVE_PAIRS + _ACTIVE_PAIRS + _LOCAL_FACTOR, coords)


def describe(host: Host) -> str:
    return f"packing_fraction = {host.packing_fraction:g}, v0 = {top_speed(host):g}"


def fit_map(baths: Sequence[Bath], settings: Settings, q: float, context: Context) -> xr.Dataset:
    """Match each bath, and fit the line and each density's factor. Raises if there is no line."""
    result = blank([bath.host for bath in baths]).copy(deep=True)
    unmatched, started = list[Finding](), 0
    inner = replace(context, progress=lambda _: context.progress((started - 1) / len(baths)))

    def matches(
        active: bool, match: Callable[[Matcher, xr.Dataset], Match]
    ) -> list[tuple[Matcher, Match]]:
        nonlocal started
        found = []
        for host, tracer, observed, _ in baths:
            if (top_speed(host) > 0) == active:
                started += 1
                try:
                    matcher = Matcher(host, tracer, Decay.of(observed), settings, q, inner)
                    found.append((matcher, match(matcher, observed)))
                except NoMatch as error:
                    one = finding("bath_not_matched", reason=str(error).rstrip("."))
                    unmatched.append(_at_bath(one.within(f"At {describe(host)}"), host))
        return found

    pairs = matches(False, lambda matcher, _: matcher.density())
    if len(pairs) < 2:
        reasons = " ".join(one.message for one in [*unmatched, *_of_baths(baths, {})[:5]])
        raise NumericalError(
            "a line needs passive simulations (v0 = 0) at two packing fractions or more, and "
            f"{len(pairs)} could be fitted. {reasons}".strip()
        )
    design = [[matcher.host.packing_fraction, 1] for matcher, _ in pairs]
    (slope, intercept), covariance = _linear_fit(np.array(design), [match for _, match in pairs])
    if slope <= 0:
        raise NumericalError(
            "the simulations do not slow down with density; are they of one system?"
        )
    errors = np.sqrt(np.diag(covariance))
    _record(result, {}, _LINE, slope, errors[0], intercept, errors[1], covariance[0, 1])

    def line(matcher: Matcher) -> float:
        return intercept + slope * matcher.host.packing_fraction

    for matcher, match in pairs:
        residual, ratio = match.value - line(matcher), matcher.tau_ratio(line(matcher), 0.0)
        where = _place(matcher.host)
        _record(result, where, _PASSIVE_PAIRS, *match[:2], residual, match.misfit, ratio)

    pairs = matches(
        True, lambda matcher, observed: matcher.speed(line(matcher), matcher.decay.of_msd(observed))
    )
    for density in sorted({matcher.host.packing_fraction for matcher, _ in pairs}):
        local = [pair for pair in pairs if pair[0].host.packing_fraction == density]
        design = [[matcher.v0] for matcher, _ in local]
        (factor,), covariance = _linear_fit(np.array(design), [match for _, match in local])
        error = np.sqrt(covariance[0, 0])
        _record(result, {"active_packing_fraction": density}, _LOCAL_FACTOR, factor, error)
        _record(result, {}, _FACTOR, factor, error)  # That of the densest baths stays.
        for matcher, match in local:
            where, v0 = _place(matcher.host), factor * matcher.v0
            ratio = matcher.tau_ratio(line(matcher), v0)
            _record(result, where, _ACTIVE_PAIRS, *match[:2], match.value - v0, match.misfit, ratio)
    of_baths = _of_baths(baths, {matcher.host: match.variable for matcher, match in pairs})
    return with_findings(selectable(result), [*of_baths, *unmatched, *_gaps(result, baths)])


def _at_bath(one: Finding, host: Host) -> Finding:
    """The finding with this bath's labels. One about an active bath does not concern the line."""
    if one.variables is None and top_speed(host):
        one = one.about("theory_v0")
    return replace(one, point=_place(host))


def _of_baths(baths: Sequence[Bath], matched: Mapping[Host, str]) -> list[Finding]:
    """The simulations' own findings about what is fitted: `matched`, or else the correlator."""
    found = []
    # A finding of a whole sweep is kept once, and so for its passive baths, on which all depends.
    for bath in sorted(baths, key=lambda bath: top_speed(bath.host) > 0):
        becomes, name = _FROM_PASSIVE, matched.get(bath.host, "tagged")
        if top_speed(bath.host):
            becomes = {name: "theory_v0", f"{name}_error": "theory_v0_error"}
            becomes["tau_tagged"] = "active_tau_ratio"
        for one in inherited(bath.observed, becomes):
            one = one.within(bath.origin)
            found.append(_at_bath(one, bath.host) if one.point else one)
    return distinct(found)


def _gaps(result: xr.Dataset, baths: Sequence[Bath]) -> Iterator[Finding]:
    """Why a value is NaN although its bath was matched."""
    for axis, name, of_map, ratio in (
        ("packing_fraction", "theory_packing_fraction", _LINE, "passive_tau_ratio"),
        ("v0", "theory_v0", _FACTOR + _LOCAL_FACTOR, "active_tau_ratio"),
    ):
        if name not in result or not (matched := result[name].notnull()).any():
            continue
        if (lost := matched & result[f"{name}_error"].isnull()).any():
            errors = [key for key in of_map if key.endswith(("_error", "_covariance"))]
            yield finding(
                "match_without_error",
                f"{name}_error",
                *errors,
                cause="no_scatter" if result[errors[0]].isnull() else "scatter",
                name=f"{name}_error",
                axis=axis,
                labels=_where(lost, axis),
                errors=errors,
            )
        if (lost := matched & result[ratio].isnull()).any():
            yield finding("match_without_tau", ratio, axis=axis, labels=_where(lost, axis))
    active = sum(top_speed(bath.host) > 0 for bath in baths)
    if active and result["velocity_factor"].isnull():
        yield finding("no_velocity_factor", "velocity_factor", cause="fit")
    if active and active < result["theory_v0"].size:
        yield finding("bath_not_simulated", *_ACTIVE_PAIRS)


def _where(mask: xr.DataArray, dim: str) -> np.ndarray:
    return mask[dim][mask.any([other for other in mask.dims if other != dim])].values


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
    values, errors, weights = np.array([match[:3] for match in matches]).T
    inverse = np.linalg.pinv(design * weights[:, None])
    coefficients = inverse @ (weights * values)
    freedom = len(values) - design.shape[1]
    scatter = np.sum((weights * (values - design @ coefficients)) ** 2) / (freedom or np.nan)
    estimates = [(inverse * (weights * errors) ** 2) @ inverse.T, scatter * inverse @ inverse.T]
    return coefficients, max(estimates, key=lambda one: np.nan_to_num(one[0, 0], nan=-1))


def tagged_at(result: xr.Dataset, q: float, role: str) -> xr.Dataset:
    """The (0, 0) element of a simulation's tagged correlator at this q, with its τ and the MSD."""
    names = [name for name in (*_FROM_PASSIVE, "msd", "msd_error") if name in result]
    part = points.at_wave_number(result[names], q, role)
    if "t" not in part.dims:
        raise InputError(f"{role} has one time only; give it with its whole t axis")
    try:
        return part.sel({dim: 0 for dim in ("l", "lp") if dim in part.dims}).compute()
    except KeyError:
        raise InputError(f"{role} lacks the element l = lp = 0") from None


def select_baths(
    simulations: Sequence[Any], q: float
) -> tuple[list[Bath], Composition, float | None, list[Finding]]:
    """The baths of finished simulations, their composition and spread of sizes, and findings.

    Raises `InputError` unless they are of one system.
    """
    chosen: dict[tuple[float, float], Bath] = {}
    left_out = []
    for position, result in enumerate(simulations, 1):
        role = f"simulation {position}"
        points.require(result, role, points.OBSERVED, "tagged")
        part = _stationary(tagged_at(result, q, role))
        for where, state in points.states(part):
            for name, value in state.items():
                check_modelled("calibrate", name, [value])
            bath = Bath(*points.system(state), part.isel(where), f"In {role}")
            if not (cause := _why_useless(bath)):
                place = bath.host.packing_fraction, top_speed(bath.host)
                earlier = chosen.setdefault(place, bath)
                _one_system([earlier, bath], at_rest=True)
                cause = "" if earlier[:2] == bath[:2] else "repeated"
            if cause:
                origin = f"In {role}, at {describe(bath.host)}"
                left_out.append(finding("bath_left_out", cause=cause).within(origin))
    spreads = sorted(one for one in map(points.size_spread, simulations) if one is not None)
    if spreads and not same_spread(spreads[0], spreads[-1]):
        raise _several(f"particles.size_std ({listed(spreads)})")
    baths = list(chosen.values())
    return baths, _one_system(baths), spreads[len(spreads) // 2] if spreads else None, left_out


def _stationary(result: xr.Dataset) -> xr.Dataset:
    if "average" not in result.dims:
        return result
    return result.isel(average=(result["average"].values == "stationary").argmax())


def _why_useless(bath: Bath) -> str:
    """The variant of the finding `bath_left_out`; empty for a bath that can be fitted."""
    if math.isnan(bath.host.packing_fraction):
        return "density_unknown"
    if bath.host.packing_fraction == 0 or (bath.tracer.v0 > 0 and not top_speed(bath.host)):
        return "no_bath"
    return ""


def _one_system(baths: Sequence[Bath], at_rest: bool = False) -> Composition:
    compositions = [Composition.of(bath.host) for bath in baths]
    compositions = [one.at_rest() for one in compositions] if at_rest else compositions
    fullest = max(compositions, key=lambda one: one.active, default=Composition())
    for other in compositions:
        if not other.like(fullest):
            plain = len(other.species) == len(fullest.species) == 1
            what = "host.D_r" if plain and other.at_rest().like(fullest) else "host.species"
            raise _several(f"{what}: one has {fullest}, and another {other}")
    return fullest


def _several(what: str) -> InputError:
    return InputError(
        f"the simulations differ in {what}; a calibration holds for one system, so select one value"
    )


def default_calibration() -> xr.Dataset:
    """The calibration that comes with the package: the result of the job in default.toml."""
    text = (files(__package__) / f"{DEFAULT}.json").read_text("utf-8")
    return xr.Dataset.from_dict(json.loads(text))
