"""The calibration that comes with the package."""

import json
from importlib.resources import files

import xarray as xr

DEFAULT = "default"


def default_calibration() -> xr.Dataset:
    """The result of the job in default.toml."""
    text = (files(__package__) / f"{DEFAULT}.json").read_text("utf-8")
    return xr.Dataset.from_dict(json.loads(text))
