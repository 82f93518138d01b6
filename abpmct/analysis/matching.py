"""The density or speed at which the theory decays like one simulated or measured correlator."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr

from abpmct import results
from abpmct.analysis.composition import scaled, top_speed
from abpmct.errors import InputError, NumericalError
from abpmct.model import Disk, Host
from abpmct.runtime.progress import Context
from abpmct.theory.solving.settings import Settings

#: The long-time decay: the part of the tagged correlator between these values, below its plateau.
WINDOW = (0.1, 0.5)
#: Swimming must speed the decay up by this factor for the decay to tell the speed.
LEAST_SPEED_UP = 2.0
#: A match is sought from the gas into the glass, in these steps, as the densest solves cost most.
DENSITIES = (0.01, 0.6, 0.68, 0.72, 0.76, 0.8)


class Bath(NamedTuple):
    """One simulated or measured state point."""

    host: Host
    tracer: Disk
    #: Its tagged correlator, as `calibration.tagged_at` selects it.
    observed: xr.Dataset
    #: How the messages of its findings begin, such as "In simulation 2".
    origin: str


class NoMatch(NumericalError):
    """The theory cannot be matched to one bath. The calibration goes on with the others."""


class Match(NamedTuple):
    value: float
    #: The value's error, which follows from the simulation's; NaN if that is unknown.
    error: float
    #: The change of the correlator in the window for a unit change of the value.
    sensitivity: float
    #: The root-mean-square difference of the two curves in the window.
    misfit: float
    #: The variable that was matched.
    variable: str


@dataclass(frozen=True)
class Decay:
    """The long-time decay of one state point."""

    t: np.ndarray
    values: np.ndarray
    error: float
    tau: float
    #: For "msd", `values` are −ln(msd), which falls with time and with speed as a correlator does.
    variable: str = "tagged"

    @classmethod
    def of(cls, point: xr.Dataset) -> "Decay":
        """Take the decay from a result at one state point and one q, for l = l' = 0."""
        t, values = point["t"].values, point["tagged"].values.real
        if not np.isfinite(values).any():
            raise NoMatch("it has no values: its run failed or has not finished")
        if not np.nanmin(values) < 1 / math.e:
            raise NoMatch(
                f"the correlator is still at {np.nanmin(values):.2f} at t = {t[-1]:g}; raise t_max"
            )
        lowest = np.fmin.accumulate(values)
        inside = (t > 0) & np.isfinite(values) & (WINDOW[0] <= lowest) & (lowest <= WINDOW[1])
        if inside.sum() < 3:
            raise NoMatch(
                "the correlator decays within too few times; use a shorter time step, or save "
                "frames more often"
            )
        error = point["tagged_error"].values[inside].mean() if "tagged_error" in point else np.nan
        tau = float(point["tau_tagged"]) if "tau_tagged" in point else np.nan
        return cls(t[inside], values[inside], float(error), tau)

    def of_msd(self, point: xr.Dataset) -> "Decay | None":
        """The late mean-squared displacement of the same point, if it has one."""
        if "msd" not in point:
            return None
        t, msd = point["t"].values, point["msd"].values
        errors = point["msd_error"].values if "msd_error" in point else np.full(len(t), np.nan)
        # The longest lags of a trajectory rest on few origins.
        last = t[-1] / 10 if point.attrs.get("kind") == "measure" else t[-1]
        if not (late := (last / 3 <= t) & (t <= last) & (msd > 0)).any():
            return None
        error = float(np.mean(errors[late] / msd[late]))
        return Decay(t[late], -np.log(msd[late]), error, self.tau, "msd")


@dataclass(frozen=True)
class Matcher:
    """Solves the theory beside one decay."""

    host: Host
    tracer: Disk
    decay: Decay
    settings: Settings
    q: float
    context: Context

    @property
    def v0(self) -> float:
        return top_speed(self.host)

    @property
    def densest(self) -> float:
        # Closer to its end, a structure's peak needs more wave numbers than a solve takes.
        limit = self.settings.structure.densest(self.settings.in_classes(self.host))
        return min(round(limit - 0.025, 2), DENSITIES[-1])

    def solve(self, packing_fraction: float, v0: float, t_max: float) -> dict[str, Any]:
        """Solve with the fastest species at `v0`, and all other speeds in proportion."""
        from abpmct.theory.solving.point import solve_point  # which loads numba

        factor = v0 / self.v0 if v0 else 0.0
        host = replace(scaled(self.host, factor), packing_fraction=packing_fraction)
        tracer = replace(self.tracer, v0=factor * self.tracer.v0)
        try:
            return solve_point(host, tracer, self.settings, [self.q], t_max, self.context)[0]
        except (InputError, NumericalError) as error:
            raise NoMatch(f"the theory has no solution on the way to a match: {error}") from None

    def tau_ratio(self, packing_fraction: float, v0: float) -> float:
        """The theory's τ there over the simulation's; NaN beyond the theory's densities."""
        if not DENSITIES[0] <= packing_fraction <= self.densest:
            return np.nan
        solved = self.solve(packing_fraction, v0, max(100 * self.decay.t[-1], 1e-4))
        return solved["tau_tagged"].item() / self.decay.tau

    def _difference(self, packing_fraction: float, v0: float) -> np.ndarray:
        """Theory less simulation in the window; NaN if the theory is unstable there."""
        t, L = self.decay.t, self.settings.L
        t_max = max(1.5 * t[-1], 1e-4)
        solved = self.solve(packing_fraction, v0, t_max)
        if self.decay.variable == "msd":
            curve = -np.log(solved["msd"][1:])
        else:
            curve = solved["tagged"][0, 1:, L, L].real
        if (known := np.isfinite(curve)).sum() < 2:
            return np.full(len(t), np.nan)
        times = np.log(results.time_axis(t_max)[1:][known])
        theory = scipy.interpolate.PchipInterpolator(times, curve[known], extrapolate=False)
        return theory(np.log(t)) - self.decay.values

    def density(self) -> Match:
        difference = cache(lambda packing_fraction: self._difference(packing_fraction, 0.0))
        steps = [*(value for value in DENSITIES if value < self.densest), self.densest]
        for low, high in itertools.pairwise(steps):
            if difference(low).mean() < 0 <= difference(high).mean():
                return self._root(difference, low, high, 2e-4)
        raise NoMatch(
            f"the theory decays like this at no packing fraction in {steps[0]} … {steps[-1]}"
        )

    def speed(self, packing_fraction: float, msd: Decay | None = None) -> Match:
        """The speed at which the theory, at this packing fraction, decays like the bath.

        In a thin bath the correlator decays by diffusion before swimming shows. Its match would
        follow the small misfit of the passive theory, so there the `msd` is matched instead.
        """
        if not DENSITIES[0] <= packing_fraction <= self.densest:
            raise NoMatch(f"the line maps it to {packing_fraction:.3f}, beyond the theory's range")
        if msd and self.tau_ratio(packing_fraction, 0.0) < LEAST_SPEED_UP:
            return replace(self, decay=msd).speed(packing_fraction)
        difference = cache(lambda v0: self._difference(packing_fraction, v0))
        if not difference(0.0).mean() > 0:
            raise NoMatch("the passive theory already decays faster, so v0 has no visible effect")
        low, high, unstable = 0.0, 1.5 * self.v0, np.inf
        for _ in range(8):
            if (mean := difference(high).mean()) < 0:
                return self._root(difference, low, high, 0.01 * self.v0)
            low, unstable = (low, high) if np.isnan(mean) else (high, unstable)
            high = min(1.4 * high, (low + unstable) / 2, 5e3)
        beyond = ", and is unstable soon beyond" if np.isfinite(unstable) else ""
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
        return Match(
            value, self.decay.error / sensitivity, sensitivity, misfit, self.decay.variable
        )
