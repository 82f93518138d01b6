"""Measure all observables of a finished trajectory in one pass over its frames."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.measurement import checks, quantities
from abpmct.measurement.frames import Drift, Frame
from abpmct.measurement.observables.arrangement import LocalDensity
from abpmct.measurement.observables.base import Arrays, evaluate
from abpmct.measurement.observables.selection import MeasurementSetup, select_observables
from abpmct.measurement.origins import ListedOrigins
from abpmct.measurement.quantities import ESTIMATED
from abpmct.measurement.sampling import Lags, TrajectorySampling
from abpmct.measurement.standard_errors import TIME_BLOCKS, TimeBlocks
from abpmct.results.findings import Finding, finding, with_findings


class Measurement:
    """Takes the frames at the ascending `steps`, each of which holds some of `count` particles.

    Lengths are in σ, and `step_time` is in σ²/D_t. `species` and `tracers` hold particles' numbers.
    The first frame decides whether there are angles and a box. `variables` limits the work.
    """

    def __init__(
        self,
        steps: Sequence[int] | np.ndarray,
        step_time: float,
        count: int,
        q: Sequence[float],
        L: int = 1,
        t_max: float | None = None,
        species: Mapping[str, np.ndarray] | None = None,
        diameters: np.ndarray | None = None,
        tracers: np.ndarray | None = None,
        frame: Literal["box", "center-of-mass", "cage"] = "box",
        variables: Collection[str] | None = None,
    ) -> None:
        self.steps, self.step_time, self.count = np.asarray(steps, np.int64), step_time, count
        if not len(self.steps) or (np.diff(self.steps) <= 0).any():
            raise ValueError("the frames' steps must ascend, and there must be at least one")
        self.q, self.L, self.frame, self.species = list(q), L, frame, dict(species or {})
        self.diameters = np.ones(count) if diameters is None else np.asarray(diameters, float)
        self.areas = math.pi / 4 * self.diameters**2
        self.whole_area = float(self.areas.sum())
        self.tracers = np.arange(count) if tracers is None else np.unique(tracers)
        self.wanted = {*(variables or ESTIMATED)}
        for name in self.wanted.intersection(quantities.DERIVED):
            self.wanted.update(results.variable(name).sources)
        if self.wanted.intersection(LocalDensity.variables):  # Phase separation is told from both.
            self.wanted.update(LocalDensity.variables)
        self.lags = Lags(self.steps, (t_max or math.inf) / step_time * (1 + 1e-9))
        self.t = quantities.step_times(self.lags.lags, step_time)
        self.drift = None if frame == "box" else Drift()
        self.taken, self.covered, self.incomplete = 0, 0.0, False

    def take(self, frame: Frame) -> None:
        if self.taken == len(self.steps) or frame.step != self.steps[self.taken]:
            raise ValueError(f"frame {self.taken} has the unexpected step {frame.step}")
        if not self.taken:
            self._begin(frame)
        if self.drift:
            frame = self.drift.removed(frame)
        for observable in self.observables:
            observable.take(frame)
        if frame.box is not None:
            area = self.whole_area if frame.ids is None else self.areas[frame.ids].sum()
            self.covered += area / frame.box.area
        self.incomplete |= frame.count < self.count
        self.taken += 1
        if self.taken * TIME_BLOCKS % len(self.steps) < TIME_BLOCKS:
            self.blocks.end_block()

    def _begin(self, first: Frame) -> None:
        self.box, self.has_angles = first.box, first.angle is not None
        species = np.full(self.count, -1 if self.species else 0)
        for index, members in enumerate(self.species.values()):
            species[members] = index
        setup = MeasurementSetup(
            q=self.q,
            L=self.L if self.has_angles else 0,
            box=self.box,
            diameters=self.diameters,
            species=species,
            species_count=max(len(self.species), 1),
            tracers=self.tracers,
            cage=self.frame == "cage",
        )
        wanted = set(self.wanted)
        if not self.has_angles or len(self.t) == 1:
            wanted.discard("swim_velocity")
        sampling = TrajectorySampling(setup, self.lags, self.t, first.count)
        self.observables = select_observables(setup, sampling, wanted)
        self.blocks = TimeBlocks(self.observables)
        for observable in self.observables:
            observable.begin()

    def result(self) -> xr.Dataset:
        """The variables and their errors, with a finding that explains each NaN."""
        if self.taken < len(self.steps):
            raise ValueError(f"only {self.taken} of {len(self.steps)} frames were taken")
        whole = evaluate(self.observables)
        self.paired = self._paired(whole)
        t = self.t[self.paired]
        fit_until = t[-1] / 2  # The longest lags rest on too few origins for a slope.

        def estimate(sums: list[Arrays]) -> dict[str, Any]:
            observed = self._on_axes(evaluate(self.observables, sums))
            return observed | quantities.derive(t, observed, fit_until)

        values, fitted = self.blocks.with_errors(estimate), t <= fit_until
        if not_diffusive := checks.not_diffusive(t[fitted], values["msd"][fitted], "trajectory"):
            values["diffusion"] = values["diffusion_error"] = np.nan
        if "q_shell" in whole:
            values["q_shell"] = whole["q_shell"]
        result = self._labelled(values)
        return with_findings(result, self._findings(result, not_diffusive))

    def _findings(self, result: xr.Dataset, not_diffusive: Finding | None) -> Iterator[Finding]:
        yield from checks.phase_separation(result)
        if self.box and self.incomplete and "q_shell" in result:
            yield from checks.broken_tracks(self.t[self.paired], self._still_tracked())
        yield from checks.small_box(result, self.box, "trajectory")
        yield from checks.missing_orientations(result, self.has_angles)
        if orders := checks.with_nan(result, "bond_order", "local_bond_order"):
            yield finding("too_few_for_bond_order", *orders)
        yield from checks.absent_species(result)
        yield from checks.unknown_relaxation_times(result, "trajectory")
        yield from checks.rough_relaxation_times(result)
        if not_diffusive and "diffusion" in result:
            yield not_diffusive
        if self.frame == "cage":
            yield from checks.cage_relative_diffusion(result)
        yield from checks.unknown_errors(result)
        reported = (one for one in self.observables if self.wanted.intersection(one.variables))
        yield from checks.thinned_origins(reported)

    def _paired(self, observed: Arrays) -> np.ndarray:
        """The lags at which the origins that were taken had a particle in both frames."""
        paired = ~np.isnan(observed["msd"])
        for name in observed.keys() & {"tagged", "collective"}:
            known = ~np.isnan(quantities.density_part(observed[name])).all(axis=0)
            paired &= known | ~known.any()
        if not paired[0]:
            raise InputError("there is no particle to follow: no frame holds a tracer")
        return paired

    def _labelled(self, values: dict[str, Any]) -> xr.Dataset:
        coords = quantities.axes(self.q, self.t[self.paired], self.L, list(self.species))
        names = results.with_errors(name for name in ESTIMATED if name in self.wanted)
        if self.wanted.intersection(quantities.NEED_WAVE_VECTORS):
            names.append("q_shell")
        result = results.dataset(names, coords, values)
        used = {dim for array in result.values() for dim in array.dims}
        result = result.drop_vars(coords.keys() - used)
        if self.box is not None:
            mean = float(f"{self.covered / self.taken:.6g}")
            result.coords["packing_fraction"] = (), mean, results.label("packing_fraction")
        return result

    def _on_axes(self, observed: Arrays) -> dict[str, Any]:
        """The observed variables at the paired lags, with NaN for the modes that need angles."""
        values = {}
        for name in observed.keys() & quantities.OBSERVED:
            value, dims = observed[name], results.variable(name).dims
            if "t" in dims:
                value = value.compress(self.paired, dims.index("t"))
            if "l" in dims and not self.has_angles:
                rim = [(0, 0)] * (value.ndim - 2) + [(self.L, self.L)] * 2
                value = np.pad(value, rim, constant_values=complex(np.nan, np.nan))
            values[name] = value
        return values

    def _still_tracked(self) -> np.ndarray:
        """For each lag, the share of a frame's tracers that is in the later frame too."""
        moves = self.observables[0]
        assert isinstance(moves.origins, ListedOrigins)
        followed = moves.totals()["moments"][self.paired, 0] / moves.origins.pairs[self.paired]
        return followed / followed[0]
