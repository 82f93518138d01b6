"""S(q) and the collective correlator, also by species, from the Fourier modes of the density."""

from typing import Any

import numpy as np

from abpmct.measurement.frames import Box, Frame
from abpmct.measurement.observables import fourier
from abpmct.measurement.observables.base import Arrays, FrameData, Observable
from abpmct.measurement.origins import Origins
from abpmct.measurement.shells import Shells
from abpmct.measurement.visited import Region


class DensityModes:
    """The modes ρ_l(k) = Σ exp(i k·r + i l angle) of each species, at the `shells` of `box`.

    `species` holds each particle's index among `species_count`, or −1 to leave it out. The modes
    of a uniform density in the `region` are subtracted, as they tell only its shape.
    """

    def __init__(
        self,
        box: Box,
        shells: Shells,
        L: int,
        species: np.ndarray,
        species_count: int = 1,
        region: Region | None = None,
    ) -> None:
        self.box, self.shells, self.L = box, shells, L
        self.species, self.species_count = species, species_count
        #: The sums of products of modes have the shape (species, species, element, q).
        self.shape = species_count, species_count, fourier.element_count(L), len(shells.size)
        self._shape = None if region is None else region.form_factor(shells.kx, shells.ky)
        self._last: tuple[Frame, FrameData] | None = None

    def extract(self, frame: Frame) -> FrameData:
        """The modes, (species, l, vector), and the number of particles of each species."""
        if self._last is None or self._last[0] is not frame:
            species = frame.present(self.species)
            members = [np.flatnonzero(species == index) for index in range(self.species_count)]
            modes = np.array([self._modes(frame, columns) for columns in members])
            self._last = frame, (modes, np.array([len(columns) for columns in members]))
        return self._last[1]

    def _modes(self, frame: Frame, columns: np.ndarray) -> np.ndarray:
        rows, box = frame.rows(frame.places, columns), frame.box
        if box is not None and box is not self.box and (box.vectors != self.box.vectors).any():
            # The waves stretch with the box, or they would not fit into it.
            rows[:2] = self.box.positions(box.fractions(rows[:2]))
        modes = fourier.density_modes(rows, self.shells.kx, self.shells.ky, self.L)
        if self._shape is not None:
            modes[self.L] -= len(columns) * self._shape
        return modes

    def means(self, products: np.ndarray, particles: np.ndarray) -> np.ndarray:
        """Normalize the sums into (species, species, q, t, l, lp). An absent species gets 0."""
        norm = np.sqrt(particles[:, :, None] * particles[:, None, :])
        norm[norm == 0] = np.inf
        norm[~particles.any(axis=1)] = np.nan
        vectors = np.where(self.shells.size > 0, self.shells.size, np.nan)
        means = products / (norm[..., None, None] * vectors)
        return fourier.matrices(np.moveaxis(means, 0, 2))


class StructureFactor(Observable):
    """S(q) and the rest of ⟨ρ_l* ρ_l'⟩ at equal times. A sample needs only one frame."""

    variables = ("structure_factor", "partial_structure_factor")
    reads_angles = True

    def __init__(self, origins: Origins, modes: DensityModes) -> None:
        super().__init__(origins, products=modes.shape, particles=modes.shape[:1])
        self.modes = modes

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        return self.modes.extract(frame)

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        fourier.add_collective(now[0], now[0], self.modes.shells.shell, self.sums["products"][0, 0])
        self.sums["particles"][0, 0] += now[1]

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        start, L = self.modes.means(sums["products"], sums["particles"]), self.modes.L
        fractions = sums["particles"][0] / sums["particles"][0].sum()
        whole, partial = _whole_and_parts(start[..., 0, L, L].real, fractions)
        values = dict(zip(self.variables, (whole, partial), strict=True))
        q_shell = self.modes.shells.mean
        return values | {"q_shell": q_shell, "equal_time": start, "fractions": fractions}


class Collective(Observable):
    """The collective correlator ⟨ρ_l*(0) ρ_l'(t)⟩, Eq. (3) of the paper.

    Most of its noise is that of |ρ_l(0)|² at its few origins. So ρ_l'(t) is regressed on the
    ρ_l(0) of all species, and the slopes are multiplied by the far better known equal-time values
    of a `StructureFactor`, which must come before it.
    """

    variables = ("collective", "partial")
    reads_angles = True

    def __init__(self, origins: Origins, modes: DensityModes) -> None:
        shape = modes.shape
        super().__init__(origins, products=shape, at_origins=shape, particles=shape[:1])
        self.modes = modes

    def extract(self, frame: Frame, origin: bool) -> FrameData:
        return self.modes.extract(frame)

    def add(self, then: FrameData, now: FrameData, lag: int) -> None:
        shell = self.modes.shells.shell
        fourier.add_collective(then[0], now[0], shell, self.sums["products"][lag, 0])
        fourier.add_collective(then[0], then[0], shell, self.sums["at_origins"][lag, 0])
        self.sums["particles"][lag, 0] += then[1]

    def result(self, sums: Arrays, earlier: Arrays) -> dict[str, Any]:
        raw, own = (
            self.modes.means(sums[k], sums["particles"]) for k in ("products", "at_origins")
        )
        start = earlier["equal_time"]
        gain = _solve(*(np.diagonal(m, axis1=-2, axis2=-1).real for m in (own, start)))
        scaled = np.array([(gain[:, a, None, ..., None] * raw).sum(0) for a in range(len(raw))])
        scaled[:, :, :, :1] = start
        return dict(
            zip(self.variables, _whole_and_parts(scaled, earlier["fractions"]), strict=True)
        )


def _whole_and_parts(partial: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The total, Σ √(x_a x_b) × partial, and the partial values with NaN for absent species."""
    weights = np.sqrt(fractions[:, None] * fractions)
    weights = weights.reshape(weights.shape + (1,) * (partial.ndim - 2))
    return (weights * partial).sum(axis=(0, 1)), partial * np.where(weights > 0, 1, np.nan)


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve matrix · x = right over the first two axes. Unlike LAPACK, all machines agree on it.

    A species that is absent, or that too few samples cannot tell from the others, is left out.
    """
    size = len(matrix)
    rows = np.concatenate(np.broadcast_arrays(matrix, right), axis=1)
    for a in range(size):
        pivot = rows[a, a]
        rows[a] = np.where(pivot <= 1e-9 * matrix[a, a], 0, rows[a] / pivot)
        for b in range(size):
            if b != a:
                rows[b] -= rows[b, a] * rows[a]
    return rows[:, size:]
