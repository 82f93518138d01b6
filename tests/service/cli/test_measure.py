"""`abpmct measure`, called in this process."""

import signal
import sys

import pytest
import xarray as xr

import abpmct
from abpmct.results.storage import open_saved
from abpmct_api import Client
from abpmct_service.cli import main
from tests.abpmct.readers.trajectories.support import dump, walk

UNITS = "--diameter", "0.5", "--step-time", "1e-3"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for n in range(8):
        (tmp_path / f"dump{n}.txt").write_text(dump(walk()[n : n + 1], "id type x y mux muy"))
    handler = signal.getsignal(signal.SIGTERM)

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["abpmct", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    yield call
    signal.signal(signal.SIGTERM, handler)


@pytest.mark.parametrize("out", ["data.zarr", "data.nc"])
def test_it_saves_what_the_function_gives(command, tmp_path, out):
    options = ["-q", "1,2", "--D-t", "2", "--type", "1=small ones", "--type", "2.diameter=0.7"]
    options += ["--tracer", "2", "--column", "angle=", "--box", "10,8", "--out", out]
    printed = command("measure", *(f"dump{n}.txt" for n in range(8)), *UNITS, *options)
    assert "tau_tagged" in printed.out and "Warning: There are no orientations" in printed.err
    expected = abpmct.measure(
        "dump*.txt",
        **{"diameter": 0.5, "step_time": 1e-3, "D_t": 2, "q": [1, 2], "tracer": 2},
        species={1: "small ones", 2: {"diameter": 0.7}},
        columns={"angle": None},
    )
    with open_saved(tmp_path / out) as saved:
        xr.testing.assert_equal(saved, expected)
        assert saved.attrs["warnings"] == expected.attrs["warnings"]
    assert "--overwrite" in command("measure", "dump*", *UNITS, "-o", out, status=2).err
    command("measure", "dump*", *UNITS, "-o", out, "--overwrite", "--variables", "msd")
    command("plot", out, "msd")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dump*"], "diameter: this unit is missing"),
        (["none*", *UNITS], "no file has the name none*"),
        (["dump*", *UNITS, "-q", "seven"], "q.0"),
        (["dump*", *UNITS, "--column", "x"], "lacks a ="),
        (["dump*", *UNITS, "--out", "data.txt"], ".zarr"),
    ],
)
def test_bad_input(command, words, message):
    assert message in command("measure", *words, status=2).err


def test_get_writes_the_frames_of_a_job(command, server, monkeypatch, tmp_path):
    monkeypatch.setenv("ABPMCT_URL", server.url)
    monkeypatch.setenv("ABPMCT_TOKEN", server.token)
    spec = {"kind": "simulate", "host": {"packing_fraction": 0.3, "v0": [0, 3]}, "seeds": 1}
    spec |= {"particles": {"count": 30}, "q": [5], "t_max": 0.1, "trajectory": {"interval": 0.1}}
    spec["numerics"] = {"time_step": 1e-3, "equilibration": 1, "preparation": 1, "duration": 1}
    job = Client().submit(spec)
    assert "select one" in command("get", job.id, "--wait", "-o", "run.gsd", status=2).err
    command("get", job.id, "-o", "run.gsd", "-s", "v0=3")
    local = abpmct.write_gsd(job.result().load(), "local.gsd", v0=3)
    assert (tmp_path / "run.gsd").read_bytes() == local.read_bytes()
    assert "--overwrite" in command("get", job.id, "-o", "run.gsd", "-s", "v0=0", status=2).err


def test_it_has_the_released_flags(command, monkeypatch):
    given = {}

    def refuse(source, **keywords):
        given.update(keywords)
        raise abpmct.SpecError([("", "enough")])

    monkeypatch.setattr(abpmct, "measure", refuse)
    words = (
        "--D_t 2 --D-r 3 --q 1 -q 2,3 -L 2 --t-max 4 --frame cage --variables msd,tagged --v0 5 "
        "--packing-fraction 0.5 --no-species --tracer A --box 9 --no-periodic --wrapped "
        "--column x=X --angle-unit degrees --first-step 6 --last-step 7 --no-progress"
    )
    command("measure", "dump*", *UNITS, *words.split(), status=2)
    numbers = {"diameter": 0.5, "step_time": 1e-3, "D_t": 2, "D_r": 3, "L": 2, "t_max": 4, "v0": 5}
    numbers |= {"packing_fraction": 0.5, "first_step": 6, "last_step": 7}
    lists = {"q": ["1", "2", "3"], "variables": ["msd", "tagged"], "box": ["9"]}
    texts = {"frame": "cage", "tracer": "A", "angle_unit": "degrees", "columns": {"x": "X"}}
    switches = dict.fromkeys(["species", "periodic", "unwrapped", "progress"], False)
    defaults = {"heading": "angle", "keep_jumps": False}
    assert given == numbers | lists | texts | switches | defaults
    assert "The largest angular" in command("measure", "--help").out
