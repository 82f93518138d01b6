"""Finished state points across all jobs."""

import itertools
from typing import Annotated, Any

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, TypeAdapter, create_model

from abpmct.errors import SpecError
from abpmct.jobs.fields import MAX_WAVE_NUMBERS
from abpmct.state_variables import STATE_VARIABLES, state_variable
from abpmct_api.schemas import PointPage
from abpmct_service import memory
from abpmct_service.http.common import RunningService, members_router, refusals
from abpmct_service.ledger import points

router = members_router("results")

_ENDS = ("min", "max")
#: Filters on a point's settings, with their paths there.
_SETTINGS = {
    "closure": "closure",
    "structure": "structure.model",
    "L": "numerics.L",
    "q_max": "numerics.q_max",
}
_LABELS = [*(name for name, row in STATE_VARIABLES.items() if row.bounds is None), "average"]
_MOST_RANGES = 100
#: Bytes of memory for a point with τ at as many wave numbers as a job may have, and for findings
#: that list those.
_A_POINT = 300 * MAX_WAVE_NUMBERS
_FREE_ROWS = memory.FREE // _A_POINT
_number = TypeAdapter(FiniteFloat).validate_python


class _Filter(BaseModel):
    # The extra ones are the ranges of species, whose names are not known beforehand.
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    kind: str | None = None
    state: str | None = Field(None, description="liquid, glass, undecided or unstable")
    job: str | None = None
    calibrated: bool | None = None
    closure: str | None = None
    structure: str | None = Field(None, description="The name of a structure model")
    L: int | None = Field(None, ge=0, le=10**6)
    q_max: float | None = None
    limit: int = Field(100, ge=1, le=1000)
    offset: int = Field(0, ge=0, le=10**9)


_FIELDS: dict[str, Any] = {
    f"{name}_{end}": (float | None, None)
    for name in STATE_VARIABLES
    if name not in _LABELS
    for end in _ENDS
} | dict.fromkeys(_LABELS, (str | None, None))
PointFilter: Any = create_model("PointFilter", __base__=_Filter, **_FIELDS)


def _ranges(given: dict[str, Any]) -> dict[str, Any]:
    ranges: dict[str, list[float | None]] = {}
    for field, value in given.items():
        name, _, end = field.rpartition("_")
        variable = state_variable(name)
        if end not in _ENDS or variable is None or variable.bounds is None:
            known = ", ".join(PointFilter.model_fields)
            hint = f"there are {known}, and those of species, such as swimmers_v0_min"
            raise SpecError([(field[:60], f"unknown parameter; {hint}")])
        try:
            ranges.setdefault(name, [None, None])[_ENDS.index(end)] = _number(value)
        except ValueError:
            raise SpecError([(field[:60], f"{value!r:.40} is not a finite number")]) from None
    if len(ranges) > _MOST_RANGES:
        raise SpecError([("", f"no point has {len(ranges)} variables; give fewer ranges")])
    return ranges


@router.get("/v1/points", responses=refusals(404))
def list_points(service: RunningService, query: Annotated[PointFilter, Query()]) -> PointPage:
    """Each point once, by packing fraction, then v0, and so on. Ranges include both ends.

    A species' variables take `_min` and `_max` too, as in `swimmers_fraction_min=0.1`.
    """
    given = query.model_dump(exclude_none=True, exclude={"limit", "offset"})
    wanted = points.PointQuery(
        **{name: given.pop(name, None) for name in ("job", "kind", "state", "calibrated")},
        names={name: given.pop(name) for name in _LABELS if name in given},
        settings={path: given.pop(name) for name, path in _SETTINGS.items() if name in given},
        ranges=_ranges(given),
    )
    with service.database.read() as db:
        rows = points.page(db, wanted, query.limit + 1, query.offset)
        first = list(itertools.islice(rows, _FREE_ROWS))
        if len(first) == _FREE_ROWS:
            memory.reserve(_A_POINT * query.limit)
        items = [*first, *rows]
    next_offset = query.offset + query.limit if len(items) > query.limit else None
    return PointPage(items=items[: query.limit], next_offset=next_offset)
