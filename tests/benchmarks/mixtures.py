"""What species cost, and that one species costs no more than it did in the first release."""

from functools import partial

import abpmct
from tests.benchmarks.harness import Row, best_times
from tests.benchmarks.released import interpreter

PASSIVE, ACTIVE = {"packing_fraction": 0.68}, {"packing_fraction": 0.678, "v0": 6}


def against_the_release():
    calls = (
        ("A passive solve", f"abpmct.solve(host={PASSIVE})", 9, 1.05),
        ("An active solve", f"abpmct.solve(host={ACTIVE})", 9, 1.05),
        ("An active point of the glass line", "abpmct.glass_line(host={'v0': 4})", 2, None),
    )
    with interpreter(released=False) as now, interpreter(released=True) as then:
        for work, line, rounds, target in calls:
            a, b = best_times(partial(now, line), partial(then, line), rounds=rounds)
            detail = f"{a:.3g} s against {b:.3g} s"
            yield Row(f"{work}: now / version 0.1.0", a / b, at_most=target, detail=detail)


def mixture(count):
    """Unlike swimmers that relax about as slowly as the one species."""
    species = {
        str(n): {"fraction": 1 / count, "v0": 5 + 2 * n / (count - 1), "D_r": 1 + n / 2}
        for n in range(count)
    }
    return partial(abpmct.solve, host=ACTIVE | {"species": species})


def rows():
    yield from against_the_release()
    one, *more = best_times(partial(abpmct.solve, host=ACTIVE), mixture(2), mixture(3), rounds=3)
    for name, time, target in zip(("Two", "Three"), more, (6, 18), strict=True):
        detail = f"{time:.3g} s against {one:.3g} s"
        yield Row(f"{name} active species / one", time / one, at_most=target, detail=detail)
