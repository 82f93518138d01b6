"""The printed formulas in plain complex matrices, and Laplace transforms of results."""

import numpy as np


def omega_T(q, v0, L, D=1.0, S=1.0):
    modes = np.arange(-L, L + 1)
    neighbours = abs(modes[:, None] - modes) == 1
    S_l = np.where(modes == 0, S, 1.0)[:, None]
    return D * q**2 * np.eye(len(modes)) - 0.5j * q * v0 * neighbours * S_l


def omega_T_inverse(q, v0, L, D=1.0, S=1.0, large=150):
    middle = slice(large - L, large + L + 1)
    return np.linalg.inv(omega_T(q, v0, large, D, S))[middle, middle]


def row_mixing(q, v0, L, D=1.0):
    P = np.eye(2 * L + 1, dtype=complex)
    P[[L - 1, L + 1], L] = 0.5j * v0 / (D * q)
    return P


def to_blocks(matrices, basis):
    """From (q, species, species', l, l') to the solver's (entry, q)."""
    L = matrices.shape[-1] // 2
    size = abs(np.arange(-L, L + 1))
    real = (matrices / 1j ** (size[:, None] - size)).real
    right, left = (
        real[:, basis.row_species, basis.column_species, L + basis.l, L + sign * basis.lp]
        for sign in (1, -1)
    )
    return (right + np.where(basis.block, -1, basis.lp > 0) * left).T.copy()


class MadeUp:
    """A structure from any functions of q: c[α, β] for the host, and c[β] for a tracer."""

    def __init__(self, host, tracer):
        self.host, self.tracer = host, tracer

    def direct_correlation(self, q, host):
        return self.host(q)

    def tracer_direct_correlation(self, q, host, diameter):
        return self.tracer(q)


def laplace(t, values, s):
    """Along the first axis, by the trapezoidal rule in log t, which converges very fast."""
    step = np.log(t[2] / t[1])
    weights = step * t * np.exp(-s * t)
    weights[0] = step * t[1] / np.expm1(step)  # the rule's nodes below the first time
    return np.tensordot(weights, values, 1)
