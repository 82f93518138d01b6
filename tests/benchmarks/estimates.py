"""The estimate against what six unlike jobs really take."""

import tempfile
import time
import warnings
from pathlib import Path

import abpmct
from abpmct.jobs.running import compute, local_spec
from abpmct_workers.store import Store
from tests.benchmarks.harness import Row

SPECIES = {"swimmers": {"fraction": 0.3, "v0": 8}, "large": {"diameter": 1.4}}
JOBS = {
    "a passive solve": {"host": {"packing_fraction": 0.6}},
    "an active solve with L = 3": {
        "host": {"packing_fraction": 0.675, "v0": 6},
        "numerics": {"L": 3},
    },
    "a mixture": {"host": {"packing_fraction": 0.65, "species": SPECIES}},
    "an active glass line": {"kind": "glass-line", "host": {"v0": 4}},
    "a dilute simulation": {
        "kind": "simulate",
        "host": {"packing_fraction": 0.3, "v0": 8},
        "particles": {"count": 400},
        "seeds": 2,
    },
    "a dense simulation": {
        "kind": "simulate",
        "host": {"packing_fraction": 0.73},
        "q": [2.5, 7.5],
        "seeds": 2,
    },
}


def stored_bytes(result):
    with tempfile.TemporaryDirectory() as folder:
        Store(folder).save_result("00", result)
        return sum(path.stat().st_size for path in Path(folder).rglob("*.zip"))


def rows():
    warnings.simplefilter("ignore", abpmct.ResultWarning)
    abpmct.solve(host={"packing_fraction": 0.3})  # compiles
    abpmct.simulate(host={"packing_fraction": 0.3, "v0": 1}, particles={"count": 50}, seeds=1)
    for name, job in JOBS.items():
        expected, start = abpmct.estimate(job), time.process_time()
        result = compute(local_spec(None, job, {}), progress=False)
        seconds, size = time.process_time() - start, stored_bytes(result)
        for what, ratio, detail in (
            ("time", 3600 * expected.core_hours / seconds, f"{seconds:.3g} s"),
            ("size", expected.stored_bytes / size, f"{size / 1e3:.0f} kB"),
        ):
            yield Row(f"Estimated / real {what} of {name}", ratio, detail=detail)
