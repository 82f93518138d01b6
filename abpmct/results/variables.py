"""Every variable and axis of a result, declared once.

From this table follow a blank result, the attributes, which findings reach a spectrum, a comparison
or a fit, and which curves a plot need not draw twice. The standard error of NAME is `NAME_error`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

import xarray as xr

from abpmct.state_variables import DIFFUSIVITY, RATE, SPEED, TIME, state_variable

#: The `state` of a point that failed or is not finished, where numbers are NaN.
MISSING = "missing"
#: Put before a state variable, it names the value to which a calibration maps that.
MAPPED = "theory_"

CORRELATOR = ("q", "t", "l", "lp")
PAIR = ("species", "species_p")
#: The axes of a calibration's passive baths, and those of its active ones.
PASSIVE_BATHS, ACTIVE_BATHS = ("packing_fraction",), ("active_packing_fraction", "v0")
_FRAMES = ("seed", "time", "particle")


@dataclass(frozen=True)
class Quantity:
    """The declaration of a variable or an axis."""

    long_name: str
    units: str = "1"
    #: Its dimensions at one state point. Those of a sweep come before them.
    dims: tuple[str, ...] = ()
    dtype: type = float
    #: The variables that it is computed from. A finding about one of them concerns this one too.
    sources: tuple[str, ...] = ()
    #: Whether it describes the tracer. If not, a solve gives the same for every tracer.
    of_tracer: bool = False


AXES = {
    "q": Quantity("wave number", "1/σ"),
    "t": Quantity("time", TIME),
    "l": Quantity("angular index at time 0"),
    "lp": Quantity("angular index at time t"),
    "species": Quantity("species at time 0"),
    "species_p": Quantity("species at time t"),
    "omega": Quantity("angular frequency", RATE),
    "r": Quantity("distance", "σ"),
    "local_packing_fraction": Quantity("local packing fraction"),
    "average": Quantity("kind of average"),
    "seed": Quantity("seed"),
    "time": Quantity("time of the frame", TIME),
    "particle": Quantity("number of the particle"),
    "axis": Quantity("axis"),
    "active_packing_fraction": Quantity("packing fraction of the active baths"),
}

_OF_THE_HOST = {
    "partial": Quantity("partial correlator", dims=PAIR + CORRELATOR, dtype=complex),
    "tau_partial": Quantity(
        "species' relaxation time", TIME, ("species", "q"), sources=("partial",)
    ),
    "collective": Quantity("collective correlator", dims=CORRELATOR, dtype=complex),
    "tau_collective": Quantity("collective relaxation time", TIME, ("q",), sources=("collective",)),
    "f_collective": Quantity(
        "long-time limit of the collective correlator",
        dims=("q", "l", "lp"),
        dtype=complex,
        sources=("collective",),
    ),
    "shear_modulus": Quantity("shear modulus", "kT/σ²", ("t",)),
    "viscosity": Quantity("shear viscosity", "kT/D_t", sources=("shear_modulus",)),
    "structure_factor": Quantity("static structure factor", dims=("q",)),
    "partial_structure_factor": Quantity("partial structure factor", dims=(*PAIR, "q")),
    "radial_distribution": Quantity("radial distribution function g(r)", dims=("r",)),
    "local_density": Quantity(
        "probability density of the local packing fraction", dims=("local_packing_fraction",)
    ),
    "density_fluctuation": Quantity("variance of the local packing fraction over an ideal gas's"),
    "compressibility_factor": Quantity("compressibility factor βP/n"),
    "bond_order": Quantity("global bond order |⟨ψ6⟩|"),
    "local_bond_order": Quantity("local bond order ⟨|ψ6|⟩"),
}

_OF_THE_TRACER = {
    "tagged": Quantity("tagged-particle correlator", dims=CORRELATOR, dtype=complex),
    "tau_tagged": Quantity("tagged-particle relaxation time", TIME, ("q",), sources=("tagged",)),
    "f_tagged": Quantity(
        "long-time limit of the tagged-particle correlator",
        dims=("q", "l", "lp"),
        dtype=complex,
        sources=("tagged",),
    ),
    "msd": Quantity("mean-squared displacement", "σ²", ("t",)),
    "diffusion": Quantity("long-time diffusion coefficient", DIFFUSIVITY, sources=("msd",)),
    "non_gaussian": Quantity("non-Gaussian parameter", dims=("t",), sources=("msd",)),
    "swim_velocity": Quantity("tracer's mean velocity along its orientation", SPEED),
    "critical_f_tagged": Quantity(
        "critical long-time limit of the tagged-particle correlator", dims=("q",)
    ),
    "state": Quantity("state", dtype=object),
    "cutoff": Quantity("cutoff of the angular modes", dims=("q",)),
}

_OF_A_RUN = {
    "q_shell": Quantity("mean length of the box's wave vectors that stand for q", "1/σ", ("q",)),
    "equilibration": Quantity("length of the passive equilibration", TIME),
    "preparation": Quantity("length of the active preparation", TIME),
    "duration": Quantity("length of the measurement", TIME),
    "position": Quantity("position, not wrapped into the box", "σ", (*_FRAMES, "axis")),
    "angle": Quantity("direction of self-propulsion", "rad", _FRAMES),
    "diameter": Quantity("diameter", "σ", ("particle",)),
    "particle_species": Quantity(
        "index of the particle's species; −1 for none", dims=("particle",)
    ),
    "is_tracer": Quantity("1 for the particles behind tagged and msd", dims=("particle",)),
    "box_length": Quantity("side of the periodic square", "σ"),
}

_OF_THE_TRANSITION = {
    "critical_packing_fraction": Quantity("critical packing fraction"),
    "critical_packing_fraction_error": Quantity(
        "uncertainty of the critical packing fraction", sources=("critical_packing_fraction",)
    ),
    "critical_f_collective": Quantity(
        "critical long-time limit of the collective correlator", dims=("q",)
    ),
    "critical_f_partial": Quantity(
        "critical long-time limit of the partial correlator", dims=(*PAIR, "q")
    ),
    "exponent_parameter": Quantity("exponent parameter λ"),
    "exponent_a": Quantity("critical exponent a", sources=("exponent_parameter",)),
    "exponent_b": Quantity("von Schweidler exponent b", sources=("exponent_parameter",)),
    "exponent_gamma": Quantity(
        "exponent γ of the relaxation time", sources=("exponent_parameter",)
    ),
    "gamma": Quantity("exponent γ of the relaxation time"),
    "amplitude": Quantity("amplitude of the power law", TIME),
    "tau_misfit": Quantity("rms residual of ln τ"),
}

_DENSITIES, _LINE, _SPEEDS = ("theory_packing_fraction",), ("slope", "intercept"), ("theory_v0",)
_OF_A_CALIBRATION = {
    "theory_packing_fraction": Quantity("packing fraction in the theory", dims=PASSIVE_BATHS),
    "passive_misfit": Quantity(
        "rms difference of the matched passive correlators", dims=PASSIVE_BATHS, sources=_DENSITIES
    ),
    "slope": Quantity("slope of the line between the packing fractions", sources=_DENSITIES),
    "intercept": Quantity(
        "intercept of the line between the packing fractions", sources=_DENSITIES
    ),
    "line_covariance": Quantity("covariance of slope and intercept", sources=("slope_error",)),
    "packing_fraction_residual": Quantity(
        "matched packing fraction less the line's", dims=PASSIVE_BATHS, sources=_LINE
    ),
    "passive_tau_ratio": Quantity(
        "calibrated theory's τ over the passive simulation's", dims=PASSIVE_BATHS, sources=_LINE
    ),
    "theory_v0": Quantity(
        "self-propulsion speed in the theory", SPEED, ACTIVE_BATHS, sources=_LINE
    ),
    "active_misfit": Quantity(
        "rms difference of the matched active correlators", dims=ACTIVE_BATHS, sources=_SPEEDS
    ),
    "velocity_factor": Quantity("ratio of the theory's speed to the simulation's", sources=_SPEEDS),
    "local_velocity_factor": Quantity(
        "ratio of the speeds at each density", dims=ACTIVE_BATHS[:1], sources=_SPEEDS
    ),
    "v0_residual": Quantity(
        "matched speed less the factor's", SPEED, ACTIVE_BATHS, sources=("velocity_factor",)
    ),
    "active_tau_ratio": Quantity(
        "calibrated theory's τ over the active simulation's",
        dims=ACTIVE_BATHS,
        sources=("velocity_factor",),
    ),
}

_OF_A_COMPARISON = {
    "tau_theory": Quantity("relaxation time in the theory", TIME, ("q",)),
    "tau_simulation": Quantity("relaxation time in the simulation", TIME, ("q",)),
    "tau_ratio": Quantity(
        "theory's τ over the simulation's", dims=("q",), sources=("tau_theory", "tau_simulation")
    ),
}

_IN_TIME = _OF_THE_HOST | {
    name: replace(row, of_tracer=True) for name, row in _OF_THE_TRACER.items()
}


def _spectrum(decay: str, long_name: str) -> Quantity:
    dims = tuple("omega" if dim == "t" else dim for dim in _IN_TIME[decay].dims)
    return replace(_IN_TIME[decay], long_name=long_name, dims=dims, sources=(decay,))


_OF_A_SPECTRUM = {
    "storage_modulus": _spectrum("shear_modulus", "storage modulus G′"),
    "loss_modulus": _spectrum("shear_modulus", "loss modulus G″"),
    **{
        f"{part}_{name}": _spectrum(name, f"{name} susceptibility {symbol}")
        for name in ("tagged", "collective", "partial")
        for part, symbol in (("reactive", "χ′"), ("susceptibility", "χ″"))
    },
}

VARIABLES = (
    _IN_TIME
    | _OF_A_RUN
    | _OF_THE_TRANSITION
    | _OF_A_CALIBRATION
    | _OF_A_COMPARISON
    | _OF_A_SPECTRUM
)
OF_TRACER = tuple(name for name, row in VARIABLES.items() if row.of_tracer)


def is_declared(name: str) -> bool:
    """Whether this name belongs to a variable or an axis, and so to no state variable."""
    return name in VARIABLES or name in AXES


def variable(name: str) -> Quantity:
    """The declaration of a variable, of its standard error, or of an axis."""
    if is_declared(name):
        return VARIABLES.get(name) or AXES[name]
    of = name.removesuffix("_error")
    row = VARIABLES[of]
    sources = of, *(f"{source}_error" for source in row.sources)
    long_name = f"standard error of the {row.long_name}"
    return replace(row, long_name=long_name, dtype=float, sources=sources)


def with_errors(names: Iterable[str]) -> list[str]:
    """These variables, followed by their standard errors."""
    names = list(names)
    return names + [f"{name}_error" for name in names]


@cache
def with_dependents(*names: str) -> tuple[str, ...]:
    """These variables and all that is computed from them, however indirectly."""
    known = dict.fromkeys(with_errors(VARIABLES))
    direct = [name for name in known if set(variable(name).sources) & set(names)]
    found = dict.fromkeys([*names, *direct])
    return with_dependents(*found) if len(found) > len(names) else tuple(found)


def label(name: str) -> dict[str, str]:
    """The attributes `long_name` and `units` of a variable, an axis or a state variable."""
    if is_declared(name.removesuffix("_error")):
        row = variable(name)
        return {"long_name": row.long_name, "units": row.units}
    if name.startswith(MAPPED):
        plain = label(name.removeprefix(MAPPED))
        return plain | {"long_name": f"{plain['long_name']} in the theory"}
    if (state := state_variable(name)) is None:
        raise KeyError(name)
    return {"long_name": state.long_name, "units": state.units}


def state_names(result: xr.Dataset | xr.DataArray) -> list[str]:
    """The coordinates of a result that are state variables, its species' included."""
    names = (str(name) for name in result.coords if not is_declared(str(name)))
    return [name for name in names if state_variable(name) and not name.startswith(MAPPED)]


def sweep_dimensions(result: xr.Dataset | xr.DataArray) -> list[str]:
    swept = (*state_names(result), "average")
    return [str(dim) for dim in result.dims if dim in swept]
