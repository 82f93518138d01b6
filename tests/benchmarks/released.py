"""This checkout against version 0.1.0: solves, the glass line, saving and starting."""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.benchmarks.first_release import environment, interpreter
from tests.benchmarks.harness import Row, best_times
from tests.benchmarks.service import sweep

PASSIVE, ACTIVE = {"packing_fraction": 0.68}, {"packing_fraction": 0.678, "v0": 6}


def speed_up(work, now, then, rounds, target):
    best_times(now, then, rounds=1)  # compiles
    new, old = best_times(now, then, rounds=rounds)
    detail = f"{new:.3g} s against {old:.3g} s"
    return Row(f"{work}: version 0.1.0 / now", old / new, at_least=target, detail=detail)


def on_one_core():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def rows():
    with (
        tempfile.TemporaryDirectory() as folder,
        interpreter(released=False) as now,
        interpreter(released=True) as then,
    ):
        for work, line, rounds, target in (
            ("A passive solve", f"abpmct.solve(host={PASSIVE})", 15, 1 / 1.05),
            ("An active solve", f"abpmct.solve(host={ACTIVE})", 15, 1 / 1.05),
            ("An active point of the glass line", "abpmct.glass_line(host={'v0': 4})", 3, 3),
        ):
            yield speed_up(work, partial(now, line), partial(then, line), rounds, target)

        paths = (str(Path(folder, f"{number}.zarr")) for number in itertools.count())
        for run in (now, then):
            run("from abpmct_service.embedded import embedded; service = embedded(workers=2)")
            run(f"job = service.__enter__().submit({sweep(0)}).wait(progress=False)")
        saves = (lambda run=run: run(f"job.save({next(paths)!r})") for run in (now, then))
        yield speed_up("Saving a sweep of 100 points as Zarr", *saves, 3, 3)
        for run in (now, then):
            run("service.__exit__(None, None, None)")

        (spec := Path(folder, "one.json")).write_text(json.dumps({"host": ACTIVE}))

        def command(env):
            words = [sys.executable, "-P", "-m", "abpmct_service", "run", spec, "-o", next(paths)]
            subprocess.run(words, env=env, capture_output=True, check=True, preexec_fn=on_one_core)

        runs = partial(command, None), partial(command, environment())
        yield speed_up("`abpmct run` of one solve, with a warm cache", *runs, 4, 2)
