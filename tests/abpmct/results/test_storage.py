import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import abpmct
from abpmct.plots import plot, plot_comparison
from tests.abpmct.analysis.support import doped, made_up

both_formats = pytest.mark.parametrize("suffix", [".nc", ".zarr"])


@pytest.fixture(scope="module")
def results():
    sweep = abpmct.solve(host={"packing_fraction": [0.1 + 0.2, 0.68], "v0": [0, 25]}, q=[7.5])
    mixture = {"packing_fraction": 0.4, "species": doped([0.1, 0.3])}
    return {
        "none": abpmct.free(tracer={"v0": [0, 1]}, q=[1, 2]),
        "one": abpmct.solve(host={"packing_fraction": 0.68}, q=[7.5], t_max=0.01),
        "several": sweep,
        "mixture": abpmct.solve(host=mixture, tracer={"like": list(doped())}, q=[7.5], t_max=0.01),
        "spectrum": abpmct.spectrum(sweep, "shear_modulus"),
        "selection": sweep.sel(v0=25, q=7.5)[["msd", "state"]],
    }


@both_formats
def test_what_comes_back_is_what_went_in(results, tmp_path, suffix):
    assert [len(results[name].attrs["warnings"]) for name in ("none", "one")] == [0, 1]
    for name, result in results.items():
        back = abpmct.load(abpmct.save(result, tmp_path / f"{name}{suffix}"))
        xr.testing.assert_identical(back, result)
        assert list(back.data_vars) == list(result.data_vars)
        for key, value in result.attrs.items():
            assert type(back.attrs[key]) is type(value), (name, key)
        assert {key: one.dtype for key, one in back.variables.items()} == {
            key: one.dtype for key, one in result.variables.items()
        }
        pd.testing.assert_frame_equal(abpmct.findings(back), abpmct.findings(result))


@both_formats
def test_a_loaded_result_has_tolerant_labels_and_outlives_its_file(results, tmp_path, suffix):
    path = abpmct.save(results["several"], tmp_path / f"sweep{suffix}")
    back = abpmct.load(str(path))
    abpmct.save(results["none"], path)
    assert back.tau_tagged.sel(packing_fraction=np.float32(0.3), v0=0).item() > 0
    again = abpmct.save(back, tmp_path / ("again.zarr" if suffix == ".nc" else "again.nc"))
    xr.testing.assert_identical(abpmct.load(again), results["several"])
    xr.testing.assert_identical(abpmct.load(path), results["none"])


@both_formats
def test_whatever_takes_a_result_takes_its_path(tmp_path, suffix):
    simulated = made_up(host={"packing_fraction": [0.5, 0.6, 0.7]})
    solved = simulated.assign_attrs(kind="solve")
    simulation = abpmct.save(simulated, tmp_path / f"simulation{suffix}")
    theory = str(abpmct.save(solved, tmp_path / f"theory{suffix}"))
    for function, by_path, by_value in (
        (abpmct.rotate, (theory, 1), (solved, 1)),
        (abpmct.spectrum, (theory,), (solved,)),
        (abpmct.compare, (theory, simulation), (solved, simulated)),
        (abpmct.power_law, (simulation,), (simulated,)),
        (abpmct.calibrate, (simulation,), (simulated,)),
    ):
        xr.testing.assert_identical(found := function(*by_path), function(*by_value))
    calibration = abpmct.save(found, tmp_path / f"calibration{suffix}")
    mapped = abpmct.solve(host={"packing_fraction": 0.6}, q=[7.5], calibration=calibration)
    assert mapped.theory_packing_fraction == pytest.approx(0.56, abs=2e-3)
    assert abpmct.findings(theory).empty
    assert plot(theory).axes and plot_comparison(theory, simulation).axes


def test_nothing_but_a_result_is_replaced(results, tmp_path):
    (notes := tmp_path / "notes.nc").write_text("mine")
    (folder := tmp_path / "photos.zarr").mkdir()
    (folder / "cat.jpg").write_text("mine")
    xr.Dataset({"rain": 1.0}).to_netcdf(weather := tmp_path / "weather.nc", engine="h5netcdf")
    for path in (notes, folder, weather):
        with pytest.raises(ValueError, match="is not replaced; choose another name"):
            abpmct.save(results["none"], path)
    assert notes.read_text() == (folder / "cat.jpg").read_text() == "mine"


def test_a_table_of_ones_own_can_be_saved_again(results, tmp_path):
    own = xr.Dataset({"tau": results["none"].tau_tagged})
    abpmct.save(own, tmp_path / "own.nc")
    xr.testing.assert_equal(abpmct.load(abpmct.save(2 * own, tmp_path / "own.nc")), 2 * own)


def test_refusals(results, tmp_path):
    with pytest.raises(ValueError, match="give the path of a saved result"):
        abpmct.load(results["none"])
    with pytest.raises(ValueError, match="cannot hold this result"):
        abpmct.save(results["none"].assign_attrs(mine=None), tmp_path / "result.nc")
    with pytest.raises(ValueError, match=r"must end in \.nc or \.zarr"):
        abpmct.save(results["none"], tmp_path / "result.h5")
    with pytest.raises(ValueError, match=r"save\(result, path\)"):
        abpmct.save(tmp_path / "result.nc", results["none"])
    with pytest.raises(ValueError, match="has lost its warnings"):
        abpmct.save(results["none"].msd, tmp_path / "result.nc")
    with pytest.raises(ValueError, match=r"missing\.nc does not exist"):
        abpmct.load(tmp_path / "missing.nc")
    later = abpmct.save(results["none"].assign_attrs(format_version=99), tmp_path / "later.nc")
    with pytest.raises(ValueError, match="a later release wrote"):
        abpmct.load(later)


def test_a_result_that_an_earlier_release_pickled_opens(results):
    pickled = pickle.dumps(results["none"], protocol=2)
    assert b"abpmct.results.labels" in pickled
    earlier = pickle.loads(pickled.replace(b"abpmct.results.labels", b"abpmct.labels"))
    xr.testing.assert_identical(earlier, results["none"])


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_both_of_xarrays_engines_open_a_result_with_large_variables(tmp_path, engine):
    result = abpmct.solve(host={"packing_fraction": [0.3, 0.4]})
    path = abpmct.save(result, tmp_path / "two.nc")
    options = {"auto_complex": True} if engine == "netcdf4" else {}
    xr.testing.assert_equal(xr.load_dataset(path, engine=engine, **options), result)
    assert xr.load_dataset(path, engine=engine).tau_tagged.equals(result.tau_tagged)
