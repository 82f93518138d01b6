"""What follows from the correlators: a tracer's displacement, and the host's shear stress.

The mean-squared displacement δr² obeys Eqs. (24) and (25) of the paper, for a tracer of speed v:

    ∂δr² + m̂00 ∗ ∂δr² = 4 D − 2i v Σ± φ̂[±1, 0] + 4 Σ± m̂01 ∗ (∂ + D_r) φ̂[±1, 0]
    (∂ + D_r) φ̂[±1, 0] = i v / 2 − 2 m̂11 ∗ (∂ + D_r) φ̂[±1, 0]

They are the limit q → 0 of the tracer's Eq. (15), so they need no solver of their own: the grid has
one more wave number, `VANISHING_Q`, at which Eq. (15) is that limit to rounding. The manual's page
on the theory gives the kernels m̂, and where they differ from the printed Eqs. (B3) to (B6).
`tests/abpmct/theory/equations/test_msd_equations.py` checks the MSD against these equations.
"""

import math

import numpy as np

from abpmct.theory.equations.mori_zwanzig import Equation
from abpmct.theory.kernel.basis import COSINE
from abpmct.theory.kernel.grid import VANISHING_Q
from abpmct.theory.stepping.sampling import Segment, TimeSeries

#: Rotation has run its course after this many times 1/D_r.
TURNED = 20


def mean_squared_displacement(segment: Segment) -> np.ndarray:
    """Read δr² = 4 (1 − φ[0, 0]) / q², Eq. (19), at q → 0, where it solves Eq. (24) above.

    No digits cancel, because the stepper's unknown U[0, 0] is φ[0, 0] − 1 itself.
    """
    return -4 / VANISHING_Q**2 * segment.U[:, 0, -1]


class Displacement:
    """A tracer's MSD, diffusion coefficient and swim velocity. What is not known is NaN."""

    def __init__(self, equation: Equation, t: np.ndarray) -> None:
        self.msd, self.diffusion, self.swim_velocity = TimeSeries(t), math.nan, math.nan
        self._fastest_turn = equation.rotation.max()
        # The entry of φ[0, 1], which a passive tracer does not have.
        self._polar = equation.algebra.index.get((COSINE, 0, 0, 1, 0))
        self._D_r = self._fastest_turn / max(equation.algebra.L, 1) ** 2
        if self._polar is None:
            self.swim_velocity = 0.0

    def take(self, segment: Segment) -> None:
        self.msd.take(segment, mean_squared_displacement(segment))

    def _ballistic(self, decayed: bool) -> bool:
        return self._polar is not None and not self._D_r and decayed

    def settled(self, segment: Segment, decayed: bool, t_max: float, negligible: float) -> bool:
        """Tell whether the MSD has become a straight line. A ballistic one runs to `t_max`."""
        msd, end, middle = mean_squared_displacement(segment), segment.times[-1], segment.new - 1
        if self._ballistic(decayed):
            return end >= t_max
        bend = (msd[-1] - msd[-2]) - (msd[middle] - msd[middle - 1])
        steady = abs(bend) / segment.step * end <= negligible * msd[-1]
        return steady and not 0 < self._fastest_turn * end < TURNED

    def close(self, segment: Segment, decayed: bool, settled: bool) -> None:
        """Continue the MSD as a straight line, and read the transport coefficients from it."""
        msd = mean_squared_displacement(segment)
        slope = (msd[-1] - msd[-2]) / segment.step if decayed else 0.0
        self.msd.continue_with(msd[-1], slope, segment.times[-1])
        if not settled:
            return
        self.diffusion = math.inf if self._ballistic(decayed) else slope / 4
        if self._polar is not None:
            # ⟨ṙ·n⟩ = (∂ + D_r) ⟨Δr·n⟩, and ⟨Δr·n⟩ is the limit of 2 φ[0, 1] / (i q).
            before, along = -segment.U[-2:, self._polar, -1] / VANISHING_Q
            rate = (along - before) / segment.step if self._ballistic(decayed) else 0.0
            self.swim_velocity = rate + self._D_r * along

    def withhold(self, since: float) -> None:
        self.msd.withhold(since)
        if math.isfinite(since):
            self.diffusion = math.nan
            self.swim_velocity = 0.0 if self._polar is None else math.nan


class Stress:
    """The shear modulus G(t) = (kT/32π) ∫ dk k³ tr[(C' Φ)²], and the viscosity ∫ G dt.

    Neither is in the paper. `slope` is C' = d/dk √(n_α n_β) c_αβ. What is not known is NaN.
    """

    def __init__(self, equation: Equation, slope: np.ndarray, t: np.ndarray) -> None:
        self.shear_modulus, self.viscosity = TimeSeries(t), math.nan
        self._equation, self._slope, self._integral = equation, slope, 0.0
        grid = equation.grid
        self._weights = grid.weights * grid.q[: grid.nodes] ** 2 / (32 * math.pi)

    def _modulus(self, correlator: np.ndarray) -> np.ndarray:
        density = correlator[:, self._equation.algebra.density, : self._equation.coupled]
        product = np.einsum("abk,tbck->tack", self._slope, density.reshape(-1, *self._slope.shape))
        return np.einsum("tabk,tbak->tk", product, product) @ self._weights

    def take(self, segment: Segment) -> None:
        modulus = self._modulus(segment.correlator)
        self.shear_modulus.take(segment, modulus)
        self._integral += segment.integral(modulus)

    def close(self, segment: Segment, decayed: bool) -> None:
        """Continue G with its limit, as the grid has decayed or arrested in this segment."""
        self.shear_modulus.continue_with(0 if decayed else self._modulus(segment.correlator)[-1])
        self.viscosity = self._integral if decayed else math.inf

    def withhold(self, since: float) -> None:
        self.shear_modulus.withhold(since)
        if math.isfinite(since):
            self.viscosity = math.nan
