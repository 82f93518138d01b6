"""The density or speed at which the theory decays like one simulated correlator."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import scipy
import xarray as xr
from pydantic import Field, model_validator

from abpmct.fields import Section, integer, number
from abpmct.kinds.solve import SolveSpec
from abpmct.kinds.theory import MAX_L, LargestWaveNumber
from abpmct.progress import Context
from abpmct.theory.settings import Closure

#: The long-time decay: the part of the tagged correlator between these values, below its plateau.
WINDOW = (0.1, 0.5)
#: Packing fractions between which a match is sought: from the gas into the glass.
DENSITIES = {"fmt": (0.01, 0.72), "baus-colot": (0.01, 0.76)}

WaveNumber: Any = number(gt=0)
Cutoff: Any = integer(ge=1, le=MAX_L)


class Fit(Section):
    """The theory that is fitted, and the wave number at which it is."""

    q: WaveNumber = Field(7.5, description="The wave number of the fit")
    model: Literal["fmt", "baus-colot"] = Field("fmt", description="The structure factor")
    closure: Closure = "published"
    L: Cutoff = Field(1, description="Cutoff of the angular modes")
    q_max: LargestWaveNumber = Field(40.0, description="Cutoff of the wave numbers")

    @model_validator(mode="after")
    def _within_cutoff(self) -> Self:
        if self.q > self.q_max:
            raise ValueError(f"q = {self.q:g} is above q_max = {self.q_max:g}; lower it")
        return self


class NoMatch(ValueError):
    """This curve cannot be fitted; the others may."""


class Match(NamedTuple):
    value: float
    #: From the simulation's standard error; NaN if that is unknown.
    error: float
    #: The change of the correlator in the window for a unit change of the value.
    sensitivity: float
    #: The root-mean-square difference of the two curves in the window.
    misfit: float


@dataclass(frozen=True)
class Decay:
    """The long-time decay of one simulated state point."""

    state: Mapping[str, float]
    t: np.ndarray
    values: np.ndarray
    error: float
    tau: float

    @classmethod
    def of(cls, state: Mapping[str, float], point: xr.Dataset) -> "Decay":
        """From a result at one state point and one q, for l = l' = 0."""
        t, values = point["t"].values, point["tagged"].values.real
        if not np.isfinite(values).any():
            raise NoMatch("the simulation has no values: it failed or has not finished")
        if not np.nanmin(values) < 1 / math.e:
            raise NoMatch(
                f"the correlator is still at {np.nanmin(values):.2f} at t = {t[-1]:g}; raise t_max"
            )
        lowest = np.fmin.accumulate(values)
        inside = (t > 0) & np.isfinite(values) & (WINDOW[0] <= lowest) & (lowest <= WINDOW[1])
        if inside.sum() < 3:
            raise NoMatch("the correlator decays within too few times; use a shorter time step")
        error = point["tagged_error"].values[inside].mean() if "tagged_error" in point else np.nan
        tau = float(point["tau_tagged"]) if "tau_tagged" in point else np.nan
        return cls(state, t[inside], values[inside], float(error), tau)


@dataclass(frozen=True)
class Matcher:
    """Solves the theory beside one simulated decay."""

    decay: Decay
    fit: Fit
    context: Context

    def solve(self, packing_fraction: float, v0: float, t_max: float) -> xr.Dataset:
        state, fit = self.decay.state, self.fit
        tracer_v0 = state["tracer_v0"] * v0 / state["v0"] if v0 else 0.0
        fields = {
            "host": {"packing_fraction": packing_fraction, "v0": v0, "D_r": state["D_r"]},
            "tracer": {"v0": tracer_v0, "D_r": state["tracer_D_r"], "D_t": state["tracer_D_t"]},
            "q": [fit.q],
            "t_max": max(t_max, 1e-4),
            "closure": fit.closure,
            "structure": {"model": fit.model},
            "numerics": {"L": fit.L, "q_max": fit.q_max},
        }
        spec = SolveSpec.model_validate(fields)
        (task,) = spec.tasks(next(spec.points()))
        return spec.run(task.parameters, self.context).sel(l=0, lp=0).isel(q=0)

    def tau_ratio(self, packing_fraction: float, v0: float) -> float:
        """The theory's τ there over the simulation's; NaN beyond the theory's densities."""
        low, high = DENSITIES[self.fit.model]
        if not low <= packing_fraction <= high:
            return np.nan
        solved = self.solve(packing_fraction, v0, 100 * self.decay.t[-1])
        return float(solved["tau_tagged"]) / self.decay.tau

    def _difference(self, packing_fraction: float, v0: float) -> np.ndarray:
        """Theory less simulation in the window; NaN if the theory is unstable there."""
        t = self.decay.t
        curve = self.solve(packing_fraction, v0, 1.5 * t[-1])["tagged"].real[1:].dropna("t")
        if curve.size < 2:
            return np.full(len(t), np.nan)
        theory = scipy.interpolate.PchipInterpolator(
            np.log(curve["t"].values), curve.values, extrapolate=False
        )
        return theory(np.log(t)) - self.decay.values

    def density(self) -> Match:
        difference = cache(lambda packing_fraction: self._difference(packing_fraction, 0.0))
        low, high = DENSITIES[self.fit.model]
        if not difference(low).mean() < 0 < difference(high).mean():
            raise NoMatch(f"the theory decays like this at no packing fraction in {low} … {high}")
        return self._root(difference, low, high, 2e-4)

    def speed(self, packing_fraction: float) -> Match:
        """At this packing fraction of the theory."""
        if not DENSITIES[self.fit.model][0] <= packing_fraction <= DENSITIES[self.fit.model][1]:
            raise NoMatch(f"the line maps it to {packing_fraction:.3f}, beyond the theory's range")
        difference = cache(lambda v0: self._difference(packing_fraction, v0))
        if not difference(0.0).mean() > 0:
            raise NoMatch("the passive theory already decays faster, so v0 has no visible effect")
        low, high, unstable = 0.0, 1.5 * self.decay.state["v0"], np.inf
        for _ in range(8):
            if (mean := difference(high).mean()) < 0:
                return self._root(difference, low, high, 0.01 * self.decay.state["v0"])
            low, unstable = (low, high) if np.isnan(mean) else (high, unstable)
            high = min(1.4 * high, (low + unstable) / 2, 5e3)
        beyond = ", and is unstable soon beyond" * bool(np.isfinite(unstable))
        raise NoMatch(f"the theory decays more slowly at any v0 up to {low:.3g}{beyond}")

    def _root(
        self, difference: Callable[[float], np.ndarray], low: float, high: float, step: float
    ) -> Match:
        """Where the mean difference vanishes. Unlike a least square, that can be bracketed."""

        def mean(value: float) -> float:
            if np.isnan(found := difference(value).mean()):
                raise NoMatch(f"the theory is unstable near the match, at {value:.4g}")
            return found

        value = scipy.optimize.brentq(mean, low, high, xtol=step / 50)
        sensitivity = abs(mean(abs(value - step)) - mean(value)) / step
        misfit = np.sqrt(np.mean(difference(value) ** 2))
        return Match(value, self.decay.error / sensitivity, sensitivity, misfit)
