"""All observables of a finished trajectory, from one pass over its frames."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.measurement import checks, lags, quantities, shells
from abpmct.measurement.arrangement import BondOrder, LocalDensity, RadialDistribution
from abpmct.measurement.density import Collective, Structure, Waves
from abpmct.measurement.frames import Box, Drift, Frame
from abpmct.measurement.motion import Displacements, SwimVelocity, Tagged
from abpmct.measurement.observable import Arrays, Observable, evaluate
from abpmct.measurement.origins import ListedOrigins, Origins
from abpmct.measurement.quantities import ESTIMATED
from abpmct.measurement.standard_errors import TIME_BLOCKS, TimeBlocks
from abpmct.measurement.tracers import Tracers
from abpmct.results.findings import Finding, finding, with_findings

# Rough costs in nanoseconds: of a call, a particle's term in a sum, and a product of two modes.
_CALL, _TERM, _PRODUCT = 8000.0, 1.5, 5.0
#: Observables in real space look at about this many particles in all, and at least at 16 frames.
_ARRANGED = 2_000_000


class Measurement:
    """Takes the frames at the ascending `steps`, each of some of `count` particles.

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
            raise InputError("the frames' steps must ascend, and there must be at least one")
        self.q, self.L, self.frame, self.species = list(q), L, frame, dict(species or {})
        self.diameters = np.ones(count) if diameters is None else np.asarray(diameters, float)
        self.areas = math.pi / 4 * self.diameters**2
        self.whole_area = float(self.areas.sum())
        self.tracers = np.arange(count) if tracers is None else np.unique(tracers)
        self.wanted = {*(variables or ESTIMATED)}
        for name in self.wanted.intersection(quantities.DERIVED):
            self.wanted.update(results.variable(name).sources)
        if self.wanted.intersection(LocalDensity.gives):  # Its warning needs both.
            self.wanted.update(LocalDensity.gives)
        self.lags = lags.Lags(self.steps, (t_max or math.inf) / step_time * (1 + 1e-9))
        self.t = quantities.step_times(self.lags.lags, step_time)
        self.drift = None if frame == "box" else Drift()
        self.taken, self.covered, self.incomplete = 0, 0.0, False

    def take(self, frame: Frame) -> None:
        if self.taken == len(self.steps) or frame.step != self.steps[self.taken]:
            raise InputError(
                f"frame {self.taken} has the step {frame.step}, which was not expected"
            )
        if not self.taken:
            self.box, self.has_angles = frame.box, frame.angle is not None
            self.observables = list(self._observables(frame.count))
            self.blocks = TimeBlocks(self.observables)
            for observable in self.observables:
                observable.begin()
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

    def _wants(self, *kinds: type[Observable]) -> bool:
        return any(self.wanted.intersection(kind.gives) for kind in kinds)

    def _observables(self, present: int) -> Iterator[Observable]:
        L = self.L if self.has_angles else 0
        yield from self._of_tracers(present, L)
        sparse = max(1, min(present * len(self.steps) // _ARRANGED, len(self.steps) // 16))
        if self._wants(BondOrder):
            yield BondOrder(Origins.every(max(sparse, len(self.steps) // 64), self.steps))
        if self.box is None:
            return
        if self._wants(RadialDistribution):
            yield RadialDistribution(Origins.every(sparse, self.steps))
        if self._wants(LocalDensity):
            yield LocalDensity(Origins.every(sparse, self.steps), self.diameters)
        if self._wants(Structure, Collective):
            yield from self._of_waves(self.box, present, L)

    def _of_tracers(self, present: int, L: int) -> Iterator[Observable]:
        groups, cage = min(16, len(self.tracers)), self.frame == "cage"
        tracers = Tracers(self.count, self.tracers, max(groups, 1), cage)
        followed = present * len(self.tracers) / self.count
        size = 24 * present + 48 * followed if cage else 24 * followed
        matching = (10 * cage + 3 * (present < self.count)) * present
        # Always there, as it tells which lags have any particle in both of their frames.
        cost = _CALL / 2 + _TERM * (followed + matching)
        yield Displacements(self.lags.affordable(present, cost, size), tracers)
        if self._wants(Tagged):
            terms = (followed + 2 * groups) * (len(self.q) + 2) * (2 + 3 * L + L * L)
            cost = _CALL + _TERM * (terms + matching)
            yield Tagged(self.lags.affordable(present, cost, size), tracers, self.q, L)
        if self._wants(SwimVelocity) and self.has_angles and len(self.t) > 1:
            # The shortest lag of those that are common.
            pairs = self.lags.pairs[1:]
            lag = 1 + int((pairs >= pairs.max() / 2).argmax())
            origins = ListedOrigins(self.lags.lags[[lag]], np.ones(1, int), self.steps)
            plain = Tracers(self.count, self.tracers, tracers.groups) if cage else tracers
            yield SwimVelocity(origins, plain, self.t[lag])

    def _of_waves(self, box: Box, present: int, L: int) -> Iterator[Observable]:
        kinds, modes, frames = max(len(self.species), 1), 2 * L + 1, len(self.steps)
        species = np.full(self.count, -1 if self.species else 0)
        for index, members in enumerate(self.species.values()):
            species[members] = index
        # For each wave vector. A short trajectory makes up for its few frames with more vectors.
        pair, size = _PRODUCT * (kinds * modes) ** 2, 16 * kinds * modes
        cost = _TERM * present * frames + pair * self.lags.pairs.sum()
        vectors = max(shells.VECTORS, int(min(lags.TIME / 4 / cost, lags.MEMORY / size / frames)))
        self.shells = shells.find_shells(self.q, box, vectors)
        waves, vectors = Waves(box, self.shells, L, species, kinds), len(self.shells.shell)
        yield Structure(Origins.every(1, self.steps), waves)
        if self._wants(Collective):
            origins = self.lags.affordable(present, _CALL + pair * vectors, size * vectors)
            yield Collective(origins, waves)

    def result(self) -> xr.Dataset:
        """The variables and their errors, with the reason for each NaN among the warnings."""
        if self.taken < len(self.steps):
            raise InputError(f"only {self.taken} of {len(self.steps)} frames were taken")
        self.paired = self._paired(evaluate(self.observables))
        t = self.t[self.paired]
        fit_until = t[-1] / 2  # The longest lags rest on too few origins for a slope.

        def estimate(sums: list[Arrays]) -> dict[str, Any]:
            observed = self._on_axes(evaluate(self.observables, sums))
            return observed | quantities.derive(t, observed, fit_until)

        values, fitted = self.blocks.with_errors(estimate), t <= fit_until
        if not_diffusive := checks.not_diffusive(t[fitted], values["msd"][fitted], "trajectory"):
            values["diffusion"] = values["diffusion_error"] = np.nan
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
        reported = (one for one in self.observables if self.wanted.intersection(one.gives))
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
            if self.box:
                values["q_shell"] = self.shells.mean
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
        followed = moves.totals()["moments"][self.paired, 0] / moves.origins.pairs()[self.paired]
        return followed / followed[0]
