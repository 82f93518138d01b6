"""Correlators ⟨ρ_l*(0) ρ_l'(t)⟩, accumulated over time origins while a run goes on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from abpmct.simulation import fourier
from abpmct.simulation.shells import Shells

#: Origins of one lag are at least its length over this apart, which bounds how many are kept.
OVERLAP = 16
NEVER = np.iinfo(np.int64).max


class Correlator(ABC):
    """Sums over time origins for each lag. Times are steps since the start of a stretch.

    Origins are `interval` apart. Longer lags use every second, fourth, ... of them, so that the
    number kept grows only with the logarithm of the longest lag.
    """

    def __init__(self, lags: np.ndarray, interval: int, shape: tuple[int, ...]) -> None:
        self.lags = lags
        doublings = [int(lag // (OVERLAP * interval)).bit_length() for lag in lags]
        self.strides = interval << np.array(doublings)
        self.sums = np.zeros((len(lags), *shape))
        self.counts = np.zeros(len(lags), np.int64)
        #: For each lag, the time of its next sample.
        self.due = np.full(len(lags), NEVER)
        self.next_due = NEVER
        self.origins: dict[int, np.ndarray] = {}

    @abstractmethod
    def observe(self, disks: np.ndarray) -> np.ndarray:
        """What is kept of (x, y, angle) × disk."""

    @abstractmethod
    def add(self, then: np.ndarray, now: np.ndarray, sums: np.ndarray) -> None: ...

    def begin(self) -> None:
        """Start a stretch, with an origin at its time 0."""
        self.due, self.next_due, self.origins = self.lags.copy(), 0, {}

    def sample(self, time: int, disks: np.ndarray) -> None:
        """Take the samples that are due at `time`, which must be `next_due`."""
        now = self.observe(disks)
        if self.due[0] == time:
            self.origins = {
                start: kept for start, kept in self.origins.items() if self._needs(start)
            }
            self.origins[time] = now
        for index in np.flatnonzero(self.due == time).tolist():
            self.add(self.origins[time - self.lags[index]], now, self.sums[index])
            self.counts[index] += 1
            self.due[index] += self.strides[index]
        self.next_due = int(self.due.min())

    def _needs(self, origin: int) -> bool:
        return bool(((origin % self.strides == 0) & (origin + self.lags >= self.due)).any())

    def state(self) -> dict[str, np.ndarray]:
        return {
            "sums": self.sums,
            "counts": self.counts,
            "due": self.due,
            "times": np.array(list(self.origins), np.int64),
            "origins": np.array(list(self.origins.values())),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.sums, self.counts, self.due = state["sums"], state["counts"], state["due"]
        self.origins = dict(zip(state["times"].tolist(), state["origins"], strict=True))
        self.next_due = int(self.due.min())


class Tagged(Correlator):
    """The tagged correlator and the mean-squared displacement of the first `tracers` disks."""

    def __init__(
        self, lags: np.ndarray, interval: int, q: list[float], L: int, tracers: int
    ) -> None:
        super().__init__(lags, interval, (fourier.element_count(L) + 1, len(q)))
        self.q, self.L, self.tracers = np.array(q, float), L, tracers

    def observe(self, disks: np.ndarray) -> np.ndarray:
        return disks[:, : self.tracers].copy()

    def add(self, then: np.ndarray, now: np.ndarray, sums: np.ndarray) -> None:
        fourier.add_tagged(then, now, self.q, self.L, sums)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """The correlator and the mean-squared displacement."""
        means = self.sums / (fourier.DIRECTIONS * self.tracers * self.counts)[:, None, None]
        return fourier.matrices(means[:, :-1]), means[:, -1, 0]


class Collective(Correlator):
    """The collective correlator of all `count` disks, and beside it that of its origins alone."""

    def __init__(self, lags: np.ndarray, interval: int, shells: Shells, L: int, count: int) -> None:
        super().__init__(lags, interval, (2, fourier.element_count(L), len(shells.size)))
        self.shells, self.L, self.count = shells, L, count

    def observe(self, disks: np.ndarray) -> np.ndarray:
        return fourier.density_modes(disks, self.shells.kx, self.shells.ky, self.L)

    def add(self, then: np.ndarray, now: np.ndarray, sums: np.ndarray) -> None:
        fourier.add_collective(then, now, self.shells.shell, sums[0])
        fourier.add_collective(then, then, self.shells.shell, sums[1])

    def _means(self, which: int) -> np.ndarray:
        samples = self.counts[:, None, None] * self.shells.size
        samples = np.where(samples > 0, samples, np.nan)
        return fourier.matrices(self.sums[:, which] / (self.count * samples))

    def result(self, static: "Collective") -> np.ndarray:
        """The correlator, scaled to start at the equal-time one of `static`.

        Most of the noise in ⟨ρ_l*(0) ρ_l'(t)⟩ is that of |ρ_l(0)|² at its few origins. So each row
        is divided by that, as in a regression of ρ_l'(t) on ρ_l(0), and multiplied by the far
        better known value from `static`, which needs only one look at the disks for a sample.
        """
        start = static._means(0)
        better, own = (np.diagonal(m, axis1=2, axis2=3).real for m in (start, self._means(1)))
        scaled = self._means(0) * (better / own)[..., None]
        scaled[:, :1] = start
        return scaled
