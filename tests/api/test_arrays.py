import json
import math
import resource

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from abpmct.results import netcdf, storage
from abpmct_api import arrays as wire
from abpmct_api.schemas import Array, Layout

quick = settings(derandomize=True, deadline=None, max_examples=50)


@quick
@given(arrays.arrays(st.sampled_from([float, complex, int]), arrays.array_shapes(min_dims=0)))
def test_numbers_survive_strict_json(values):
    variable = xr.Variable([f"d{axis}" for axis in range(values.ndim)], values)
    text = wire.encode(variable).model_dump_json()
    parsed = json.loads(text, parse_constant=pytest.fail)
    back = wire.from_json(Array(**parsed))
    np.testing.assert_array_equal([back.real, back.imag], [values.real, values.imag], strict=True)


@quick
@given(st.lists(st.integers(1, 500), min_size=3, max_size=3), st.integers(1, 10**5))
def test_blocks_fit_and_keep_curves_whole(shape, most):
    sizes = dict(zip(("q", "t", "l"), shape, strict=True))
    block = wire.block_shape(sizes, most)
    assert math.prod(block.values()) <= most
    assert block["t"] == sizes["t"] or sizes["t"] > most


@pytest.mark.parametrize(
    "choice",
    [
        {},
        {"q": 3, "t": -1},
        {"t": slice(None, None, -7)},
        {"q": [4, 0, 4], "t": np.arange(30) ** 2 // 2},
        {"q": xr.DataArray([1, 2], dims="pair"), "t": xr.DataArray([9, 5], dims="pair")},
        {"t": slice(0, 0)},
    ],
)
def test_a_lazy_result_fetches_what_is_selected_in_bounded_pieces(monkeypatch, choice):
    monkeypatch.setattr(wire, "FETCH_VALUES", 100)
    monkeypatch.setattr(wire, "FETCH_POSITIONS", 8)
    whole = xr.DataArray(np.arange(2500.0).reshape(5, 500), dims=("q", "t"), name="x")
    fetched = []

    def fetch(name, positions):
        fetched.append(math.prod(map(len, positions)))
        return whole.values[np.ix_(*positions)]

    layout = Layout(coords={}, variables={"x": wire.describe(whole.variable)}, attrs={})
    lazy = wire.lazy_dataset(layout, fetch).x.isel(choice)
    assert fetched == []
    xr.testing.assert_identical(lazy.load(), whole.isel(choice))
    assert max(fetched, default=0) <= 100
    assert sum(fetched) <= 2 * lazy.size


@pytest.mark.parametrize("room", [0, 500, 5000, 300_000, 1_500_000])
def test_netcdf_on_a_full_disk_is_an_error_that_stops_the_download(tmp_path, monkeypatch, room):
    monkeypatch.setattr(netcdf, "FETCH_VALUES", 10_000)
    whole, fetched = xr.Variable(("q", "t"), np.random.default_rng(0).random((20, 10_000))), []

    def fetch(name, positions):
        fetched.append(name)
        return whole.values[np.ix_(*positions)]

    variables = {"x": wire.describe(whole), "y": wire.describe(whole)}
    result = wire.lazy_dataset(Layout(coords={}, variables=variables, attrs={}), fetch)
    result["state"] = "q", np.array(["liquid"] * 20, object)
    (path := tmp_path / "r.nc").write_text("older")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        with pytest.raises(OSError, match=r"r\.nc cannot be written: File too large"):
            storage.write_whole(path, lambda draft: netcdf.write(result, draft))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert len(fetched) < 30
    assert [(one.name, one.read_text()) for one in tmp_path.iterdir()] == [("r.nc", "older")]
