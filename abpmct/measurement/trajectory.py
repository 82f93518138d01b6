"""All observables of a finished trajectory, from one pass over its frames."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.measurement import lags, quantities, reasons, shells, shortcomings
from abpmct.measurement.arrangement import BondOrder, LocalDensity, RadialDistribution
from abpmct.measurement.blocks import BLOCKS, GROUPS, Blocks
from abpmct.measurement.density import Collective, Structure, Waves
from abpmct.measurement.frames import Box, Drift, Frame
from abpmct.measurement.motion import Displacements, SwimVelocity, Tagged
from abpmct.measurement.observable import Arrays, Observable, evaluate
from abpmct.measurement.origins import ListedOrigins, Origins
from abpmct.measurement.quantities import DERIVED, ESTIMATED
from abpmct.measurement.tracers import Tracers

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
        if unknown := sorted(set(variables or ()) - ESTIMATED.keys()):
            raise InputError(f"variables: {unknown[0]!r} is not one of {', '.join(ESTIMATED)}")
        self.q, self.L, self.frame, self.species = list(q), L, frame, dict(species or {})
        self.diameters = np.ones(count) if diameters is None else np.asarray(diameters, float)
        self.areas = math.pi / 4 * self.diameters**2
        self.whole_area = float(self.areas.sum())
        self.tracers = np.arange(count) if tracers is None else np.unique(tracers)
        self.wanted = {*(variables or ESTIMATED)}
        self.wanted |= {DERIVED[name] for name in self.wanted & DERIVED.keys()}
        if self.wanted.intersection(LocalDensity.gives):  # Its warning needs both.
            self.wanted.update(LocalDensity.gives)
        self.lags = lags.Lags(self.steps, (t_max or math.inf) / step_time * (1 + 1e-9))
        self.t = np.array([float(f"{n * step_time:.12g}") for n in self.lags.lags])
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
            self.blocks = Blocks(self.observables)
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
        if self.taken * BLOCKS % len(self.steps) < BLOCKS:
            self.blocks.mark()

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
        groups, cage = min(GROUPS, len(self.tracers)), self.frame == "cage"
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
        whole = evaluate(self.observables)
        self.paired = self._paired(whole)
        values = self._estimate(whole)
        errors = self.blocks.errors(lambda sums: self._estimate(evaluate(self.observables, sums)))
        values |= {f"{name}_error": error for name, error in errors.items()}
        early = self._reliable(t := self.t[self.paired])
        if not_diffusive := shortcomings.not_diffusive(t[early], values["msd"][early]):
            values = {k: v for k, v in values.items() if not k.startswith("diffusion")}

        result = self._labelled(values)
        warnings = [*reasons.separation(result)]
        if self.box and self.incomplete and self._wants(Structure, Collective):
            warnings += shortcomings.turnover(t, self._left())
        warnings += shortcomings.lacking(result, self.box, self.has_angles)
        warnings += shortcomings.relaxation(result)
        warnings += [not_diffusive] if not_diffusive and "diffusion" in result else []
        warnings += reasons.relative_diffusion(result) if self.frame == "cage" else []
        warnings += shortcomings.unknown_errors(result)
        warnings += shortcomings.thinned(o for o in self.observables if self._wants(type(o)))
        return result.assign_attrs(warnings=warnings)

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
        wanted = {name: along for name, along in ESTIMATED.items() if name in self.wanted}
        dims = quantities.with_errors(quantities.on_axes(wanted, coords))
        if self.wanted.intersection(reasons.OF_WAVES):
            dims["q_shell"] = ("q",)
            values = values | ({"q_shell": self.shells.mean} if self.box else {})
        used = {dim for along in dims.values() for dim in along}
        result = results.dataset(dims, {k: v for k, v in coords.items() if k in used}, values)
        if self.box is not None:
            mean = float(f"{self.covered / self.taken:.6g}")
            result.coords["packing_fraction"] = (), mean, results.label("packing_fraction")
        return result

    @staticmethod
    def _reliable(t: np.ndarray) -> np.ndarray:
        """The longest lags rest on too few origins for a slope."""
        return t <= t[-1] / 2

    def _estimate(self, observed: Arrays) -> dict[str, Any]:
        """The variables on the result's axes, with those that follow from them."""
        values: dict[str, Any] = {}
        t = self.t[self.paired]
        for name in observed.keys() & ESTIMATED.keys():
            value, dims = observed[name], ESTIMATED[name]
            if "t" in dims:
                value = value.compress(self.paired, dims.index("t"))
            if "l" in dims and not self.has_angles:
                rim = [(0, 0)] * (value.ndim - 2) + [(self.L, self.L)] * 2
                value = np.pad(value, rim, constant_values=complex(np.nan, np.nan))
            values[name] = value
        for name in values.keys() & {"tagged", "collective"}:
            curves = quantities.density_part(values[name])
            values[f"tau_{name}"] = quantities.relaxation_times(t, curves)
        if (early := self._reliable(t)).sum() > 1:
            values["diffusion"] = quantities.late_slope(t[early], values["msd"][early])
        return values

    def _left(self) -> np.ndarray:
        """For each lag, the share of a frame's tracers that is in the later frame too."""
        moves = self.observables[0]
        assert isinstance(moves.origins, ListedOrigins)
        followed = moves.totals()["moments"][self.paired, 0] / moves.origins.pairs()[self.paired]
        return followed / followed[0]
