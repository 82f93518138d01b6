"""A label is found by the number that was meant, and by the array's own value."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import abpmct
from abpmct.jobs.registry import identity, parse_spec
from abpmct.results.labels import LabelIndex, as_meant, positions

MEANT = [0.1, 0.2, 0.3, 0.4, 0.5]
LINSPACE = np.linspace(0.1, 0.5, 5)
FORMS = {
    "linspace": LINSPACE,
    "arange": np.arange(0.1, 0.55, 0.1),
    "float32": LINSPACE.astype("f4"),
    "float32 arange": np.arange(0.1, 0.55, 0.1, dtype="f4"),
    "float32 through JSON": LINSPACE.astype("f4").tolist(),
    "float32 scalars": list(LINSPACE.astype("f4")),
    "Series": pd.Series(LINSPACE),
    "float32 Series": pd.Series(LINSPACE, dtype="f4"),
    "Index": pd.Index(LINSPACE),
    "DataArray": xr.DataArray(LINSPACE.astype("f4"), dims="v0"),
}


def sweep(values, **more):
    return abpmct.free(**{"host": {"v0": values}, "q": [1.0], "t_max": 1e-3} | more)


def identities(**fields):
    spec = parse_spec(fields)
    return [identity(task) for point in spec.points() for task in spec.tasks(point)]


@pytest.mark.parametrize("values", FORMS.values(), ids=FORMS)
def test_every_form_of_a_range(values):
    assert identities(host={"packing_fraction": values}, q=values) == identities(
        host={"packing_fraction": MEANT}, q=MEANT
    )
    result = sweep(values).isel(q=0)
    assert result.v0.values.tolist() == MEANT
    for own, meant in zip(np.asarray(values), MEANT, strict=True):
        assert result.sel(v0=meant).v0 == result.sel(v0=own).v0 == meant
        assert result.msd.sel(v0=slice(own, own)).v0.values.tolist() == [meant]
        assert result.sel(v0=slice(None, meant)).v0[-1] == meant
    assert result.sel(v0=np.asarray(values)).sizes["v0"] == 5
    assert result.isel(v0=[4, 2]).load().sel(v0=np.asarray(values)[2]).v0 == 0.3
    for other in (0.3001, 0.300001, np.float32(0.30001), np.nan):
        with pytest.raises(KeyError):
            result.sel(v0=other)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_long_ranges_end_where_they_were_meant_to(dtype):
    q = np.arange(0.1, 40.05, 0.1, dtype=dtype)
    host = {"packing_fraction": np.arange(0.6, 0.6995, 0.001, dtype=dtype)}
    spec = parse_spec({"host": host, "q": q, "t_max": np.float32(0.01)})
    assert spec.q == [k / 10 for k in range(1, 401)] and spec.t_max == 0.01
    assert spec.host.packing_fraction == [k / 1000 for k in range(600, 700)]
    assert positions(spec.q, q).tolist() == list(range(400))


def test_a_falling_range_reaches_zero():
    values = np.arange(0.3, -0.05, -0.1)
    assert values[-1] != 0 and sweep(values).sel(v0=values).v0.values.tolist() == [0.3, 0.2, 0.1, 0]


def test_other_numbers_stay_as_they_are():
    for value in (1 / 3, np.pi, 2.0**-20, 1e-16, 0.691330000012, 1e300):
        assert as_meant(value) == value
    close = np.linspace(0.69, 0.69001, 21, dtype="f4")
    assert np.float32(sweep(close).v0).tolist() == close.tolist()
    union = sweep(np.union1d(LINSPACE, [0.3]))
    assert union.sel(v0=[LINSPACE[2], 0.3]).v0.values.tolist() == [LINSPACE[2], 0.3]


@settings(derandomize=True, deadline=None)
@given(st.floats(allow_nan=False) | st.floats(width=32, allow_nan=False))
def test_what_was_meant_is_found_and_survives_the_wire(value):
    meant = as_meant(value)
    assert as_meant(meant) == meant and positions([meant], value) == 0
    assert meant == pytest.approx(value, rel=1e-7, abs=1e-13)


def test_masked_values_are_left_out():
    masked = np.ma.masked_greater([0.1, 9.0, 0.3], 1)
    for values in (masked, list(masked), pd.Series([0.1, None, 0.3], dtype="Float64")):
        result = sweep(values, q=values)
        assert result.v0.values.tolist() == result.q.values.tolist() == [0.1, 0.3]
    for values in (masked[1], masked[1:2]):
        with pytest.raises(abpmct.SpecError, match="masked"):
            sweep(values)


def test_a_result_saves_and_meets_plain_datasets(tmp_path):
    result = sweep(LINSPACE)
    result.to_zarr(tmp_path / "r.zarr", consolidated=False)
    result.to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    for saved in (
        xr.load_dataset(tmp_path / "r.zarr", engine="zarr", consolidated=False),
        xr.load_dataset(tmp_path / "r.nc", engine="h5netcdf"),
    ):
        xr.testing.assert_equal(saved, result)
        assert saved.sel(v0=0.3).v0 == 0.3
        assert (saved.msd[1:] - result.msd).shape == (result.msd[1:] - saved.msd).shape
        joined = xr.concat([saved.msd[:2], result.msd[2:]], "v0")
        xr.testing.assert_equal(joined, result.msd)
    assert pickle.loads(pickle.dumps(result)).sel(v0=LINSPACE[2]).v0 == 0.3
    assert result.tau_tagged.to_series().loc[0.3, 1.0] == result.tau_tagged.sel(v0=0.3)
    assert result.diffusion.to_series()[LINSPACE[2]] == result.diffusion.sel(v0=0.3)
    assert result.sel(v0=0.32, method="nearest").v0 == 0.3
    assert result.diffusion.interp(v0=[0.25]).item() == pytest.approx(1.0325)


@pytest.mark.parametrize("own", [LINSPACE, LINSPACE.astype("f4").astype(float)])
def test_results_that_were_saved_with_their_rounding_still_align(own):
    new = sweep(own).diffusion
    old = xr.DataArray(new.values, {"v0": own})
    assert (new - old).values.tolist() == [0] * 5
    assert (new - old[1:]).values.tolist() == [0] * 4
    assert [part.count() for part in xr.align(new[:3], old[2:], join="outer")] == [3, 3]
    assert xr.align(new[:3], old[2:], join="outer")[0].size == 5


def test_the_private_constructor_of_pandas_is_still_what_the_index_needs():
    """If this fails after an upgrade of pandas, mend `LabelIndex.__new__`, its only user."""
    assert list(inspect.signature(pd.Index._simple_new).parameters)[:2] == ["values", "name"]
    index = LabelIndex([0.1, 0.3], name="v0")
    assert type(index) is type(index[:1]) is LabelIndex and index.name == "v0"
    assert index.get_loc(0.1 + 0.2) == 1
