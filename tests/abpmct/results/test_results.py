import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import abpmct
from abpmct.results import time_axis


@pytest.fixture(scope="module")
def result():
    return abpmct.solve(host={"packing_fraction": [0.4, 0.5], "v0": [3, 0]}, q=[7.5, 2.5])


def test_time_axis_has_every_power_of_ten():
    t = time_axis(1e10)
    assert t[0] == 0 and list(t[1::20]) == [float(f"1e{n}") for n in range(-6, 11)]
    assert_allclose(np.diff(np.log10(t[1:])), 0.05)


def test_layout(result):
    assert result.tagged.dims == ("packing_fraction", "v0", "q", "t", "l", "lp")
    assert list(result.tracer_v0.values) == [3, 0] and list(result.q.values) == [7.5, 2.5]
    assert all({"long_name", "units"} <= set(array.attrs) for array in result.variables.values())
    assert json.loads(result.attrs["spec"])["numerics"]["q_max"] == 40
    assert result.attrs["format_version"] == 1
    assert_allclose(result.collective.sel(t=0, l=0, lp=0), result.structure_factor)


def test_rotation_to_the_papers_wave_vector(result):
    turned = abpmct.rotate(result, np.pi / 2)
    early = turned.tagged.sel(packing_fraction=0.4, v0=3, q=2.5, t=0.01)
    assert early.sel(l=1, lp=0).real > 0.01 and early.sel(l=0, lp=1).real < -0.01
    assert abs(turned.tagged.imag).max() < 1e-15
    xr.testing.assert_allclose(abpmct.rotate(turned, -np.pi / 2), result)
    one = abpmct.rotate(result.tagged.sel(l=1, lp=0), np.pi / 2)
    xr.testing.assert_allclose(one, turned.tagged.sel(l=1, lp=0))


def test_netcdf_round_trip(result, tmp_path):
    result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf"), result)
