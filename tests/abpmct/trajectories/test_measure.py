"""`abpmct.measure`: units, labels and keywords. The formats are tested with the readers."""

import inspect
import json
import subprocess
import sys
import tracemalloc
from contextlib import nullcontext

import numpy as np
import pytest

import abpmct
from abpmct.trajectories.keywords import MeasureKeywords
from tests.abpmct.readers.trajectories.support import (
    Q,
    assert_same,
    dump,
    measure,
    table,
    walk,
    warned,
)


@pytest.fixture
def mixture(tmp_path):
    (path := tmp_path / "run.dump").write_text(dump(walk(), "id type x y radius mux muy"))
    return path


def test_units():
    run = walk(every=1)
    plain = measure(run.wrapped, box=(10, 8), variables=None, v0=4, D_r=3, t_max=5)
    # Disks of 2 µm with D_t = 0.2 µm²/s, so that the unit of time is 20 s.
    lab = {"diameter": 2, "step_time": 20, "D_t": 0.2, "v0": 0.4, "D_r": 0.15, "box": (20, 16)}
    scaled = measure(2 * run.wrapped, variables=None, t_max=5, **lab)
    assert plain.t[-1] == 5 and scaled.v0 == scaled.tracer_v0 == 4 and scaled.D_r == 3
    assert scaled.equals(plain)
    assert scaled.attrs["kind"] == "measure" and json.loads(scaled.attrs["spec"])["D_t"] == 0.2


def test_types_become_species(mixture):
    result = measure(mixture, variables=None)
    assert result.species.values.tolist() == ["1", "2"]
    assert (result["1_diameter"], result["2_diameter"], result["2_fraction"]) == (0.4, 0.8, 0.5)
    assert result.packing_fraction == pytest.approx(15 * np.pi / 4 * 0.8 / 80, rel=1e-5)
    assert warned(result, "means over unlike species")
    whole = measure(mixture, variables=None, species=False, diameter=0.6, q=0.6 * Q)
    assert "partial" not in whole and whole.attrs["size_std"] == pytest.approx(1 / 3, abs=1e-5)
    assert whole.packing_fraction == result.packing_fraction


def test_species_can_be_named_described_and_tagged(mixture):
    species = {1: "crowders", "2": {"name": "swimmers", "v0": 8, "diameter": 1.5}}
    result = measure(mixture, species=species, tracer=2)
    run = walk()
    run.position[:, run.types == 1] = np.nan
    assert_same(result, run, angles=True)
    assert (result.tracer_like, result.tracer_v0, result.tracer_diameter) == ("swimmers", 8, 1.5)
    assert result.crowders_v0 == 0


def test_types_whose_names_results_cannot_hold_are_renamed():
    source = {"position": walk().position, "type": ["tracer", "a/b", "c"] * 10}
    names = measure(source, variables="partial").species.values.tolist()
    assert names == ["type_a_b", "c", "type_tracer"]
    assert warned(measure(source | {"type": range(30)}), "30 types")


def test_what_a_file_cannot_give_is_nan_with_its_reason():
    with pytest.warns(abpmct.ResultWarning) as issued:
        result = measure(walk().position, variables=None)
    assert [str(one.message) for one in issued] == result.attrs["warnings"]
    for name, array in (dict(result.data_vars) | dict(result.coords)).items():
        if array.isnull().any():
            assert warned(result, name.removesuffix("_error")), name


def test_swimmers_are_not_silently_labelled_passive():
    run = walk(frames=40, every=1)
    heading = np.stack([np.cos(run.angle), np.sin(run.angle)], -1)
    source = {"position": run.position + np.cumsum(heading, axis=0), "angle": run.angle}
    assert warned(measure(source, variables="swim_velocity"), "labelled v0 = 0")
    assert not warned(measure(source, variables="swim_velocity", v0=1), "labelled v0 = 0")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"diameter": None}, "diameter: this unit is missing"),
        ({"step_time": None}, "step_time: this unit is missing"),
        ({"D_t": 0}, "D_t: .*greater than"),
        ({"diameter": float("nan")}, "diameter: .*finite"),
        ({"q": [1, -1]}, "q.1: .*greater than 0"),
        ({"diamter": 1}, "Did you mean 'diameter'"),
        ({"frame": "lab"}, "frame: .*'cage'"),
        ({"variables": ["mds"]}, "variables.0: .*'msd'"),
        ({"box": (1, 2, 3)}, "box: give a positive side"),
        ({"columns": {"q": "x"}}, "columns"),
        ({"columns": {"x": "u"}}, "none of the columns"),
        ({"species": {"3": "c"}}, "no particle has the type '3'; the types are '1', '2'"),
        ({"species": {"2": {"size": 2}}}, "unknown field 'size'"),
        ({"tracer": "large"}, "tracer: no particle has the type"),
        ({"first_step": 1e6}, "go from 0 to 700"),
    ],
)
def test_bad_keywords(mixture, keywords, message):
    with pytest.raises(ValueError, match=message):
        measure(mixture, **keywords)


def test_frames_are_not_kept(tmp_path):
    def peak(frames):
        (path := tmp_path / "run.dump").write_text(dump(walk(frames, 100), "xu yu", shuffle=False))
        tracemalloc.start()
        measure(path, t_max=200)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    # Both are longer than what is read ahead. The further positions alone would take 0.9 MB.
    assert peak(1120) - peak(560) < 0.2e6


@pytest.mark.parametrize("progress", [True, False])
def test_progress_is_reported(mixture, monkeypatch, progress):
    shown = []

    def bar(visible):
        assert visible == progress
        return nullcontext(lambda title, fraction, detail: shown.append((title, fraction)))

    monkeypatch.setattr("abpmct.trajectories.run.progress_bar", bar)
    measure(mixture, progress=progress)
    assert shown[0][0] == "Scanning" and shown[-8:] == [("Measuring", n / 8) for n in range(8)]


def test_a_pipe_gets_no_progress(mixture, capsys):
    measure(mixture)
    assert capsys.readouterr() == ("", "")


def test_the_docstring_explains_each_keyword():
    parameters = inspect.signature(abpmct.measure).parameters
    assert [*parameters] == ["source", *MeasureKeywords.model_fields] and parameters[
        "L"
    ].default == 1
    for name in parameters:
        assert f"\n    {name}: " in abpmct.measure.__doc__
    assert all(field.description for field in MeasureKeywords.model_fields.values())


def test_importing_the_package_loads_no_reader():
    code = "import abpmct, sys; print({'gsd', 'numba', 'rich'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def concerned(result, code):
    found = abpmct.findings(result)
    (variables,) = found[found.code == code].variables
    return set(variables)


def test_a_remark_on_angles_concerns_neither_the_msd_nor_tau():
    data = table(walk())
    data.loc[::2, "angle"] = np.nan
    variables = concerned(measure(data, variables=None), "angles_incomplete")
    assert {"tagged", "swim_velocity"} <= variables and not {"msd", "tau_tagged"} & variables


def test_a_remark_on_ids_concerns_the_paths_alone(tmp_path):
    (path := tmp_path / "run.dump").write_text(dump(walk(), "xu yu", shuffle=False))
    variables = concerned(measure(path, variables=None), "no_particle_ids")
    assert {"msd", "tau_tagged"} <= variables and not {"collective", "structure_factor"} & variables
