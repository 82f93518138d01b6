"""The hard-disk fluid in fundamental measure theory (Thorneywork et al. 2018)."""

import numpy as np
import scipy

#: S(q) diverges at 0.7444 and is negative beyond.
DIVERGES_AT = 0.7444


def direct_correlation(q: np.ndarray, packing_fraction: float) -> np.ndarray:
    """c(q) for q > 0, with S = 1 / (1 − n c) and n = 4φ/π."""
    eta = packing_fraction
    J0, J1 = scipy.special.j0(q / 2), scipy.special.j1(q / 2)
    return (np.pi / (6 * q**2 * (1 - eta) ** 3)) * (
        -1.25 * (1 - eta) ** 2 * q**2 * J0**2
        + (4 * (eta**2 - 20 * eta + 7) + 1.25 * (1 - eta) ** 2 * q**2) * J1**2
        + 2 * (eta - 13) * (1 - eta) * q * J0 * J1
    )
