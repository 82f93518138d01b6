"""The labelled arrays that every job gives: axes, names, units and attributes."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from abpmct.state_variables import DIFFUSIVITY, RATE, SPEED, TIME, state_variable

__version__ = version("abpmct")
FORMAT_VERSION = 1
FIRST_TIME = 1e-6
POINTS_PER_DECADE = 20
#: The text of a point that failed or is not finished, where numbers are NaN.
MISSING = "missing"
#: Put before a state variable, it names the value to which a calibration maps that.
MAPPED = "theory_"

#: The long names and units of all but the state variables.
LABELS: dict[str, tuple[str, str]] = {
    "q": ("wave number", "1/σ"),
    "t": ("time", TIME),
    "l": ("angular index at time 0", "1"),
    "lp": ("angular index at time t", "1"),
    "species": ("species at time 0", "1"),
    "species_p": ("species at time t", "1"),
    "partial": ("partial correlator", "1"),
    "partial_structure_factor": ("partial structure factor", "1"),
    "collective": ("collective correlator", "1"),
    "tagged": ("tagged-particle correlator", "1"),
    "msd": ("mean-squared displacement", "σ²"),
    "structure_factor": ("static structure factor", "1"),
    "tau_collective": ("collective relaxation time", TIME),
    "tau_tagged": ("tagged-particle relaxation time", TIME),
    "f_collective": ("long-time limit of the collective correlator", "1"),
    "f_tagged": ("long-time limit of the tagged-particle correlator", "1"),
    "diffusion": ("long-time diffusion coefficient", DIFFUSIVITY),
    "shear_modulus": ("shear modulus", "kT/σ²"),
    "viscosity": ("shear viscosity", "kT/D_t"),
    "state": ("state", "1"),
    "critical_packing_fraction_error": ("uncertainty of the critical packing fraction", "1"),
    "critical_f_collective": ("critical long-time limit of the collective correlator", "1"),
    "critical_f_partial": ("critical long-time limit of the partial correlator", "1"),
    "critical_f_tagged": ("critical long-time limit of the tagged-particle correlator", "1"),
    "exponent_parameter": ("exponent parameter λ", "1"),
    "exponent_a": ("critical exponent a", "1"),
    "exponent_b": ("von Schweidler exponent b", "1"),
    "exponent_gamma": ("exponent γ of the relaxation time", "1"),
    "average": ("kind of average", "1"),
    "compressibility_factor": ("compressibility factor βP/n", "1"),
    "bond_order": ("global bond order |⟨ψ6⟩|", "1"),
    "local_bond_order": ("local bond order ⟨|ψ6|⟩", "1"),
    "non_gaussian": ("non-Gaussian parameter", "1"),
    "swim_velocity": ("tracer's mean velocity along its orientation", SPEED),
    "r": ("distance", "σ"),
    "radial_distribution": ("radial distribution function g(r)", "1"),
    "local_packing_fraction": ("local packing fraction", "1"),
    "local_density": ("probability density of the local packing fraction", "1"),
    "density_fluctuation": ("variance of the local packing fraction over an ideal gas's", "1"),
    "q_shell": ("mean length of the box's wave vectors that stand for q", "1/σ"),
    "equilibration": ("length of the passive equilibration", TIME),
    "preparation": ("length of the active preparation", TIME),
    "duration": ("length of the measurement", TIME),
    "seed": ("seed", "1"),
    "time": ("time of the frame", TIME),
    "particle": ("number of the particle", "1"),
    "axis": ("axis", "1"),
    "position": ("position, not wrapped into the box", "σ"),
    "angle": ("direction of self-propulsion", "rad"),
    "diameter": ("diameter", "σ"),
    "particle_species": ("index of the particle's species; −1 for none", "1"),
    "is_tracer": ("1 for the particles behind tagged and msd", "1"),
    "box_length": ("side of the periodic square", "σ"),
    "cutoff": ("cutoff of the angular modes", "1"),
    "theory_packing_fraction": ("packing fraction in the theory", "1"),
    "theory_v0": ("self-propulsion speed in the theory", SPEED),
    "theory_tracer_v0": ("tracer's self-propulsion speed in the theory", SPEED),
    "active_packing_fraction": ("packing fraction of the active baths", "1"),
    "slope": ("slope of the line between the packing fractions", "1"),
    "intercept": ("intercept of the line between the packing fractions", "1"),
    "line_covariance": ("covariance of slope and intercept", "1"),
    "velocity_factor": ("ratio of the theory's speed to the simulation's", "1"),
    "packing_fraction_residual": ("matched packing fraction less the line's", "1"),
    "v0_residual": ("matched speed less the factor's", SPEED),
    "passive_misfit": ("rms difference of the matched passive correlators", "1"),
    "active_misfit": ("rms difference of the matched active correlators", "1"),
    "passive_tau_ratio": ("calibrated theory's τ over the passive simulation's", "1"),
    "active_tau_ratio": ("calibrated theory's τ over the active simulation's", "1"),
    "tau_theory": ("relaxation time in the theory", TIME),
    "tau_simulation": ("relaxation time in the simulation", TIME),
    "tau_ratio": ("theory's τ over the simulation's", "1"),
    "critical_packing_fraction": ("critical packing fraction", "1"),
    "gamma": ("exponent γ of the relaxation time", "1"),
    "amplitude": ("amplitude of the power law", TIME),
    "tau_misfit": ("rms residual of ln τ", "1"),
    "omega": ("angular frequency", RATE),
    "storage_modulus": ("storage modulus G′", "kT/σ²"),
    "loss_modulus": ("loss modulus G″", "kT/σ²"),
    **{
        f"{part}_{name}": (f"{name} susceptibility {symbol}", "1")
        for name in ("tagged", "collective", "partial")
        for part, symbol in (("reactive", "χ′"), ("susceptibility", "χ″"))
    },
}

CORRELATOR = ("q", "t", "l", "lp")
PAIR = ("species", "species_p")
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def time_axis(t_max: float) -> np.ndarray:
    """0, then 20 times a decade from 1e-6 up to `t_max`, with every power of ten exact."""
    return np.array(_times(t_max))


@lru_cache(maxsize=16)
def _times(t_max: float) -> list[float]:
    first = round(math.log10(FIRST_TIME) * POINTS_PER_DECADE)
    last = math.floor(math.log10(t_max) * POINTS_PER_DECADE + 1e-9)
    steps = (divmod(k, POINTS_PER_DECADE) for k in range(first, last + 1))
    return [0.0] + [float(f"{10 ** (j / POINTS_PER_DECADE):.11f}e{n}") for n, j in steps]


def default_wave_numbers(q_max: float = 40.0) -> list[float]:
    """Steps of 0.5 through the first two peaks of S(q), then of 1, and of 5 beyond 40."""
    q = np.concatenate([np.arange(1, 31) / 2, np.arange(16, 41), np.arange(45, q_max + 1, 5)])
    return q[q <= q_max].tolist()


def axes(q: Iterable[float], t: np.ndarray, L: int) -> dict[str, np.ndarray]:
    """The coordinates of a correlator."""
    modes = np.arange(-L, L + 1)
    return {"q": np.array(list(q), float), "t": t, "l": modes, "lp": modes}


def labels(values: Any) -> np.ndarray:
    """The values of a coordinate. Texts keep their own lengths."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def state_names(result: xr.Dataset | xr.DataArray) -> list[str]:
    """The coordinates of a result that are state variables, its species' included."""
    names = (str(name) for name in result.coords if name not in LABELS)
    return [name for name in names if state_variable(name) and not name.startswith(MAPPED)]


def is_result(value: Any) -> bool:
    """Whether it is a result, or a job of a service that has one."""
    return isinstance(value, xr.Dataset | xr.DataArray) or callable(getattr(value, "result", None))


def as_result(value: Any) -> Any:
    """A job's result, a result with all its labels, or else the value as it is."""
    if is_result(value) and not isinstance(value, xr.Dataset | xr.DataArray):
        value = value.result()
    if not isinstance(value, xr.Dataset):
        return value
    # xarray saves a coordinate with a blank in its name, as a species' may have, as plain data.
    names = (str(name) for name in value.data_vars if " " in str(name))
    return value.set_coords([name for name in names if state_variable(name)])


def label(name: str) -> dict[str, str]:
    """The `long_name` and `units` of a variable or of its standard error."""
    if name not in LABELS and name.endswith("_error"):
        long_name, units = LABELS[name.removesuffix("_error")]
        return {"long_name": f"standard error of the {long_name}", "units": units}
    if name not in LABELS and name.startswith(MAPPED):
        plain = label(name.removeprefix(MAPPED))
        return plain | {"long_name": f"{plain['long_name']} in the theory"}
    if name not in LABELS and (variable := state_variable(name)):
        return {"long_name": variable.long_name, "units": variable.units}
    long_name, units = LABELS[name]
    return {"long_name": long_name, "units": units}


def dataset(
    variables: Mapping[str, tuple[Any, Any]],
    coords: Mapping[str, Any],
    warnings: Iterable[str] = (),
) -> xr.Dataset:
    """A labelled dataset from (dimensions, values) pairs."""
    return xr.Dataset(
        {name: (dims, values, label(name)) for name, (dims, values) in variables.items()},
        {name: (name, labels(values), label(name)) for name, values in coords.items()},
        {"warnings": list(warnings)},
    )


def unknown(shape: tuple[int, ...], dtype: type = float) -> np.ndarray:
    """A read-only array of NaN that takes no memory."""
    return np.broadcast_to(complex(np.nan, np.nan) if dtype is complex else np.nan, shape)


def partly_known(
    dims: Mapping[str, tuple[str, ...]],
    coords: Mapping[str, Any],
    values: Mapping[str, Any],
    warnings: Iterable[str] = (),
) -> xr.Dataset:
    """A dataset with all variables of `dims`; those not among `values` are NaN."""
    variables = {}
    for name, along in dims.items():
        is_correlator = "l" in along and not name.endswith("_error")
        shape = tuple(len(coords[dim]) for dim in along)
        variables[name] = (
            along,
            values.get(name, unknown(shape, complex if is_correlator else float)),
        )
    return dataset(variables, coords, warnings)


def named_warnings(name: str, warnings: Iterable[str]) -> list[str]:
    """A point's warnings as its job reports them."""
    return [f"At {name}: {text}" if name else text for text in warnings]


def rotate(result: Labelled, angle: float) -> Labelled:
    """Turn the wave vector by `angle` (radians): Φ[l, l'] gains exp(−i (l − l') angle).

    Results have the wave vector along x; the paper's, along y, is `rotate(result, np.pi / 2)`.
    Standard errors are magnitudes and stay as they are.
    """
    result = as_result(result)
    if not math.isfinite(angle):
        raise ValueError(f"angle is {angle}; give a finite angle in radians")
    if "l" not in result.coords or "lp" not in result.coords:
        raise ValueError("rotate needs the coordinates l and lp; select without drop=True")
    phase = np.exp(-1j * angle * (result["l"].variable - result["lp"].variable))

    def turn(array: xr.DataArray) -> xr.DataArray:
        if array.dtype.kind != "c":
            return array
        return array.copy(data=(array.variable * phase).transpose(*array.dims).data)

    turned: Any
    if isinstance(result, xr.DataArray):
        turned = turn(result)
    else:
        turned = result.assign({name: turn(array) for name, array in result.data_vars.items()})
    return turned.assign_attrs(angle=result.attrs.get("angle", 0.0) + angle)
