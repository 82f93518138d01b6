"""Smoothing a table by the noise that it shows, and what is left of that noise.

The theory squares c(q) and its slope, so noise does not average out. But c(r) is short-ranged, so
c(q) cannot vary quickly, and what does is noise. The table is fitted by a c(r) that is a sum of
disks. Their heights have a Gaussian prior, whose size and range are the most likely ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from abpmct.structure.table import Curve, DirectCorrelationTable

# Lengths and wave numbers here are for a largest diameter of 1.
#: Noise is measured in so many neighbouring rows, as what no c(r) of this range can explain.
NEIGHBOURS, CORE = 11, 1.2
#: Wider steps cannot tell noise from structure.
WIDEST_STEP = 2.0
#: Noise that is correlated between close rows shows between rows this far apart.
INDEPENDENT_STEP = 0.45
#: It is then over so many times that of close rows. Independent noise scatters by a quarter.
CORRELATED = 1.5
#: A table is clean if its noise over its step in q is below this, and below this share of its
#: usual values. That changes G(0) by about 0.1%.
CLEAN, CLEAN_SHARE = 1.2e-3, 0.03
#: The ranges of c(r) that are tried, and the wave number up to which a table is smoothed.
RANGES, HIGHEST_Q = np.geomspace(0.25, 5, 18), 160.0
#: The error is estimated from so many curves that the table allows.
DRAWS = 24


class Smoothed(NamedTuple):
    table: Curve
    #: The noise of single rows, relative to S. It is 0 if the table was left as it is.
    noise: float
    #: Smooth forms that fit the rows as well, as (draw, ..., q); none for a clean table.
    draws: np.ndarray


def _running_rms(values: np.ndarray) -> np.ndarray:
    """Average squares over a good part of the table, without those of a kink or a misprint."""
    width = max(41, len(values) // 8) | 1
    usual = scipy.ndimage.median_filter(abs(values), width, mode="mirror") / 0.6745
    clipped = np.minimum(abs(values), 3 * usual)
    mean = scipy.ndimage.uniform_filter1d(clipped**2, width, mode="mirror")
    return np.sqrt(np.maximum(mean, 0))


def _scatter(q: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Estimate each row's noise in units of `scale`. It is 0 where it is too small to matter."""
    if len(q) < 2 * NEIGHBOURS:
        return np.zeros(len(q))
    x, y, size = (sliding_window_view(one, NEIGHBOURS) for one in (q, values, scale))
    steps = (x[:, -1] - x[:, 0]) / (NEIGHBOURS - 1)
    # The last of Slepian's sequences is the combination of rows that is blind to the core.
    band = np.maximum(CORE, 1 / steps)[:, None, None] / np.pi
    blind = np.linalg.eigh(np.sinc(band * (x[:, :, None] - x[:, None])))[1][..., 0]
    residuals = np.vecdot(blind, y) / np.linalg.norm(blind * size, axis=1)
    noise = _running_rms(np.where(steps < WIDEST_STEP, residuals, 0))
    clean = min(CLEAN, CLEAN_SHARE * np.median(abs(values / scale)))
    matters = np.average((noise / steps) ** 2, weights=steps * x[:, -1]) > clean**2
    return np.pad(noise, NEIGHBOURS // 2, "edge") * matters


def _noise(q: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Estimate the noise that independent rows would need to be as uncertain as these."""
    noise = _scatter(q, values, scale)
    if (stride := int(INDEPENDENT_STEP / np.median(np.diff(q)))) > 1:
        apart = np.interp(q, q[::stride], _scatter(q[::stride], values[::stride], scale[::stride]))
        if np.median(apart) > CORRELATED * np.median(noise):
            noise = math.sqrt(stride) * apart
    return np.maximum(noise, noise.mean() / 10)


def _fit(
    q: np.ndarray, values: np.ndarray, noise: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give the most likely curve through noisy values, and `DRAWS` deviations from it."""
    r = np.arange(1, 2.4 * RANGES[-1] * q[-1] / np.pi) * np.pi / (2 * q[-1])
    x = np.maximum(np.outer(q, r), 1e-30)
    disks = scipy.special.j1(x) / x * r**1.5
    weighted = disks / noise[:, None]
    normal, projected = weighted.T @ weighted, weighted.T @ (values / noise)
    sizes = np.geomspace(1e-6, 1e4, 41)[:, None] * np.abs(values).max() ** 2

    def posterior(reach: float) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        prior = 1 / (1 + (r / reach) ** 10)
        kept = prior > 1e-6
        precisions, modes = np.linalg.eigh((normal * np.outer(prior, prior))[np.ix_(kept, kept)])
        modes, precisions = modes * prior[kept, None], np.maximum(precisions, 0)
        along, variances = projected[kept] @ modes, 1 / (precisions + 1 / sizes)
        likelihoods = (along**2 * variances + np.log(variances / sizes)).sum(axis=1)
        return likelihoods.max(), modes, along, variances[likelihoods.argmax()]

    _, modes, along, variances = max(map(posterior, RANGES), key=lambda found: found[0])
    curves = disks[:, : len(modes)] @ modes
    fitted = curves @ (along * variances)
    deviations = (random.normal(size=(DRAWS, len(along))) * np.sqrt(variances)) @ curves.T
    # Rows that no short-ranged c(r) explains, such as a narrow peak at small q, stay as they are.
    own = scipy.ndimage.uniform_filter1d(((values - fitted) / noise) ** 2, 15) > 9
    raw = noise * random.normal(size=deviations.shape)
    return np.where(own, values, fitted), np.where(own, raw, deviations)


@lru_cache(maxsize=8)
def smoothed(table: Curve, diameter: float) -> Smoothed:
    """Smooth a table of disks up to this diameter. A clean one is returned as it is."""
    q, form = np.array(table.q) * diameter, table.smooth_form()
    C = np.array(form, ndmin=3)
    if isinstance(table, DirectCorrelationTable):
        scales = np.full((1, len(q)), diameter)
    else:
        scales = np.sqrt(1 - np.einsum("aaq->aq", C))  # C = 1 − 1/S, and S has a relative noise.
    rows, random = q <= HIGHEST_Q, np.random.default_rng(0)
    deviations, largest = None, 0.0
    for a, b in zip(*np.triu_indices(len(C)), strict=True):
        scale = scales[a] * scales[b]
        noise = _noise(q, C[a, b], scale)
        if not noise.any() or rows.sum() < 2 * NEIGHBOURS:
            continue
        largest, noise = max(largest, float(np.median(noise))), noise * scale
        own = noise * random.normal(size=(DRAWS, len(q)))
        C[a, b, rows], own[:, rows] = _fit(q[rows], C[a, b, rows], noise[rows], random)
        deviations = np.zeros((DRAWS, *C.shape)) if deviations is None else deviations
        C[b, a], deviations[:, a, b], deviations[:, b, a] = C[a, b], own, own
    if deviations is None:
        return Smoothed(table, 0.0, np.empty((0, *C.shape)))
    return Smoothed(table.with_smooth_form(C.reshape(form.shape)), largest, C + deviations)


def errors(table: Curve, diameter: float, q_max: float) -> tuple[float, float]:
    """Estimate the relative errors that noise leaves in G(0), and in the kernel's strength."""
    fit, q = smoothed(table, diameter), np.array(table.q)
    used = q <= q_max
    if not fit.noise or used.sum() < 2:
        return 0.0, 0.0
    mean = np.array(fit.table.smooth_form(), ndmin=3)
    q, C = q[used], np.moveaxis(np.concatenate([[mean], fit.draws])[..., used], -1, 1)
    S = np.eye(len(mean))
    if not isinstance(table, DirectCorrelationTable):
        S = np.linalg.inv(S - C)
    stress = np.gradient(C, q, axis=1) @ S
    # The correlators at large q decay early, and so add little to the kernel.
    lasting = np.exp(-((q * diameter / 20) ** 2))

    def error(matrices: np.ndarray, weight: np.ndarray) -> float:
        integrals = np.trapezoid(np.einsum("nqaa->nq", matrices) * weight, q)
        return float(np.sqrt(np.mean((integrals[1:] / integrals[0] - 1) ** 2)))

    return error(stress @ stress, q**3), error(C @ S @ C, q**3 * lasting)
