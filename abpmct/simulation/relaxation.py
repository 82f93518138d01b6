"""A run's own clock: how often its disks have forgotten where they were."""

import math

import numpy as np

from abpmct.measurement.fourier import add_tagged
from abpmct.simulation.lengths import PEAK
from abpmct.simulation.population import Population


class RelaxationCounter:
    """Counts one each time that the tagged correlator of the host has fallen to 1/e.

    Each species is taken at the peak for its diameter, and with its share of the area: the large
    disks are the slow ones, but a few that never move must not hold up the run.
    """

    def __init__(self, population: Population) -> None:
        self._edges = np.cumsum([0, *population.counts])
        self._diameters = population.host.diameters
        self._diameter_of_each = self._diameters[population.species()]
        self.count = 0
        #: Where the disks were at the last count.
        self.places = np.zeros((2, population.count))

    def begin(self, position: np.ndarray) -> None:
        self.count, self.places = 0, position.copy()

    def look(self, position: np.ndarray) -> None:
        if self._correlator(position) < 1 / math.e:
            self.count, self.places = self.count + 1, position.copy()

    def _correlator(self, position: np.ndarray) -> float:
        moves, species = np.zeros((3, position.shape[1])), len(self._diameters)
        moves[:2] = position - self.places
        # A drift of all disks together relaxes nothing.
        moves = (moves - moves.mean(axis=1, keepdims=True)) / self._diameter_of_each
        sums, samples = np.zeros((species, 1, 1)), np.zeros(species)
        add_tagged(np.zeros_like(moves), moves, self._edges, np.array([PEAK]), 0, sums, samples)
        areas = self._diameters * self._diameters
        return float((areas * sums.ravel()).sum() / (areas * samples).sum())
