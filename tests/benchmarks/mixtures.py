"""What species cost."""

from functools import partial

import abpmct
from tests.benchmarks.harness import Row, best_times

ACTIVE = {"packing_fraction": 0.678, "v0": 6}


def mixture(count):
    """Unlike swimmers that relax about as slowly as the one species."""
    species = {
        str(n): {"fraction": 1 / count, "v0": 5 + 2 * n / (count - 1), "D_r": 1 + n / 2}
        for n in range(count)
    }
    return partial(abpmct.solve, host=ACTIVE | {"species": species})


def rows():
    one, *more = best_times(partial(abpmct.solve, host=ACTIVE), mixture(2), mixture(3), rounds=3)
    for name, time in zip(("Two", "Three"), more, strict=True):
        detail = f"{time:.3g} s against {one:.3g} s"
        yield Row(f"{name} active species / one", time / one, detail=detail)
