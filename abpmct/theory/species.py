"""Sums over species. Densities are normalized by √N_α, so they add with the weights √x_α."""

import numpy as np

from abpmct.model import Host


def _summed(matrices: np.ndarray, weights: np.ndarray, axis: int) -> np.ndarray:
    """W X Wᵀ over the axes `axis` and the next."""
    if weights.size == 1:
        return matrices
    for along in (axis, axis + 1):
        matrices = np.moveaxis(np.tensordot(weights, matrices, (1, along)), 0, along)
    return matrices


def merged(matrices: np.ndarray, classes: Host, host: Host, axis: int) -> np.ndarray:
    """From a matrix over the classes of sizes to one over the host's own species."""
    if len(classes.species) == len(host.species):
        return matrices
    # All species have the same shares of classes, also those whose own fraction is 0.
    shares = classes.fractions.reshape(len(host.species), -1).sum(axis=0)
    return _summed(matrices, np.kron(np.eye(len(host.species)), np.sqrt(shares)), axis)


def total(matrices: np.ndarray, host: Host, axis: int) -> np.ndarray:
    """Σ √(x_α x_β) X_αβ."""
    return _summed(matrices, np.sqrt(host.fractions)[None], axis).squeeze((axis, axis + 1))
