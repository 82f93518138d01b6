"""A job on this machine: its stored spec runs again, and a sudden end loses nothing."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

import abpmct
from abpmct.jobs.kinds.free import FreeSpec

SMALL = {"particles": {"count": 60}, "t_max": 0.3, "seeds": 1, "numerics": {"time_step": 1e-3}}
TIMES = {"packing_fraction": [0.6, 0.65, 0.68], "tau": [0.1, 0.5, 9]}
MIXTURE = {"packing_fraction": 0.4, "species": {"a": {"fraction": 0.5, "D_t": 2}, "b": {"v0": 1}}}


@pytest.mark.parametrize(
    ("function", "fields"),
    [
        (abpmct.solve, {"host": MIXTURE, "q": 7.5, "t_max": 0.01}),
        (abpmct.solve, {"host": {"packing_fraction": 0.6}, "q": 7.5, "calibration": "default"}),
        (abpmct.free, {"tracer": {"v0": [0, 1]}, "q": 1, "name": "a/b.nc"}),
        (abpmct.glass_line, {"q": 7.5}),
        (abpmct.simulate, {"host": {"packing_fraction": 0.4}, "q": 7.5, **SMALL}),
        (abpmct.calibrate, {"host": {"packing_fraction": [0.4, 0.6]}, **SMALL}),
        (abpmct.power_law, {"source": TIMES, "gamma": 2}),
    ],
)
def test_every_kind_takes_its_own_stored_spec(function, fields):
    text = (result := function(**fields)).attrs["spec"]
    xr.testing.assert_identical(function(**json.loads(text)), result)
    xr.testing.assert_identical(function(text), result)
    assert abpmct.estimate(text).tasks >= 1


def test_a_mixture_says_when_its_default_tracer_is_none_of_its_disks():
    def codes(function=abpmct.solve, **fields):
        return set(abpmct.findings(function(**{"host": MIXTURE, "q": 7.5} | fields)).code)

    assert "foreign_tracer" in codes() & codes(abpmct.simulate, **SMALL)
    assert "foreign_tracer" not in codes(tracer={"like": "a"}) | codes(tracer={"diameter": 1})
    doped = {"packing_fraction": 0.4, "species": {"a": {"fraction": 0.5, "v0": 1}, "b": {}}}
    assert "foreign_tracer" not in codes(host=doped)


def test_ctrl_c_keeps_the_finished_points_and_still_stops(monkeypatch, tmp_path):
    run = FreeSpec.run

    def interrupted(parameters, context):
        if parameters["tracer"]["v0"] == 2:
            raise KeyboardInterrupt
        return run(parameters, context)

    monkeypatch.setattr(FreeSpec, "run", staticmethod(interrupted))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt) as caught:
        abpmct.free(tracer={"v0": [0, 1, 2, 3]}, q=[1])
    kept = caught.value.result
    assert kept.diffusion.fillna(-1).values.tolist() == [1, 1.5, -1, -1]
    assert abpmct.findings(kept).code.tolist() == ["interrupted"]
    (path,) = re.findall(r"abpmct.load\('(.*)'\)", caught.value.__notes__[0])
    xr.testing.assert_identical(abpmct.load(path), kept)


@pytest.fixture
def script(tmp_path):
    """Its pool has finished some tasks. One worker is in a task without end, and one is idle."""
    (tmp_path / "slow.py").write_text(
        "import time\nfrom abpmct.jobs import registry\nrun_task = registry.run_task\n"
        "def work(key, task):\n"
        "    time.sleep(600 if task.parameters['tracer']['v0'] == 1 else 0)\n"
        "    from abpmct.runtime.progress import Context\n"
        "    result = run_task(task, Context())\n"
        "    open(f\"done-{task.parameters['tracer']['v0']:g}\", 'w').close()\n"
        "    return result\n"
    )
    (tmp_path / "script.py").write_text(
        "import signal, abpmct, slow, abpmct.jobs.running\nabpmct.jobs.running._work = slow.work\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "abpmct.free(tracer={'v0': [0, 1, 2, 3]}, q=[1], workers=2)\nprint('went on')\n"
    )
    options = {"cwd": tmp_path, "text": True, "start_new_session": True}
    options["env"] = os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "script.py"], **options, **pipes) as process:
        while not (tmp_path / "done-3").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.1)
        time.sleep(2)
        family = psutil.Process(process.pid).children(recursive=True)
        yield process, family
        for one in (process, *filter(alive, family)):
            one.kill()


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_keeps_what_a_pool_has_finished_out_of_turn(script):
    process, _ = script
    os.killpg(process.pid, signal.SIGINT)
    out, errors = process.communicate(timeout=60)
    assert (out, process.returncode) == ("", -signal.SIGINT)
    (path,) = re.findall(r"abpmct.load\('(.*)'\)", errors)
    assert abpmct.load(path).diffusion.fillna(-1).values.tolist() == [1, -1, 3, 5.5]


def test_a_killed_script_leaves_no_workers(script):
    process, family = script
    process.kill()
    deadline = time.monotonic() + 30
    while any(map(alive, family)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert family and not any(map(alive, family))
