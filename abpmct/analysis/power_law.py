"""τ = A (φ_c − φ)^(−γ), fitted to the logarithm of τ."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import xarray as xr

from abpmct import results
from abpmct.analysis.composition import ALIKE
from abpmct.errors import InputError, NumericalError
from abpmct.results import points
from abpmct.results.findings import Finding, concerning, finding
from abpmct.results.labels import listed

PARAMETERS = ("amplitude", "gamma", "critical_packing_fraction")


def blank() -> xr.Dataset:
    names = [name + suffix for name in PARAMETERS for suffix in ("", "_error")]
    return results.dataset([*names, "tau_misfit"], {})


def fit_curve(
    packing_fraction: np.ndarray,
    tau: np.ndarray,
    error: np.ndarray | None,
    gamma: float | None,
    critical: float | None,
) -> xr.Dataset:
    """The fit to those τ that are not NaN, with a finding for all that it has to do without."""
    known = np.isfinite(tau)
    errors = np.full(len(tau), np.nan) if error is None else error
    found = _fit(packing_fraction[known], tau[known], errors[known], gamma, critical)

    doubts = []
    if not known.all():
        doubts.append(finding("fit_without_points", packing_fractions=packing_fraction[~known]))
    if error is not None and (bare := known & ~(error > 0)).any():
        doubts.append(finding("fit_unweighted", packing_fractions=packing_fraction[bare]))
    if unknown := [name for name, value in found.items() if np.isnan(value)]:
        doubts.append(finding("fit_without_scatter", *unknown, count=known.sum()))
    return results.dataset(found, {}, found, doubts)


def _fit(
    packing_fraction: np.ndarray,
    tau: np.ndarray,
    error: np.ndarray,
    gamma: float | None,
    critical: float | None,
) -> dict[str, float]:
    """The parameters, their standard errors, and the misfit. Those not None are held fixed.

    Points are weighted by `error` if each has one. Raises `NumericalError` if no such law fits.
    """
    free = np.array([True, gamma is None, critical is None])
    if len(tau) < max(free.sum(), 2):
        raise InputError(
            f"{len(tau)} packing fractions have a finite τ and the fit needs "
            f"{max(free.sum(), 2)}; add some below the glass transition, or fix a parameter"
        )
    weighted = bool(np.all(error > 0))
    weights, y = tau / error if weighted else np.ones(len(tau)), np.log(tau)

    def linear(critical: float) -> tuple[float, float, np.ndarray]:
        """ln A, γ and the weighted residuals: at a given φ_c the fit is a straight line."""
        x = -np.log(critical - packing_fraction)
        slope = np.polyfit(x, y, 1, w=weights)[0] if gamma is None else gamma
        offset = np.average(y - slope * x, weights=weights**2)
        return offset, slope, weights * (y - slope * x - offset)

    densest = packing_fraction.max()
    if critical is None:

        def cost(log_distance: float) -> float:
            return np.sum(linear(densest + np.exp(log_distance))[2] ** 2)

        grid = np.linspace(np.log(1e-9), np.log(1 - densest), 100)
        best = int(np.argmin([cost(value) for value in grid]))
        if best in (0, len(grid) - 1):
            raise NumericalError(
                f"τ does not follow a power law that diverges between {densest:g} and 1; fit a "
                f"range closer to the transition{', or fix gamma' if gamma is None else ''}"
            )
        bounds = grid[best - 1], grid[best + 1]
        critical = densest + np.exp(
            scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-9}).x
        )
    elif critical <= densest:
        raise InputError(
            f"critical_packing_fraction = {critical:g} is not above {densest:g}, where τ is finite"
        )

    offset, slope, residuals = linear(critical)
    if slope <= 0:
        raise NumericalError("τ falls with the packing fraction, so it does not diverge")
    distance = critical - packing_fraction
    jacobian = weights * np.array([np.ones(len(y)), -np.log(distance), -slope / distance])
    scatter = residuals @ residuals / (len(y) - free.sum() or np.nan)
    # Known errors are raised to the scatter where the law fits worse than they allow.
    variance = np.fmax(scatter, 1) if weighted else scatter
    errors = np.zeros(3)
    errors[free] = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(jacobian[free]), axis=0)
    errors[0] *= np.exp(offset)
    found = dict(zip(PARAMETERS, (np.exp(offset), slope, critical), strict=True))
    found |= {f"{name}_error": value for name, value in zip(PARAMETERS, errors, strict=True)}
    return found | {"tau_misfit": np.sqrt(np.mean((residuals / weights) ** 2))}


def relaxation_times(
    sources: Sequence[Any], variable: str, q: float
) -> tuple[xr.Dataset, list[Finding]]:
    """`tau` and any `error` at one q against the packing fraction, and the findings about them."""
    roles = [f"result {n}" for n in range(1, len(sources) + 1)] if sources[1:] else ["the result"]
    parts, doubts = [], []
    for source, role in zip(sources, roles, strict=True):
        parts.append(part := _own_times(source, variable, q, role))
        density = part["packing_fraction"]
        place = {"packing_fraction": density.item()} if density.size == 1 else {}
        for one in concerning(part, variable, f"{variable}_error"):
            doubts.append(replace(one.within(f"In {role}"), point={**place, **one.point}))
    if any("error" in part for part in parts):
        parts = [part.assign(error=part.get("error", part["tau"] * np.nan)) for part in parts]
    try:
        joined = xr.concat(
            parts, "packing_fraction", "all", "different", compat="equals", join="exact"
        )
    except ValueError:
        raise InputError("the results differ in their species or their other sweeps") from None
    for name in {*results.state_names(joined), "average"} & {*joined.coords} - {*joined.dims}:
        if "packing_fraction" in (values := joined[name].variable).dims:
            first = values.isel(packing_fraction=0)
            if not _alike(name, values, first):
                raise InputError(
                    f"{name} changes with the packing fraction ({listed(values.values)}); "
                    "a power law is for one system, so leave out the others"
                )
            joined = joined.assign_coords({name: first})
    if joined.sizes["packing_fraction"] < 2:
        raise InputError(
            "a power law needs a sweep over host.packing_fraction, or a list of results at several"
        )
    return joined.isel(packing_fraction=joined["packing_fraction"].values > 0), doubts


def _alike(name: str, values: xr.Variable, first: xr.Variable) -> bool:
    if values.dtype.kind != "f":
        return bool((values == first).all())
    return bool((abs(values - first) <= ALIKE * (1 if name.endswith("_fraction") else first)).all())


def _own_times(result: xr.Dataset, variable: str, q: float, role: str) -> xr.Dataset:
    points.require(result, role, ["solve", *points.OBSERVED], variable)
    names = {variable: "tau", f"{variable}_error": "error", "state": "state"}
    part = points.at_wave_number(result[[name for name in names if name in result]], q, role)
    part = part.compute().rename({name: new for name, new in names.items() if name in part})
    if "packing_fraction" not in part.coords or part["packing_fraction"].isnull().any():
        raise InputError(f"{role} has no packing fraction; give `measure` that, or the box")
    if "state" in part:
        # A glass has a finite τ where its plateau is below 1/e, but that is another decay.
        part = part.drop_vars("state").where(part["state"] != "glass")
    part = part.drop_vars(set(part.coords) - {*results.state_names(part), "average", "q"})
    return part if "packing_fraction" in part.dims else part.expand_dims("packing_fraction")
