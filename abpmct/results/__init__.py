"""The labelled arrays that every job gives: their variables, axes, findings and files."""

from abpmct.results.axes import (
    POINTS_PER_DECADE,
    correlator_axes,
    default_wave_numbers,
    rotate,
    species_axes,
    time_axis,
)
from abpmct.results.datasets import attributes, dataset
from abpmct.results.storage import FORMAT_VERSION, as_result, is_result
from abpmct.results.variables import (
    CORRELATOR,
    MAPPED,
    MISSING,
    PAIR,
    label,
    state_names,
    sweep_dimensions,
    variable,
    with_errors,
)

__all__ = [
    "CORRELATOR",
    "FORMAT_VERSION",
    "MAPPED",
    "MISSING",
    "PAIR",
    "POINTS_PER_DECADE",
    "as_result",
    "attributes",
    "correlator_axes",
    "dataset",
    "default_wave_numbers",
    "is_result",
    "label",
    "rotate",
    "species_axes",
    "state_names",
    "sweep_dimensions",
    "time_axis",
    "variable",
    "with_errors",
]
