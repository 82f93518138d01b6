"""Finished state points across all jobs."""

from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field

from abpmct_api.schemas import PointPage
from abpmct_service.ledger import queries
from abpmct_service.ledger.tables import STATE_VARIABLES
from abpmct_service.routes.common import Running, members_router, refusals

router = members_router("results")


class PointFilter(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_max_length=200)

    packing_fraction_min: float | None = None
    packing_fraction_max: float | None = None
    v0_min: float | None = None
    v0_max: float | None = None
    D_r_min: float | None = None
    D_r_max: float | None = None
    tracer_v0_min: float | None = None
    tracer_v0_max: float | None = None
    tracer_D_r_min: float | None = None
    tracer_D_r_max: float | None = None
    tracer_D_t_min: float | None = None
    tracer_D_t_max: float | None = None
    kind: str | None = None
    state: str | None = Field(None, description="liquid, glass, undecided or unstable")
    job: str | None = None
    limit: int = Field(100, ge=1, le=1000)
    offset: int = Field(0, ge=0, le=10**9)


@router.get("/v1/points", responses=refusals(404))
def list_points(service: Running, wanted: Annotated[PointFilter, Query()]) -> PointPage:
    """Each point once, by packing fraction, then v0, and so on. Ranges include both ends."""
    ranges = {
        name: (getattr(wanted, f"{name}_min"), getattr(wanted, f"{name}_max"))
        for name in STATE_VARIABLES
    }
    with service.database.read() as db:
        items = queries.point_page(
            db,
            ranges,
            job_id=wanted.job,
            kind=wanted.kind,
            state=wanted.state,
            limit=wanted.limit + 1,
            offset=wanted.offset,
        )
    next_offset = wanted.offset + wanted.limit if len(items) > wanted.limit else None
    return PointPage(items=items[: wanted.limit], next_offset=next_offset)
