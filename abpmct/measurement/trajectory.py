"""Measure all observables of a finished trajectory in one pass over its frames."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from abpmct import results
from abpmct.errors import InputError
from abpmct.measurement import artefacts, checks, quantities, visited
from abpmct.measurement.correlation import Noise, noise_of_variables
from abpmct.measurement.frames import NEIGHBOURS, Frame
from abpmct.measurement.observables.arrangement import LocalDensity
from abpmct.measurement.observables.base import Arrays, evaluate
from abpmct.measurement.observables.density import Collective
from abpmct.measurement.observables.selection import MeasurementSetup, select_observables
from abpmct.measurement.origins import ListedOrigins
from abpmct.measurement.quantities import ESTIMATED
from abpmct.measurement.sampling import Lags, TrajectorySampling
from abpmct.measurement.standard_errors import TIME_BLOCKS, TimeBlocks
from abpmct.measurement.uniformity import MoveSample
from abpmct.model import Disk
from abpmct.results.findings import Finding, finding, with_findings

#: The structure has relaxed when the MSD has reached this, in σ².
_CAGE_MSD = 0.1
#: Swimming may still add this share to a diffusion coefficient.
_REMAINING_RISE = 0.01


class Measurement:
    """Takes the frames at the ascending `steps`, each of which holds some of `count` particles.

    Lengths are in σ, and `step_time` is in σ²/D_t. `species` and `tracers` hold particles' numbers.
    The first frame decides whether there are angles and a box. `variables` limits the work.
    `disks` are the kinds of particle as they are labelled, the tracer first. Where there are
    `species`, a particle in none of them is a guest.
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
        disks: Sequence[Disk] = (Disk(),),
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
        self.span = float(self.steps[-1] - self.steps[0]) * step_time
        self.disks = list(disks)
        self.host = np.arange(count)
        if self.species:
            self.host = np.sort(np.concatenate([*self.species.values()]))
        self.region: visited.Region | None = None
        self._reset()

    def _reset(self) -> None:
        self.taken, self.covered, self.incomplete = 0, 0.0, False
        #: The positions in some of the frames, which tell the area that is visited.
        self.positions: list[np.ndarray] = []
        self.host_motion = self.tracer_motion = self.mobility = None
        if self.frame != "box" or not self.wanted.isdisjoint(("msd", "tagged")):
            self.host_motion = artefacts.CommonMotion(self.steps, self._mask(self.host))
            self.mobility = artefacts.Mobility(self.count, len(self.steps))
            if not np.array_equal(self.tracers, self.host):
                self.tracer_motion = artefacts.CommonMotion(self.steps, self._mask(self.tracers))

    def _mask(self, chosen: np.ndarray) -> np.ndarray | None:
        return None if len(chosen) == self.count else np.isin(np.arange(self.count), chosen)

    def take(self, frame: Frame) -> None:
        if self.taken == len(self.steps) or frame.step != self.steps[self.taken]:
            raise ValueError(f"frame {self.taken} has the unexpected step {frame.step}")
        if not self.taken:
            self._begin(frame)
        if self.host_motion and self.mobility:
            self.mobility.take(frame)
            self.moves.take(frame)
            self.host_motion.take(frame)
            if self.frame != "box":
                frame = self.host_motion.drift.removed(frame)
        if self.tracer_motion:
            self.tracer_motion.take(frame)
        for observable in self.observables:
            observable.take(frame)
        if frame.box is not None:
            area = self.whole_area if frame.ids is None else self.areas[frame.ids].sum()
            self.covered += area / (self.region or frame.box).area
            outlines = not frame.box.periodic or "local_density" in self.wanted
            if outlines and self.taken % self._position_stride == 0:
                self.positions.append(frame.places.copy())
        self.incomplete |= frame.count < self.count
        self.taken += 1
        if self.taken * TIME_BLOCKS % len(self.steps) < TIME_BLOCKS:
            self.blocks.end_block()

    def needs_frames_again(self) -> bool:
        """After the last frame, tell whether the particles left much of a field of view empty.

        If so, all frames must be taken once more, and are then measured within the visited part.
        """
        if self.box is None or self.box.periodic or self.region:
            return False
        self.region = self._visited()
        if self.region:
            self._reset()
        return self.region is not None

    def _visited(self) -> visited.Region | None:
        assert self.box is not None
        msd = evaluate(self.observables[:1])["msd"]
        last = np.flatnonzero(np.isfinite(msd))[-1:]
        rate = (msd[last] / self.t[last]).item() if last.any() else 0.0
        points, diameter = np.concatenate(self.positions, axis=1), float(self.diameters.mean())
        return visited.visited_region(
            points, len(self.positions), self.box, diameter, rate * self.span
        )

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
            region=self.region,
        )
        #: The area that each particle has to itself, judged as if they filled a rectangle.
        self.room = math.inf
        if first.count > NEIGHBOURS:
            area = first.box.area if first.box else 12 * float(first.position.std(axis=1).prod())
            self.room = max(area / first.count, 1)
        self._position_stride = visited.frame_stride(len(self.steps), first.count)
        self.moves = MoveSample(self.steps, self.count, self.tracers, first.count)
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
            evaluated = evaluate(self.observables, sums)
            observed = self._on_axes(evaluated)
            shape = _shape_of_msd(t, observed["msd"], fit_until)
            shape["turning"] = evaluated.get("D_r", math.nan)
            return observed | shape | quantities.derive(t, observed, fit_until)

        values = estimate(self.blocks.totals[-1])
        noise = self._noise(t, values, fit_until)
        values |= self.blocks.errors(values, estimate, noise, self.span or 1.0)
        values = quantities.with_whole_errors(t, values)
        #: The tracers' D_r as their orientations show it, and its error.
        self.turning = float(values["turning"]), float(values["turning_error"])
        if not_diffusive := self._not_diffusive(t[t <= fit_until], values, whole.get("D_r")):
            values["diffusion"] = values["diffusion_error"] = np.nan
        if "q_shell" in whole:
            values["q_shell"] = whole["q_shell"]
        result = self._labelled(values)
        found = [*self._artefacts(t, values), *self._findings(result, not_diffusive)]
        return with_findings(result, found)

    def _noise(
        self, t: np.ndarray, values: dict[str, Any], fit_until: float
    ) -> Callable[[str, bool], Noise]:
        """The noise of each variable, which also lasts while the cages delay the tracers."""
        msd, meeting, delay = values["msd"], 0.0, 0.0
        if self.covered and len(t) > 1:
            meeting = float(self.areas.mean()) * self.taken / self.covered
            meeting /= max(1, (msd[1:] / (4 * t[1:])).max())
        if self.tracer_motion is None and msd[-1] > 0:
            escape = np.interp(_CAGE_MSD, np.maximum.accumulate(msd), t) * max(
                1, _CAGE_MSD / msd[-1]
            )
            delay = max(0.0, escape - _CAGE_MSD / 2)
        own = noise_of_variables(t, values, meeting, fit_until)
        own |= dict.fromkeys(("rise", "late_rise"), own["diffusion"])

        def noise(name: str, grouped: bool) -> Noise:
            time, lag = own.get(name, Noise(0.0))
            if grouped:  # Groups show each tracer's own memory, and miss what all share.
                return Noise(np.minimum(min(delay, self.span / TIME_BLOCKS), 3 * lag))
            return Noise(np.fmax(time, delay / 2), lag)

        return noise

    def _not_diffusive(
        self, t: np.ndarray, values: dict[str, Any], measured_D_r: float | None
    ) -> Finding | None:
        """Judge by the persistence that is given or measured, and by the MSD up to these lags."""
        msd, swimmers = values["msd"][: len(t)], [(one.v0, one.D_r) for one in self.disks]
        if measured_D_r is not None:
            speed = abs(values["swim_velocity"])
            speed = speed if speed > 4 * values["swim_velocity_error"] else 0.0
            # A label with the default D_r may not have been given at all.
            swimmers = [(v0, D_r) for v0, D_r in swimmers if D_r != Disk.D_r]
            swimmers.append((max(speed, self.disks[0].v0), measured_D_r))
        # Swimming adds v0²/(2 D_r) to the diffusion coefficient, as the orientation is forgotten.
        least = 2 * _REMAINING_RISE * values.get("diffusion", np.nan)
        rates = [
            D_r
            for v0, D_r in swimmers
            if v0 * v0 * math.exp(-D_r * t[-1] / 2) > max(least * D_r, 0)
        ]
        if rates and (reason := checks.not_diffusive(t, msd, "trajectory", min(rates))):
            return reason
        if reason := checks.not_diffusive(t, msd, "trajectory"):
            return reason
        rise, late = values["rise"], values["late_rise"]
        if rise > 3 * values["rise_error"] and late > max(
            rise / 2, 2 * values["late_rise_error"], 0.03 * values["diffusion"]
        ):
            return finding("not_diffusive", "diffusion", cause="rising", t=t[-1])
        return None

    def _artefacts(self, t: np.ndarray, values: dict[str, Any]) -> Iterator[Finding]:
        """Report motion that is not the particles' own."""
        if not (self.host_motion and self.mobility and len(t) > 1):
            return
        msd, lags = values["msd"], self.lags.lags[self.paired]
        free = artefacts.free_msd(self.disks, t) * (7 / 6 if self.frame == "cage" else 1)
        offset = values["offset"], values["offset_error"]
        first = msd[1], values["msd_error"][1]
        yield from artefacts.localization_noise(*first, *offset, free[1], self.room)
        yield from artefacts.motion_blur(t, msd, *offset, free)
        drift = (
            list(self.host_motion.findings(lags, msd, free, "all")) if self.frame == "box" else []
        )
        if self.tracer_motion and not drift:
            drift = list(self.tracer_motion.findings(lags, msd, free, "tracers"))
        yield from drift
        if self.frame == "center-of-mass":
            yield from self.host_motion.removed_with_it()
        run = float(self.steps[-1] - self.steps[0])
        wander = artefacts.free_msd(self.disks, np.array([self.span])).item() / run**2
        yield from self.moves.findings(self.box, lags, msd, wander, self.frame == "cage")
        # A type of its own may well be slow, or pinned on purpose.
        if len(self.species) < 2 and len(self.host) == self.count:
            yield from self.mobility.findings(self.host)
        elif len(self.tracers) < self.count:
            yield from self.mobility.findings(self.tracers)

    def _unvisited_area(self, separated: bool) -> Iterator[Finding]:
        """In a periodic box, an empty part is mentioned only where it looks like a second phase."""
        if self.box is None:
            return
        if region := self._visited() if separated and self.box.periodic else self.region:
            names = *quantities.OF_DENSITY_MODES, "radial_distribution", *LocalDensity.variables
            cause = "periodic" if self.box.periodic else "view"
            yield finding("unvisited_area", *names, cause=cause, share=region.area / self.box.area)

    def _findings(self, result: xr.Dataset, not_diffusive: Finding | None) -> Iterator[Finding]:
        separated = list(checks.phase_separation(result))
        yield from self._unvisited_area(bool(separated))
        yield from separated
        if self.box and self.incomplete and "q_shell" in result:
            yield from checks.broken_tracks(self.t[self.paired], self._still_tracked())
        yield from checks.small_box(result, self.box, "trajectory")
        yield from checks.missing_orientations(result, self.has_angles)
        if orders := checks.with_nan(result, "bond_order", "local_bond_order"):
            yield finding("too_few_for_bond_order", *orders)
        yield from checks.absent_species(result)
        yield from checks.unknown_relaxation_times(result, "trajectory")
        yield from checks.rough_relaxation_times(result)
        for one in self.observables:
            if isinstance(one, Collective):
                yield from checks.short_run(result, self.span, one.modes.shells.size, "trajectory")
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


def _shape_of_msd(t: np.ndarray, msd: np.ndarray, fit_until: float) -> dict[str, float]:
    """The numbers by which the checks judge an MSD. They get errors, and reach no result.

    `rise` is the growth of its slope, over 4, from the first lags to `fit_until`, and `late_rise`
    the part of that within the last factor of four in time.
    """
    shape = {"offset": artefacts.intercept(t, msd), "rise": math.nan, "late_rise": math.nan}
    if len(t) > 2:
        last, earlier, first = (
            quantities.late_slope(t, msd, until) / 4 for until in (fit_until, fit_until / 4, t[2])
        )
        shape |= {"rise": last - first, "late_rise": last - earlier}
    return shape
