"""The lengths of a run's phases: first guesses, and the relaxation times that each must last."""

import math
from typing import NamedTuple

import numpy as np

from abpmct.model import Host
from abpmct.simulation.preparation.population import Population, compressibility


class Relaxations(NamedTuple):
    """The length of a phase, in the relaxation times that are counted during it."""

    #: Under this it is too short.
    needed: int
    #: Up to this it goes on, if its length was left open.
    wanted: int


PHASES = {
    "equilibration": Relaxations(5, 30),
    "preparation": Relaxations(2, 4),
    "duration": Relaxations(5, 20),
}
#: The main peak of S(q) for disks of diameter 1, at which relaxation is judged.
PEAK = 7.5
#: A phase checks for relaxation so many times within its length.
CHECKS_PER_PHASE = 100
LONGEST_GUESS = 100.0
#: Swaps relax the densest fluids so much faster that a longer guess would be a waste.
_LONGEST_EQUILIBRATION = 20.0

# τ of the passive tagged correlator at the peak, for size_std = 0.2. Only guesses rest on it.
_PACKING_FRACTIONS = (0.0, 0.5, 0.6, 0.7, 0.73, 0.75, 0.77, 0.78, 0.79, 0.8)
_RELAXATION_TIMES = (0.018, 0.028, 0.04, 0.1, 0.2, 0.43, 1.44, 3.5, 11.0, 50.0)


def expected_relaxation_time(host: Host) -> float:
    """Guess τ from the table, in the unit d²/D_t of the disks that cover most of the area."""
    areas = host.fractions * host.diameters**2
    units = np.log([one.diameter**2 / one.D_t for one in host.species])
    tabled = np.interp(host.packing_fraction, _PACKING_FRACTIONS, np.log(_RELAXATION_TIMES))
    return math.exp(tabled + areas @ units / areas.sum())


def long_wave_time(population: Population, q: float) -> float:
    """The time in which an error in S(q) at small q decays.

    Small disks can take the room of large ones, which adds to S(0) without compressing anything.
    """
    variance = population.size_std**2
    second = population.moment(2) * (1 + variance)
    fourth = population.moment(4) * (1 + 6 * variance + 1.8 * variance**2)
    at_zero = compressibility(population.host.packing_fraction) + 1 - second**2 / fourth
    return at_zero / (2 * max(one.D_t for one, _ in population.present) * q * q)


def _guess(time: float) -> float:
    """Cap a time, and round it to two digits so that no machine's last bit enters a task."""
    return float(f"{min(time, LONGEST_GUESS):.2g}")


def longest_lag(host: Host) -> float:
    """A power of ten within which the correlators should decay."""
    return _guess(10.0 ** max(math.ceil(math.log10(5 * expected_relaxation_time(host))), 0))


def least_interval(population: Population) -> float:
    """In a dense system, time origins that are closer than this tell much the same."""
    return 0.1 if not population.free and expected_relaxation_time(population.host) > 0.4 else 0.0


def first_guesses(population: Population, q: list[float], t_max: float) -> dict[str, float]:
    """The least length of each phase, and the passive time between two switch-ons."""
    if population.free:
        return {"duration": max(5.0, float(f"{3 * t_max:.12g}"))}
    tau = expected_relaxation_time(population.host)
    wave = long_wave_time(population, max(min(q), 2 * math.pi / population.box, 1e-3))
    slowest = min((disk.D_r for disk, _ in population.kinds if disk.v0 > 0), default=1)
    return {
        "equilibration": _guess(max(min(4 * tau, _LONGEST_EQUILIBRATION), 1, 4 * wave)),
        "preparation": _guess(max(3 * tau, 1, min(3 / max(slowest, 1e-9), 10))),
        "duration": max(_guess(max(20 * tau, 5)), float(f"{3 * t_max:.12g}")),
        "pause": _guess(min(tau, t_max)),
    }
