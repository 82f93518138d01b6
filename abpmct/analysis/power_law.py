"""τ = A (φ_c − φ)^(−γ), fitted to the logarithm of τ."""

import numpy as np
import scipy

PARAMETERS = ("amplitude", "gamma", "critical_packing_fraction")


def fit(
    packing_fraction: np.ndarray,
    tau: np.ndarray,
    error: np.ndarray,
    gamma: float | None,
    critical: float | None,
) -> dict[str, float]:
    """The parameters, their standard errors, and the misfit. Those not None are held fixed.

    Points are weighted by `error` if each has one. Raises `ValueError` if there is no such law.
    """
    free = np.array([True, gamma is None, critical is None])
    if len(tau) < max(free.sum(), 2):
        raise ValueError(
            f"{len(tau)} packing fractions have a finite τ and the fit needs "
            f"{max(free.sum(), 2)}; add some below the glass transition, or fix gamma"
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
            raise ValueError(
                f"τ does not follow a power law that diverges between {densest:g} and 1; fit a "
                "range closer to the transition, or fix gamma"
            )
        bounds = grid[best - 1], grid[best + 1]
        critical = densest + np.exp(
            scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-9}).x
        )
    elif critical <= densest:
        raise ValueError(
            f"critical_packing_fraction = {critical:g} is not above {densest:g}, where τ is finite"
        )

    offset, slope, residuals = linear(critical)
    if slope <= 0:
        raise ValueError("τ falls with the packing fraction, so it does not diverge")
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
