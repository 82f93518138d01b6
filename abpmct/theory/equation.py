"""The Mori–Zwanzig equation of the host or of a tracer, as the solver takes it.

The paper's  ∂Φ + ω S⁻¹ Φ + m ∗ (∂ + ω_R) Φ = 0  becomes, with U(t) = ∫₀ᵗ (∂ + ω_R) Φ,

    P U' + P ω_T S⁻¹ Φ + (P m) ∗ U' = 0,        Φ' + ω_R Φ = U',

where P mixes rows (see `vertices.row_mixing`). A tracer has S = 1.
"""

from dataclasses import dataclass

import numpy as np

from abpmct.theory.blocks import Blocks, blocks
from abpmct.theory.grid import Grid
from abpmct.theory.kernel import Kernel, Statics
from abpmct.theory.vertices import Motion, row_mixing


@dataclass(frozen=True)
class Equation:
    """All matrices are (entry, q) arrays in the layout of `blocks`."""

    blocks: Blocks
    grid: Grid
    initial: np.ndarray
    mixing: np.ndarray  # P
    drift: np.ndarray  # P ω_T S⁻¹
    rotation: np.ndarray  # ω_R of each entry's row
    kernel: Kernel


def translation_frequency(layout: Blocks, q: np.ndarray, S: np.ndarray, own: Motion) -> np.ndarray:
    """ω_T, cut off at L."""
    flat = layout.identity(len(q)) * own.D_t * q**2
    for block in layout.views(flat):
        for l in range(len(block) - 1):
            block[l, l + 1], block[l + 1, l] = q * own.v0 / 2, -q * own.v0 / 2
    if layout.L:
        flat[layout.index["cos", 0, 1]] *= 2 * S
    return flat


def inverse_frequency(layout: Blocks, q: np.ndarray, S: np.ndarray, own: Motion) -> np.ndarray:
    """The L-block of the inverse of the infinite ω_T; cutting off first fails as q → 0.

    The modes beyond L add (Δ − D q²) / 2 to the last diagonal element. Continued fractions then
    give the inverse from sums of positive numbers alone, so it keeps its digits at any q.
    """
    flat = translation_frequency(layout, q, S, own)
    diffusive, active = own.D_t * q**2, q * own.v0
    beyond = active**2 / (2 * (np.hypot(diffusive, active) + diffusive))
    out = np.empty_like(flat)
    for block, inverse in zip(layout.views(flat), layout.views(out), strict=True):
        n = len(block)
        above, below = [0.0 * q] * n, [beyond] * n
        for i in range(1, n):
            above[i] = -block[i, i - 1] * block[i - 1, i] / (diffusive + above[i - 1])
        for i in reversed(range(n - 1)):
            below[i] = -block[i, i + 1] * block[i + 1, i] / (diffusive + below[i + 1])
        for j in range(n):
            inverse[j, j] = 1 / (diffusive + above[j] + below[j])
            for i in reversed(range(j)):
                inverse[i, j] = -block[i, i + 1] / (diffusive + above[i]) * inverse[i + 1, j]
            for i in range(j + 1, n):
                inverse[i, j] = -block[i, i - 1] / (diffusive + below[i]) * inverse[i - 1, j]
    return out


def equation(
    L: int, statics: Statics, own: Motion, host: Motion | None = None, longitudinal: bool = False
) -> Equation:
    """The equation of a tracer in `host`, or without one, of the host itself."""
    layout, q = blocks(L), statics.grid.q
    S = statics.S if host is None else np.ones_like(q)
    initial, mixing = layout.identity(len(q)), layout.identity(len(q))
    initial[0] = S
    if L:
        mixing[layout.index["cos", 1, 0]] = row_mixing(own) / q
    drift = layout.multiply(mixing, translation_frequency(layout, q, S, own))
    if L and row_mixing(own):
        drift[layout.index["cos", 1, 0]] = 0.0  # exactly, not to rounding
    drift[layout.column == 0] /= S
    kernel = Kernel(L, statics, own, host, longitudinal, inverse_frequency(layout, q, S, own))
    return Equation(layout, statics.grid, initial, mixing, drift, layout.row**2 * own.D_r, kernel)
