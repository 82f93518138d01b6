"""What follows from the correlators: a tracer's displacement, and the host's shear stress."""

import math

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.kernel.basis import COSINE
from abpmct.theory.kernel.grid import VANISHING_Q
from abpmct.theory.stepping.sampling import Series, Stretch

#: Rotation has run its course after this many times 1/D_r.
TURNED = 20


def mean_squared_displacement(stretch: Stretch) -> np.ndarray:
    """The limit of 4 (1 − φ[0, 0]) / q² as q → 0."""
    return -4 / VANISHING_Q**2 * stretch.U[:, 0, -1]


class Displacement:
    """A tracer's MSD, diffusion coefficient and swim velocity. What is not known is NaN."""

    def __init__(self, equation: Equation, t: np.ndarray) -> None:
        self.msd, self.diffusion, self.swim_velocity = Series(t), math.nan, math.nan
        self._fastest_turn = equation.rotation.max()
        self._polar = equation.algebra.index.get((COSINE, 0, 0, 1, 0))
        self._D_r = self._fastest_turn / max(equation.algebra.L, 1) ** 2
        if self._polar is None:
            self.swim_velocity = 0.0

    def take(self, stretch: Stretch) -> None:
        self.msd.take(stretch, mean_squared_displacement(stretch))

    def _ballistic(self, decayed: bool) -> bool:
        return self._polar is not None and not self._D_r and decayed

    def settled(self, stretch: Stretch, decayed: bool, t_max: float, negligible: float) -> bool:
        """Without rotation an active tracer ends ballistic, and is followed to `t_max`."""
        msd, end, middle = mean_squared_displacement(stretch), stretch.times[-1], stretch.new - 1
        if self._ballistic(decayed):
            return end >= t_max
        bend = (msd[-1] - msd[-2]) - (msd[middle] - msd[middle - 1])
        steady = abs(bend) / stretch.step * end <= negligible * msd[-1]
        return steady and not 0 < self._fastest_turn * end < TURNED

    def close(self, stretch: Stretch, decayed: bool, settled: bool) -> None:
        """Go on with the long-time form."""
        msd = mean_squared_displacement(stretch)
        slope = (msd[-1] - msd[-2]) / stretch.step if decayed else 0.0
        self.msd.continue_with(msd[-1], slope, stretch.times[-1])
        if not settled:
            return
        self.diffusion = math.inf if self._ballistic(decayed) else slope / 4
        if self._polar is not None:
            # ⟨ṙ·n⟩ = (∂ + D_r) ⟨Δr·n⟩, and ⟨Δr·n⟩ is the limit of 2 φ[0, 1] / (i q).
            before, along = -stretch.U[-2:, self._polar, -1] / VANISHING_Q
            rate = (along - before) / stretch.step if self._ballistic(decayed) else 0.0
            self.swim_velocity = rate + self._D_r * along

    def withhold(self, since: float) -> None:
        self.msd.withhold(since)
        if math.isfinite(since):
            self.diffusion = math.nan
            self.swim_velocity = 0.0 if self._polar is None else math.nan


class Stress:
    """G(t) = (kT/32π) ∫ dk k³ tr[(C' Φ)²], and the viscosity ∫ G dt. What is not known is NaN.

    `slope` is C' = d/dk √(n_α n_β) c_αβ on the grid.
    """

    def __init__(self, equation: Equation, slope: np.ndarray, t: np.ndarray) -> None:
        self.shear_modulus, self.viscosity = Series(t), math.nan
        self._equation, self._slope, self._integral = equation, slope, 0.0
        grid = equation.grid
        self._weights = grid.weights * grid.q[: grid.nodes] ** 2 / (32 * math.pi)

    def _modulus(self, correlator: np.ndarray) -> np.ndarray:
        density = correlator[:, self._equation.algebra.density, : self._equation.coupled]
        product = np.einsum("abk,tbck->tack", self._slope, density.reshape(-1, *self._slope.shape))
        return np.einsum("tabk,tbak->tk", product, product) @ self._weights

    def take(self, stretch: Stretch) -> None:
        modulus = self._modulus(stretch.correlator)
        self.shear_modulus.take(stretch, modulus)
        self._integral += stretch.integral(modulus)

    def close(self, stretch: Stretch, decayed: bool) -> None:
        """The grid has decayed or arrested with this stretch."""
        self.shear_modulus.continue_with(0 if decayed else self._modulus(stretch.correlator)[-1])
        self.viscosity = self._integral if decayed else math.inf

    def withhold(self, since: float) -> None:
        self.shear_modulus.withhold(since)
        if math.isfinite(since):
            self.viscosity = math.nan
