"""The state variables, listed once. Specs, labels, the ledger, the routes and the page follow.

In a result the host's variable has its plain name, the tracer's is `tracer_NAME`, and that of the
species "swimmers" is `swimmers_NAME`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from abpmct.errors import InputError

TIME, DIFFUSIVITY, SPEED, RATE = "σ²/D_t", "D_t", "D_t/σ", "D_t/σ²"
HOST, SPECIES, TRACER = "host", "species", "tracer"


@dataclass(frozen=True)
class StateVariable:
    """A number or a name that sets the state of a system, and that a job can sweep.

    If a species or the tracer leaves it out, it is the host's, or else has its default.
    """

    field: str
    long_name: str
    units: str
    #: Its symbol in TeX, for pictures.
    symbol: str
    #: The sections of a job that have it: the host, a species or the tracer.
    owners: tuple[str, ...]
    default: float | None
    #: Its range, as pydantic's `gt`, `ge`, `lt` and `le`; None if its values are names.
    bounds: Mapping[str, float] | None
    #: The kinds of job whose physics reads it. The others refuse any value but its default.
    kinds: tuple[str, ...] = ()
    #: The name of the species whose variable this is; only `state_variable` fills it in.
    species: str | None = None


_ALL, _DISKS = (HOST, SPECIES, TRACER), (SPECIES, TRACER)
_DENSE = ("solve", "glass-line", "simulate", "calibrate")
_ANY = (*_DENSE, "free")
# fmt: off
TABLE = (
    StateVariable("packing_fraction", "packing fraction", "1", r"\varphi",
                  (HOST,), None, {"gt": 0, "lt": 1}, _DENSE),
    StateVariable("fraction", "fraction by number", "1", "x",
                  (SPECIES,), None, {"ge": 0, "le": 1}, _DENSE),
    StateVariable("v0", "self-propulsion speed", SPEED, "v_0",
                  _ALL, 0.0, {"ge": 0, "le": 1e4}, _ANY),
    StateVariable("D_r", "rotational diffusion coefficient", RATE, "D_r",
                  _ALL, 1.0, {"ge": 0, "le": 1e6}, _ANY),
    StateVariable("D_t", "translational diffusion coefficient", DIFFUSIVITY, "D_t",
                  _DISKS, 1.0, {"ge": 1e-4, "le": 1e4}, _ANY),
    StateVariable("diameter", "diameter", "σ", "d",
                  _DISKS, 1.0, {"ge": 0.2, "le": 5}, _DENSE),
    StateVariable("like", "species", "1", r"\mathrm{species}",
                  (TRACER,), None, None, _DENSE),
)
# fmt: on


def owned_by(owner: str) -> dict[str, StateVariable]:
    """The variables of the host, a species or the tracer, by their fields in a spec."""
    return {row.field: row for row in TABLE if owner in row.owners}


#: The state variables whose names in a result do not depend on a species' name.
STATE_VARIABLES = owned_by(HOST) | {
    f"{TRACER}_{field}": replace(
        row, long_name=f"tracer's {row.long_name}", symbol=f"{row.symbol}^s"
    )
    for field, row in owned_by(TRACER).items()
}


def check_modelled(kind: str, name: str, values: Iterable[Any]) -> None:
    """Raise `InputError` for a state variable that is set, and that this kind would ignore."""
    row = state_variable(name)
    if row and kind not in row.kinds and any(value != row.default for value in values):
        kinds = ", ".join(map(repr, row.kinds))
        raise InputError(
            f"{name} is no part of the model of {kind!r} jobs, only of {kinds}; leave it out"
        )


def state_variable(name: str) -> StateVariable | None:
    """What a coordinate of this name stands for, if it is read as a state variable.

    Any name with a species' ending is read as one, such as `theory_v0`. `results.state_names`
    tells which of a result's coordinates really are.
    """
    if name in STATE_VARIABLES:
        return STATE_VARIABLES[name]
    for field, row in owned_by(SPECIES).items():
        if (species := name.removesuffix(f"_{field}")) not in (name, ""):
            return replace(row, long_name=f"{row.long_name} of {species}", species=species)
    return None


def path_in_spec(name: str) -> tuple[str, ...]:
    """The sections and the field by which a job sweeps the dimension of this name."""
    if (row := state_variable(name)) is None:
        return (name,)
    if row.species:
        return HOST, SPECIES, row.species, row.field
    return TRACER if name.startswith(f"{TRACER}_") else HOST, row.field
