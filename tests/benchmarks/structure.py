"""What the integral equations cost, with nothing kept from an earlier solution."""

from functools import partial

import numpy as np

from abpmct.jobs.sections.structure import MODELS
from abpmct.model import Host
from abpmct.structure import hankel, ornstein_zernike
from tests.abpmct.structure.support import mixture
from tests.benchmarks.solver import ACTIVE, active, ratio


def mhnc(host):
    for cache in (ornstein_zernike._rung, ornstein_zernike._solve_host, hankel._bessel):
        cache.cache_clear()
    MODELS["mhnc"].direct_correlation(np.linspace(0, 40, 1500), host)


def rows():
    active()  # compiles
    eta = ACTIVE["packing_fraction"]
    yield ratio("mhnc for one size / an active solve", partial(mhnc, Host(eta)), active)
    host = mixture(eta, [1, 5], [0.9, 0.1])
    yield ratio("mhnc for the sizes 1 and 5 / an active solve", partial(mhnc, host), active)
