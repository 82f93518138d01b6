import json
import os
import resource
from unittest.mock import Mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr.storage import ZipStore

from abpmct_workers import archive
from abpmct_workers.store import MARKER, LostResult, Store, StoreError, result_path


def sample():
    """All types, and a correlator whose last chunk is not full."""
    random = np.random.default_rng(0)
    correlator = random.normal(size=(13, 322, 3, 3, 2)).view(complex)[..., 0]
    correlator[0, 0] = complex(np.nan, np.nan)
    return xr.Dataset(
        {
            "tagged": (("q", "t", "l", "lp"), correlator, {"units": "σ²"}),
            "tau": ("q", np.r_[np.inf, -np.inf, np.nan, -0.0, np.arange(9)]),
            "state": ((), np.array("liquid", object)),
            "remark": ("l", np.array(["", "é φ", "a" * 500], object)),
            "count": ("l", [1, -2, 2**60]),
            "ordered": ((), True),
            "nothing": ("none", np.empty(0)),
        },
        {"q": np.arange(13) / 2, "l": [-1, 0, 1], "v0": 4.0, "shell": ("q", np.arange(13.0))},
        {"warnings": ["too short"], "steps": 3},
    )


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    store = Store(str(tmp_path_factory.mktemp("store")))
    store.save_result("abc", sample())
    return store


@pytest.fixture
def store(tmp_path):
    made = Store(str(tmp_path / "store [1] *"))
    made.create("ledger")
    return made


def files(store):
    return {path for folder in ("results", "partial") for path in store.sizes(folder)}


def test_a_result_comes_back_as_it_was(filled):
    xr.testing.assert_identical(filled.load_result("abc"), sample())


@pytest.mark.parametrize("consolidated", [True, False])
def test_plain_xarray_opens_the_file(filled, consolidated):
    with ZipStore(f"{filled.url}/{result_path('abc')}") as zipped:
        opened = xr.open_zarr(zipped, consolidated=consolidated).load()
    xr.testing.assert_identical(opened, sample().assign_attrs(format_version=1))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.tuples(*(st.lists(st.integers(0, n - 1), max_size=6) for n in (13, 322, 3, 3))))
def test_any_positions_read_what_numpy_gives(filled, positions):
    positions = [np.array(along, int) for along in positions]
    with filled.open_result("abc") as result:
        read = result.read("tagged", positions)
        spans = [range(min(along, default=3), max(along, default=1) + 1) for along in positions]
        np.testing.assert_array_equal(
            result.read("tagged", spans), sample().tagged.values[np.ix_(*spans)]
        )
    np.testing.assert_array_equal(read, sample().tagged.values[np.ix_(*positions)])


@pytest.mark.parametrize("damage", ["flipped bit", "cut off", "empty", "gone"])
def test_damage_is_an_error_and_never_a_number(store, damage):
    store.save_result("abc", sample())
    data = bytearray(store.get(result_path("abc")))
    data[len(data) // 2] ^= 1
    kept = {"flipped bit": len(data), "cut off": len(data) // 3}.get(damage, 0)
    store.put(result_path("abc"), data[:kept])
    if damage == "gone":
        store.remove(result_path("abc"))
    with pytest.raises(LostResult, match="missing from" if damage == "gone" else "damaged in"):
        store.load_result("abc")


def test_later_formats_are_refused_and_not_taken_for_damage(store, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(archive, "FORMAT_VERSION", 99)
        store.save_result("abc", sample())
    with pytest.raises(StoreError, match=r"format 99.*upgrade") as caught:
        store.load_result("abc")
    assert not isinstance(caught.value, LostResult)
    store.put(MARKER, json.dumps({"format_version": 99, "id": "ledger"}).encode())
    with pytest.raises(StoreError, match="later release"):
        store.identity()


def test_a_write_that_runs_out_of_room_leaves_nothing(store):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, before[1]))
    try:
        with pytest.raises(StoreError, match="cannot be written: File too large"):
            store.save_result("abc", sample())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert files(store) == set()
    store.save_result("abc", sample())
    assert files(store) == {result_path("abc")}


def test_a_store_that_is_not_mounted_is_not_created(tmp_path):
    store = Store(str(tmp_path / "away"))
    with pytest.raises(StoreError, match="is it mounted"):
        store.probe()
    with pytest.raises(StoreError, match="cannot be written"):
        store.save_result("abc", sample())
    assert not (tmp_path / "away").exists()


def test_only_folders_and_s3_are_stores():
    with pytest.raises(StoreError, match="neither a folder nor"):
        Store("memory://results")


@pytest.mark.parametrize("hard_links", [True, False])
def test_the_first_file_stays_if_it_must_not_be_replaced(tmp_path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    store = Store(str(tmp_path))
    assert [store.put("a/b", data, replace=False) for data in (b"1", b"2")] == [True, False]
    assert (store.get("a/b"), store.sizes("partial")) == (b"1", {})
