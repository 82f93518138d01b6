"""Mode-coupling theory and event-driven Brownian dynamics of active hard disks.

The names listed in `__all__` are the public interface; submodules may change between releases.
Importing this package does not import numba: the first computation does.
"""

from abpmct.analysis.comparison import compare
from abpmct.analysis.spectrum import spectrum
from abpmct.errors import ResultWarning, SpecError
from abpmct.jobs.functions import calibrate, estimate, free, glass_line, power_law, simulate, solve
from abpmct.results import __version__, rotate
from abpmct.trajectories.functions import measure, write_gsd

__all__ = [
    "ResultWarning",
    "SpecError",
    "__version__",
    "calibrate",
    "compare",
    "estimate",
    "free",
    "glass_line",
    "measure",
    "power_law",
    "rotate",
    "simulate",
    "solve",
    "spectrum",
    "write_gsd",
]
