"""The response at a frequency from a decay in time, on times that span many decades."""

import math

import numpy as np
import scipy

# Below a phase of 1 over an interval, this many terms of its series reach rounding.
_TERMS = 19


def response_weights(t: np.ndarray, omega: np.ndarray, degree: int) -> np.ndarray:
    """W[ω, t] such that W @ f = ω ∫ exp(iωt) f(t) dt, from t[0] to t[-1].

    f is the spline through its values, and each piece is integrated exactly (Filon's method),
    so the times need not resolve the oscillation.
    """
    step = np.diff(t)
    # [power, interval, value] of the polynomials in u = (t − t_j) / step.
    spline = scipy.interpolate.make_interp_spline(t, np.eye(len(t)), degree)
    pieces = (spline(t[:-1], n) * step[:, None] ** n / math.factorial(n) for n in range(degree + 1))
    phase = np.outer(omega, step)
    # Neighbouring intervals share the factor at their border, whose terms must cancel at large ω t.
    turn = np.exp(1j * np.outer(omega, t))
    start, end = turn[:, :-1], turn[:, 1:]
    small, large = 1j * np.minimum(phase, 1), 1j * np.maximum(phase, 1)
    terms = [small**n / math.factorial(n) for n in range(_TERMS)]
    weights, by_parts = np.zeros((len(omega), len(t)), complex), start
    for power, piece in enumerate(pieces):
        by_parts = (end - max(power, 1) * by_parts) / large
        series = start * sum(term / (n + power + 1) for n, term in enumerate(terms))
        weights += (phase * np.where(phase < 1, series, by_parts)) @ piece
    return weights


def decay_weights(t: np.ndarray, omega: np.ndarray, degree: int) -> np.ndarray:
    """W[2, ω, t] for the storage ω ∫ sin(ωt) f dt and the loss ω ∫ cos(ωt) f dt.

    Here t[0] = 0, and beyond t[-1] f keeps its last value. That constant stores and has no loss.
    """
    response = response_weights(t, omega, degree)
    response[:, -1] += 1j * np.exp(1j * omega * t[-1])
    return np.array([response.imag, response.real])


def interpolation_misses(t: np.ndarray, curves: np.ndarray, degree: int) -> np.ndarray:
    """By how much the spline through every other time misses each value in between."""
    misses = np.zeros_like(curves)
    for first in (1, 2):
        between = np.arange(first, len(t) - 1, 2)
        others = np.delete(np.arange(len(t)), between)
        spline = scipy.interpolate.make_interp_spline(t[others], curves[:, others], degree, axis=1)
        misses[:, between] = spline(t[between]) - curves[:, between]
    return misses
