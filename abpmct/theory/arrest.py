"""Whether a solution has reached its long-time form, judged from its last block."""

from typing import Literal

import numpy as np

from abpmct.theory.equation import Equation
from abpmct.theory.sampling import Stretch

#: Below this a correlator has decayed, and a relative change over a block is no change.
NEGLIGIBLE = 1e-6

State = Literal["decayed", "arrested", "undecided", "unstable"]


def still(equation: Equation, stretch: Stretch) -> np.ndarray:
    """For each q: did nothing change in this block, and has rotation run its course?"""
    U, half = stretch.U, len(stretch.times) - stretch.new
    change = np.maximum(np.abs(U[-1] - U[-1 - half]), np.abs(U[-1] - U[-half // 2])).max(axis=0)
    rotating = np.abs(stretch.correlator[-1, equation.rotation > 0]).max(axis=0, initial=0)
    return (change <= NEGLIGIBLE * np.abs(U[-1]).max(axis=0)) & (rotating < NEGLIGIBLE)


def gone(stretch: Stretch) -> np.ndarray:
    """For each q: has the correlator decayed?"""
    return np.abs(stretch.correlator[-4:]).max(axis=(0, 1)) < NEGLIGIBLE


def state_of_grid(equation: Equation, stretch: Stretch, tagged: bool) -> State:
    """Of the correlators on which the kernel depends."""
    # Each term of the host's kernel has a factor Φ[l, 0].
    feeding = slice(None) if tagged else equation.algebra.lp == 0
    recent = stretch.correlator[(stretch.new - len(stretch.times)) // 4 :]
    if np.abs(recent[:, feeding, : equation.coupled]).max() < NEGLIGIBLE:
        return "decayed"
    return "arrested" if still(equation, stretch)[: equation.coupled].all() else "undecided"


def final_correlator(equation: Equation, stretch: Stretch, state: State) -> np.ndarray:
    """The limit of a grid that has decayed or arrested."""
    lasts = (equation.rotation == 0)[:, None] & (state == "arrested")
    return np.where(lasts, stretch.correlator[-1], 0.0)
