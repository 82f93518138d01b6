import hashlib
import io
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from abpmct.errors import InputError
from abpmct.jobs.registry import parse_spec, run_task
from abpmct.runtime.progress import Context

SMALL = {
    "kind": "simulate",
    "host": {"packing_fraction": 0.7, "v0": 5},
    "particles": {"count": 60},
    "q": [2.5, 7.5],
    "t_max": 0.01,
    "numerics": {"equilibration": 0.05, "preparation": 0.02, "duration": 0.04},
}
VARIANTS = {
    "stationary": {},
    "transient": {"average": "transient"},
    "passive": {"host": {"packing_fraction": 0.7}},
    "tracers": {"tracer": {"v0": 0, "D_t": 3, "count": 2}},
    "free": {"host": {"packing_fraction": 0, "v0": 5}},
    "mixture with frames": {
        "host": {
            "packing_fraction": 0.7,
            "species": {"a": {"fraction": 0.3, "v0": 5}, "b": {"diameter": 1.4, "D_t": 0.5}},
        },
        "tracer": {"diameter": 0.5},
        "trajectory": {"interval": 0.003},
    },
}


def task(seed=3, **fields):
    spec = parse_spec(SMALL | {"seeds": [seed]} | fields)
    (one,) = spec.tasks(next(spec.points()))
    return one


def checkpoints(one, every=1):
    saved, calls = [], itertools.count()
    context = Context(checkpoint_due=lambda: next(calls) % every == 0, save_checkpoint=saved.append)
    return run_task(one, context), saved


@pytest.mark.parametrize("fields", VARIANTS.values(), ids=VARIANTS)
def test_a_run_goes_on_from_any_checkpoint_to_the_same_bits(fields):
    one = task(**fields)
    undisturbed = run_task(one, Context())
    watched, saved = checkpoints(one)
    xr.testing.assert_identical(watched, undisturbed)
    for data in [*saved[:12], *saved[12 :: len(saved) // 12], saved[-1]]:
        fractions = []
        resumed = run_task(one, Context(fractions.append, load_checkpoint=lambda data=data: data))
        xr.testing.assert_identical(resumed, undisturbed)
    assert len(fractions) <= 1  # The last checkpoint left no steps to make.


def test_a_damaged_or_foreign_checkpoint_is_ignored():
    result, saved = checkpoints(task())
    foreign = checkpoints(task(seed=4))[1][-1]
    for data in b"", saved[-1][:5000], saved[-1][:900] + bytes(900) + saved[-1][1800:], foreign:
        context = Context(load_checkpoint=lambda data=data: data)
        xr.testing.assert_identical(run_task(task(), context), result)


def test_a_newer_checkpoint_is_refused():
    buffer = io.BytesIO()
    np.savez(buffer, format_version=3)
    with pytest.raises(InputError, match=r"format 3.*upgrade"):
        run_task(task(), Context(load_checkpoint=buffer.getvalue))


def test_progress_rises_to_one():
    fractions = []
    run_task(task(), Context(fractions.append))
    assert fractions == sorted(fractions) and (fractions[0], fractions[-1]) == (0, pytest.approx(1))


@pytest.mark.parametrize("calls", [5, 1000], ids=["packing", "equilibration"])
def test_an_endless_run_can_be_cancelled(calls):
    counter = itertools.count()

    def progress(fraction):
        if next(counter) == calls:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_task(task(numerics={"equilibration": 1e5}), Context(progress))


def test_measuring_does_not_disturb_the_trajectory():
    other = task(q=[7.5], numerics=SMALL["numerics"] | {"L": 3, "origin_interval": 1e-3})
    one, other = (run_task(each, Context()) for each in (task(), other))
    assert one.compressibility_factor == other.compressibility_factor
    assert one.compressibility_factor != run_task(task(seed=4), Context()).compressibility_factor


@pytest.mark.long
def test_a_processor_without_vector_units_or_fused_multiply_add_gives_the_same_bits(tmp_path):
    code = (
        "from tests.abpmct.simulation.test_run import *; "
        "print([hash_of(run_task(task(**fields), Context())) for fields in VARIANTS.values()])"
    )
    generic = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CACHE_DIR": str(tmp_path),
        "NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"]["found"]),
    }
    here, there = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | extra)
        for extra in ({}, generic)
    )
    assert here == there


def hash_of(result):
    return hashlib.sha256(b"".join(array.values.tobytes() for array in result.values())).hexdigest()
