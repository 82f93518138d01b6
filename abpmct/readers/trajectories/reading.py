"""From a source's records to frames: checked, numbered, unwrapped, and in units of the diameter."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from abpmct.errors import InputError
from abpmct.measurement.frames import Box, Frame
from abpmct.readers.trajectories.particles import Particles
from abpmct.readers.trajectories.sequence import Sequence
from abpmct.readers.trajectories.source import OF_DIAMETERS, OF_TYPES, Cell, Reader, Record, Source
from abpmct.readers.trajectories.unwrapping import Unwrapper
from abpmct.results.findings import finding

#: A layer is flat if z spreads by less than the first of these diameters, and a monolayer if by
#: less than the second.
_FLAT, _MONOLAYER = 1e-4, 0.5
#: In diameters. Beyond it, floats no longer resolve a particle's motion.
_FARTHEST = 1e12


@dataclass(frozen=True)
class Reading:
    """One run of a source, with what the user says of it."""

    source: Source
    sequence: Sequence
    reader: Reader
    #: The unit of length.
    diameter: float
    #: Each of these overrules the file.
    box: np.ndarray | None = None
    periodic: bool | None = None
    unwrapped: bool | None = None
    #: Whether single particles are followed, so that their paths must be right.
    follows: bool = True

    def particles(self, everywhere: bool = False) -> Particles:
        """Those of the first frame, if there is no sign of others. `frames` finds out."""
        indices = self.sequence.indices
        if not everywhere and np.ptp(self.source.counts[indices]) == 0:
            indices = indices[:1]
        particles = Particles.count(self._records(indices, "Counting particles"))
        if (sizes := particles.diameters) is not None and not sizes.any():
            return replace(particles, diameters=None)  # Point particles of LAMMPS
        if sizes is not None and not ((sizes > 0) & (sizes < _FARTHEST * self.diameter)).all():
            raise InputError(
                f"{self.source.name} has diameters from {sizes.min():g} to {sizes.max():g}; "
                "correct them, or leave them unread with columns={'diameter': None}"
            )
        return particles

    def _records(self, indices: np.ndarray, stage: str) -> Iterator[Record]:
        contents = None
        for done, record in enumerate(self.source.read(indices.tolist())):
            contents = record.contents if contents is None else contents
            if odd := contents ^ record.contents:
                raise InputError(
                    f"{record.place}: of this frame and the first, only one has {min(odd)}. Choose "
                    "a part of the run with first_step and last_step"
                )
            self.reader.progress(stage, done / len(indices))
            yield record

    def frames(self, particles: Particles) -> Generator[Frame, None, None]:
        """Raises `Newcomer` at a particle that is not among `particles`."""
        unwrapper = Unwrapper(len(particles.ids), self.unwrapped, self.follows, self.reader)
        records, first = self._records(self.sequence.indices, "Measuring"), None
        stated = cell = box = None
        for step, record in zip(self.sequence.steps.tolist(), records, strict=True):
            if first is None or (record.cell and not (stated and record.cell.same(stated))):
                stated, cell = record.cell, self._cell(record)
                box = Box(cell.vectors / self.diameter, all(cell.periodic)) if cell else None
            order, numbers = particles.find(record)
            record.position, record.cell = record.position[:, order], cell
            first = first or record
            self._check(record, first)
            self._check_constant(record, particles, order, numbers)
            angle = None if first.angle is None else record.angle
            yield Frame(
                step,
                self._scaled(unwrapper.follow(record, numbers)),
                None if angle is None else angle[order] / (2 * np.pi),
                box,
                None if isinstance(numbers, slice) else numbers,
                wrapped=self._wrapped(record, unwrapper.changed),
            )
        unwrapper.conclude()
        if unwrapper.changed:
            self.reader.warn(finding("box_changes"))

    def _scaled(self, position: np.ndarray) -> np.ndarray:
        return position if self.diameter == 1 else position / self.diameter

    def _cell(self, record: Record) -> Cell | None:
        cell = record.cell
        if self.box is not None:
            periodic = cell.periodic if cell else (self.source.kind != "table",) * 2
            cell = Cell(self.box, periodic, cell.corner if cell else (0.0, 0.0))
        if cell and self.periodic is not None:
            cell = replace(cell, periodic=(self.periodic, self.periodic))
        if cell is None and self.periodic:
            raise InputError(f"periodic: {self.source.name} has no box; give box too")
        if cell:
            (a, b), (c, d) = (cell.vectors / self.diameter).tolist()
            longest = max(map(abs, (a, b, c, d)))
            if not (longest < _FARTHEST and abs(a * d - b * c) > 1e-6 * max(longest**2, 1)):
                raise InputError(f"{record.place}: the box has the edges {cell.vectors.T.tolist()}")
        return cell

    def _wrapped(self, record: Record, box_changed: bool) -> np.ndarray | None:
        """Where the particles are, if their paths do not tell."""
        cell, position = record.cell, record.position[:2]
        if cell and cell.periodic[0] != cell.periodic[1]:
            images = np.floor(cell.box.fractions(position - np.array(cell.corner)[:, None]))
            position = position - cell.box.positions(images * np.array(cell.periodic)[:, None])
        elif not box_changed:
            return None
        return self._scaled(position)

    def _check(self, record: Record, first: Record) -> None:
        place, position, cell = record.place, record.position, record.cell
        if not np.vdot(position, position) < (_FARTHEST * self.diameter) ** 2 * position.size:
            raise InputError(
                f"{place}: a position is infinite, not a number, or over {_FARTHEST:g} diameters. "
                "If the run broke down there, end before it with last_step"
            )
        if record.angle is not None and not np.isfinite(record.angle).all():
            raise InputError(f"{place}: an orientation is infinite or not a number")
        if record.angle is None and first.angle is not None:
            raise InputError(
                f"{place}: the first frame has orientations and this one has none; leave them "
                "unread with columns={'angle': None}"
            )
        if len(position) == 3 and np.count_nonzero(position[2]):
            self._check_flat(place, np.ptp(position, axis=1))
        if cell and self.box is not None and not any(cell.periodic):
            self._check_inside(place, np.ptp(position[:2], axis=1), cell)

    def _check_flat(self, place: str, extent: np.ndarray) -> None:
        if extent[2] > _FLAT * min(self.diameter, max(extent[:2])):
            if extent[2] > min(_MONOLAYER * self.diameter, 0.1 * max(extent[:2])):
                raise InputError(
                    f"{place}: the system is three-dimensional, as z spreads over {extent[2]:.4g} "
                    f"and the diameter is {self.diameter:g}. Only disks in the plane of x and y "
                    "can be measured. For a monolayer's projection, say columns={'z': None}"
                )
            self.reader.warn(finding("z_varies"))

    @staticmethod
    def _check_inside(place: str, extent: np.ndarray, cell: Cell) -> None:
        sides = np.abs(cell.vectors).sum(axis=1)
        if (extent > 1.05 * sides).any():
            raise InputError(
                f"{place}: the particles spread over {extent[0]:.4g} × {extent[1]:.4g}, which "
                f"is more than the box of {sides[0]:.4g} × {sides[1]:.4g}. Give box in the "
                "file's units, and periodic=True if it is no field of view"
            )

    def _check_constant(
        self,
        record: Record,
        particles: Particles,
        order: np.ndarray | slice,
        numbers: np.ndarray | slice,
    ) -> None:
        for what, now, then, concerned in (
            ("type", record.types, particles.types, OF_TYPES),
            ("diameter", record.diameters, particles.diameters, OF_DIAMETERS),
        ):
            if now is not None and then is not None and (now[order] != then[numbers]).any():
                self.reader.warn(finding("particles_change", *concerned, cause=what))
