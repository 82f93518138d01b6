"""Turning raw frames into frames: checked, numbered, unwrapped, and in units of the diameter."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from abpmct.errors import InputError
from abpmct.measurement.frames import Box, Frame
from abpmct.readers.tables import label_text
from abpmct.readers.text import decoded
from abpmct.readers.trajectories.sequence import FrameSelection
from abpmct.readers.trajectories.source import (
    OF_DIAMETERS,
    OF_TYPES,
    FileBox,
    RawFrame,
    ReadContext,
    Source,
    naturally,
)
from abpmct.readers.trajectories.unwrapping import Seams, Unwrapper
from abpmct.results.findings import finding

#: A layer is flat if z spreads by less than the first of these diameters, and a monolayer if by
#: less than the second.
_FLAT, _MONOLAYER = 1e-4, 0.5
#: In diameters. Beyond it, floats no longer resolve a particle's motion.
_FARTHEST = 1e12


class UnknownParticle(Exception):
    """A frame has a particle that was not counted."""


class LostParticle(Exception):
    """A frame has a position that is infinite or not a number, beside sound ones."""


@dataclass(frozen=True)
class ParticleIndex:
    """The particles in the order of their ids, with the type and size that each first has."""

    ids: np.ndarray
    types: np.ndarray | None
    diameters: np.ndarray | None

    @classmethod
    def count(cls, raw_frames: Iterable[RawFrame]) -> Self:
        known: set[float] = set()
        parts = []
        for raw in raw_frames:
            ids = raw.own_ids
            if known and raw.ids is None and len(ids) != len(known):
                raise InputError(
                    f"{raw.place}: the number of particles changes from {len(known)} to "
                    f"{len(ids)}, and without ids one cannot tell which is which. Save ids, or "
                    "choose a part of the run with first_step and last_step"
                )
            if not known.issuperset(listed := ids.tolist()):
                new = np.array([one not in known for one in listed])
                known.update(listed)
                own = (ids, raw.types, raw.diameters)
                parts.append([None if values is None else values[new] for values in own])
        found, types, diameters = (
            None if column[0] is None else np.concatenate(column)
            for column in zip(*parts, strict=True)
        )
        assert found is not None
        ids, order = np.unique(found, return_index=True)
        return cls(ids, *(None if one is None else one[order] for one in (types, diameters)))

    def find(self, raw: RawFrame) -> tuple[np.ndarray | slice, np.ndarray | slice]:
        """Return the order that sorts a raw frame's particles, and then their numbers."""
        everyone = slice(None)
        if raw.ids is None or np.array_equal(raw.ids, self.ids):
            return everyone, everyone
        ids = raw.ids[order := np.argsort(raw.ids)]
        if (twice := ids[1:] == ids[:-1]).any():
            raise InputError(f"{raw.place}: the id {ids[1:][twice][0]:.15g} comes twice")
        numbers = self.ids.searchsorted(ids)
        if (self.ids.take(numbers, mode="clip") != ids).any():
            raise UnknownParticle
        return order, everyone if len(ids) == len(self.ids) else numbers

    def by_type(self, names: Sequence[str] | None) -> dict[str, np.ndarray]:
        """List each type's particles by number. `names` are those that the types index."""
        if self.types is None:
            return {}
        found: dict[str, np.ndarray] = {}
        labels = self.types if self.types.dtype.kind != "O" else self.types.astype(str)
        types, kinds = np.unique(labels, return_inverse=True)
        members = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        for label, numbers in zip(types.tolist(), members, strict=True):
            if names is not None and 0 <= label < len(names):
                name = names[label]
            else:
                text = decoded(label) if isinstance(label, bytes) else str(label)
                name = label_text(text) or text
            found[name] = np.union1d(found[name], numbers) if name in found else numbers
        return found if names is not None else {k: found[k] for k in sorted(found, key=naturally)}


def _extent(position: np.ndarray) -> np.ndarray:
    """Measure the spread along each axis. Where x equals y, a position may be a placeholder."""
    sure = position[0] != position[1]
    return np.ptp(position[:, sure] if sure.any() else position, axis=1)


@dataclass(frozen=True)
class FrameReader:
    """Reads the selected frames of a source, with the units and the box that the user gives."""

    source: Source
    selection: FrameSelection
    context: ReadContext
    #: The unit of length.
    diameter: float
    #: Each of these overrules the file.
    box: np.ndarray | None = None
    periodic: bool | None = None
    unwrapped: bool | None = None
    #: Whether single particles are followed, so that their paths must be right.
    follows: bool = True
    #: The direction in which a particle points is this sign times its angle, plus these turns.
    heading: tuple[int, float] = (1, 0.0)

    def particles(self, everywhere: bool = False) -> ParticleIndex:
        """Index the particles: `everywhere`, or in the first frame if all have equally many."""
        indices = self.selection.indices
        if not everywhere and np.ptp(self.source.counts[indices]) == 0:
            indices = indices[:1]
        particles = ParticleIndex.count(self._raw_frames(indices, "Counting particles"))
        if (sizes := particles.diameters) is not None and not sizes.any():
            return replace(particles, diameters=None)  # LAMMPS gives point particles the size 0.
        if sizes is not None and not ((sizes > 0) & (sizes < _FARTHEST * self.diameter)).all():
            raise InputError(
                f"{self.source.name} has diameters from {sizes.min():g} to {sizes.max():g}; "
                "correct them, or leave them unread with columns={'diameter': None}"
            )
        return particles

    def _raw_frames(self, indices: np.ndarray, stage: str) -> Iterator[RawFrame]:
        contents = None
        for done, raw in enumerate(self.source.read(indices.tolist())):
            contents = raw.contents if contents is None else contents
            if odd := contents ^ raw.contents:
                raise InputError(
                    f"{raw.place}: of this frame and the first, only one has {min(odd)}. Choose "
                    "a part of the run with first_step and last_step"
                )
            self.context.progress(stage, done / len(indices))
            yield raw

    def unwrapper(self, particles: ParticleIndex) -> Unwrapper:
        seams = Seams() if self.follows and self.box is not None else None
        return Unwrapper(len(particles.ids), self.unwrapped, self.follows, self.context, seams)

    def frames(
        self, particles: ParticleIndex, unwrapper: Unwrapper, stage: str = "Measuring"
    ) -> Generator[tuple[Frame, np.ndarray], None, None]:
        """Yield the frames, each with its positions as the file has them.

        Raise `UnknownParticle` at one that is not among `particles`, and `LostParticle` at one
        that is nowhere.
        """
        raw_frames, first = self._raw_frames(self.selection.indices, stage), None
        sign, offset = self.heading
        stated = cell = box = None
        for step, raw in zip(self.selection.steps.tolist(), raw_frames, strict=True):
            if first is None or (raw.cell and not (stated and raw.cell.same(stated))):
                stated, cell = raw.cell, self._cell(raw)
                box = Box(cell.vectors / self.diameter, all(cell.periodic)) if cell else None
            order, numbers = particles.find(raw)
            raw.position, raw.cell = raw.position[:, order], cell
            first = first or raw
            self._check(raw, first)
            self._check_constant(raw, particles, order, numbers)
            angle = None if first.angle is None else raw.angle
            frame = Frame(
                step,
                self._scaled(unwrapper.follow(raw, numbers)),
                None if angle is None else angle[order] / (sign * 2 * np.pi) + offset,
                box,
                None if isinstance(numbers, slice) else numbers,
                wrapped=self._wrapped(raw, unwrapper.changed),
            )
            yield frame, raw.position
        unwrapper.conclude()
        if unwrapper.changed:
            self.context.warn(finding("box_changes"))

    def _scaled(self, position: np.ndarray) -> np.ndarray:
        return position if self.diameter == 1 else position / self.diameter

    def _cell(self, raw: RawFrame) -> FileBox | None:
        cell = raw.cell
        if self.box is not None:
            periodic = cell.periodic if cell else (self.source.kind != "table",) * 2
            cell = FileBox(self.box, periodic, cell.corner if cell else (0.0, 0.0))
        if cell and self.periodic is not None:
            cell = replace(cell, periodic=(self.periodic, self.periodic))
        if cell is None and self.periodic:
            raise InputError(f"periodic: {self.source.name} has no box; give box too")
        if cell:
            (a, b), (c, d) = (cell.vectors / self.diameter).tolist()
            longest = max(map(abs, (a, b, c, d)))
            if not (longest < _FARTHEST and abs(a * d - b * c) > 1e-6 * max(longest**2, 1)):
                raise InputError(f"{raw.place}: the box has the edges {cell.vectors.T.tolist()}")
        return cell

    def _wrapped(self, raw: RawFrame, box_changed: bool) -> np.ndarray | None:
        """Return the positions in the box, or None if they follow from the unwrapped ones."""
        cell, position = raw.cell, raw.position[:2]
        if cell and cell.periodic[0] != cell.periodic[1]:
            images = np.floor(cell.box.fractions(position - np.array(cell.corner)[:, None]))
            position = position - cell.box.positions(images * np.array(cell.periodic)[:, None])
        elif not box_changed:
            return None
        return self._scaled(position)

    def _check(self, raw: RawFrame, first: RawFrame) -> None:
        place, position, cell = raw.place, raw.position, raw.cell
        if not np.abs(position).max() < _FARTHEST * self.diameter:
            if self.is_somewhere(position).any():
                raise LostParticle
            raise InputError(
                f"{place}: a position is infinite, not a number, or over {_FARTHEST:g} diameters. "
                "If the run broke down there, end before it with last_step"
            )
        if raw.angle is not None and not np.isfinite(raw.angle).all():
            raise InputError(f"{place}: an orientation is infinite or not a number")
        if raw.angle is None and first.angle is not None:
            raise InputError(
                f"{place}: the first frame has orientations and this one has none; leave them "
                "unread with columns={'angle': None}"
            )
        if len(position) == 3 and np.count_nonzero(position[2]):
            self._check_flat(place, _extent(position))
        if cell and self.box is not None and not any(cell.periodic):
            self._check_inside(place, _extent(position[:2]), cell)

    def is_somewhere(self, position: np.ndarray) -> np.ndarray:
        return (np.abs(position) < _FARTHEST * self.diameter).all(axis=0)

    def _check_flat(self, place: str, extent: np.ndarray) -> None:
        if extent[2] > _FLAT * min(self.diameter, max(extent[:2])):
            if extent[2] > min(_MONOLAYER * self.diameter, 0.1 * max(extent[:2])):
                raise InputError(
                    f"{place}: the system is three-dimensional, as z spreads over {extent[2]:.4g} "
                    f"and the diameter is {self.diameter:g}. Only disks in the plane of x and y "
                    "can be measured. For a monolayer's projection, say columns={'z': None}"
                )
            self.context.warn(finding("z_varies"))

    @staticmethod
    def _check_inside(place: str, extent: np.ndarray, cell: FileBox) -> None:
        sides = np.abs(cell.vectors).sum(axis=1)
        if (extent > 1.05 * sides).any():
            raise InputError(
                f"{place}: the particles spread over {extent[0]:.4g} × {extent[1]:.4g}, which "
                f"is more than the box of {sides[0]:.4g} × {sides[1]:.4g}. Give box in the "
                "file's units, and periodic=True if it is no field of view"
            )

    def _check_constant(
        self,
        raw: RawFrame,
        particles: ParticleIndex,
        order: np.ndarray | slice,
        numbers: np.ndarray | slice,
    ) -> None:
        for what, now, then, concerned in (
            ("type", raw.types, particles.types, OF_TYPES),
            ("diameter", raw.diameters, particles.diameters, OF_DIAMETERS),
        ):
            if now is not None and then is not None and (now[order] != then[numbers]).any():
                self.context.warn(finding("particles_change", *concerned, cause=what))
