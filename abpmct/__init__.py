"""Mode-coupling theory and event-driven Brownian dynamics of active hard disks.

The names listed in `__all__` are the public interface; submodules may change between releases.
Importing this package does not import numba: the first computation does.
"""

from importlib import import_module
from types import ModuleType

from abpmct.analysis.comparison import compare
from abpmct.analysis.spectrum import spectrum
from abpmct.errors import ResultWarning, SpecError
from abpmct.jobs.functions import calibrate, estimate, free, glass_line, power_law, simulate, solve
from abpmct.results.axes import rotate
from abpmct.results.datasets import __version__
from abpmct.results.findings import findings
from abpmct.results.storage import load, save
from abpmct.trajectories.functions import measure, write_gsd

__all__ = [
    "ResultWarning",
    "SpecError",
    "__version__",
    "calibrate",
    "compare",
    "estimate",
    "findings",
    "free",
    "glass_line",
    "load",
    "measure",
    "power_law",
    "rotate",
    "save",
    "simulate",
    "solve",
    "spectrum",
    "write_gsd",
]


def __getattr__(name: str) -> ModuleType:
    """`abpmct.plots` is imported at its first use, as matplotlib is slow to load."""
    if name == "plots":
        return import_module("abpmct.plots")
    raise AttributeError(f"module 'abpmct' has no attribute {name!r}")
