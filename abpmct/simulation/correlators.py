"""Correlators ⟨ρ_l*(0) ρ_l'(t)⟩, accumulated while a run goes on.

With ρ_l(k) = Σ exp(i k·r + i l angle), and angles measured from k, mirror and inversion symmetry
make an element i^(l − l') times a real number, equal for (l, l') and (−l, −l'). Only those real
numbers are summed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from abpmct.simulation.arithmetic import compiled, cos_sin, kernel
from abpmct.simulation.shells import Shells

#: Directions of the tagged correlator's wave vector; their opposites count too.
DIRECTIONS = 3
#: Origins of one lag are at least its length over this apart, which bounds how many are kept.
OVERLAP = 16
NEVER = np.iinfo(np.int64).max


@kernel
def _add_scaled(total: np.ndarray, weight: float, values: np.ndarray) -> None:
    for k in range(len(values)):
        total[k] += weight * values[k]


@compiled
def add_tagged(then: np.ndarray, now: np.ndarray, q: np.ndarray, L: int, sums: np.ndarray) -> None:
    """Add cos or sin(q·Δr) × cos(l' angle(t) − l angle(0)) of all tracers to `sums[element, q]`.

    `then` and `now` are (x, y, angle) × tracer. The elements are the first half of the flattened
    matrix up to (0, 0), and the last row takes the squared displacement.
    """
    modes, elements = 2 * L + 1, len(sums) - 1
    waves, weights = np.empty((2, len(q))), np.empty(elements)
    for direction in range(DIRECTIONS):
        heading = direction / (2 * DIRECTIONS)
        ex, ey = cos_sin(heading)
        for i in range(then.shape[1]):
            dx, dy = now[0, i] - then[0, i], now[1, i] - then[1, i]
            sums[elements, 0] += dx * dx + dy * dy
            along = (ex * dx + ey * dy) / (2 * math.pi)
            for k in range(len(q)):
                waves[0, k], waves[1, k] = cos_sin(q[k] * along)
            for e in range(elements):
                l, lp = e // modes - L, e % modes - L
                weights[e] = cos_sin(lp * (now[2, i] - heading) - l * (then[2, i] - heading))[0]
            for e in range(elements):
                _add_scaled(sums[e], weights[e], waves[e % 2])


@compiled
def density_modes(disks: np.ndarray, kx: np.ndarray, ky: np.ndarray, L: int) -> np.ndarray:
    """ρ_l(k) as (l, vector), with angles measured from k. `disks` is (x, y, angle) × disk."""
    count = len(kx)
    waves = np.empty((2, count))
    # Σ exp(i k·r) times 1, cos(angle), sin(angle), cos(2 angle), ...; real and imaginary parts.
    sums, weights = np.zeros((2 * L + 1, 2 * count)), np.ones(2 * L + 1)
    both = waves.reshape(-1)
    for i in range(disks.shape[1]):
        x, y = disks[0, i] / (2 * math.pi), disks[1, i] / (2 * math.pi)
        for k in range(count):
            waves[0, k], waves[1, k] = cos_sin(kx[k] * x + ky[k] * y)
        for l in range(1, L + 1):
            weights[2 * l - 1], weights[2 * l] = cos_sin(l * disks[2, i])
        for row in range(2 * L + 1):
            _add_scaled(sums[row], weights[row], both)

    modes = np.empty((2 * L + 1, count), np.complex128)
    for k in range(count):
        length = math.sqrt(kx[k] * kx[k] + ky[k] * ky[k])
        heading, phase = complex(kx[k] / length, ky[k] / length), 1 + 0j
        modes[L, k] = complex(sums[0, k], sums[0, count + k])
        for l in range(1, L + 1):
            phase *= heading
            cosine = complex(sums[2 * l - 1, k], sums[2 * l - 1, count + k])
            sine = complex(sums[2 * l, k], sums[2 * l, count + k])
            modes[L + l, k] = (cosine + 1j * sine) * phase.conjugate()
            modes[L - l, k] = (cosine - 1j * sine) * phase
    return modes


@kernel
def add_collective(then: np.ndarray, now: np.ndarray, shell: np.ndarray, sums: np.ndarray) -> None:
    """Add the products of two sets of density modes to `sums[element, q]`."""
    last = len(then) - 1
    for e in range(len(sums)):
        l, lp = divmod(e, len(then))
        for k in range(len(shell)):
            product = then[l, k].conjugate() * now[lp, k]
            product += then[last - l, k].conjugate() * now[last - lp, k]
            sums[e, shell[k]] += (product.imag if e % 2 else product.real) / 2


def _matrices(half: np.ndarray, L: int) -> np.ndarray:
    """(q, t, l, lp) from (t, element, q). An element's number is even where l − l' is."""
    whole = np.concatenate([half, half[:, -2::-1]], axis=1)
    whole = whole * np.where(np.arange(whole.shape[1]) % 2, 1j, 1)[:, None]
    return whole.transpose(2, 0, 1).reshape(half.shape[2], len(half), 2 * L + 1, 2 * L + 1)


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
        super().__init__(lags, interval, (2 * L * (L + 1) + 2, len(q)))
        self.q, self.L, self.tracers = np.array(q, float), L, tracers

    def observe(self, disks: np.ndarray) -> np.ndarray:
        return disks[:, : self.tracers].copy()

    def add(self, then: np.ndarray, now: np.ndarray, sums: np.ndarray) -> None:
        add_tagged(then, now, self.q, self.L, sums)

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """The correlator and the mean-squared displacement."""
        means = self.sums / (DIRECTIONS * self.tracers * self.counts)[:, None, None]
        return _matrices(means[:, :-1], self.L), means[:, -1, 0]


class Collective(Correlator):
    """The collective correlator of all `count` disks."""

    def __init__(self, lags: np.ndarray, interval: int, shells: Shells, L: int, count: int) -> None:
        super().__init__(lags, interval, (2 * L * (L + 1) + 1, len(shells.size)))
        self.shells, self.L, self.count = shells, L, count

    def observe(self, disks: np.ndarray) -> np.ndarray:
        return density_modes(disks, self.shells.kx, self.shells.ky, self.L)

    def add(self, then: np.ndarray, now: np.ndarray, sums: np.ndarray) -> None:
        add_collective(then, now, self.shells.shell, sums)

    def result(self) -> np.ndarray:
        vectors = np.where(self.shells.size > 0, self.shells.size, np.nan)
        return _matrices(self.sums / (self.count * self.counts[:, None, None] * vectors), self.L)
