"""Reading a job's result. While it runs, the points that are not finished hold NaN."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response

from abpmct_api.schemas import Layout, Slice
from abpmct_service import slices
from abpmct_service.routes.common import JobId, Running, members_router, refusals
from abpmct_service.slices import MEDIA_TYPES, Format

router = members_router("results")


def _content(*media_types: str) -> dict[int | str, dict[str, Any]]:
    binary = {"schema": {"type": "string", "format": "binary"}}
    document = {"schema": {"type": "object"}}
    content = {media: document if media.endswith("json") else binary for media in media_types}
    return {200: {"content": content}}


def _selector(name: str, example: str) -> dict[str, Any]:
    return {"name": name, "in": "query", "schema": {"type": "string"}, "example": example}


@router.get("/v1/jobs/{id}/data", responses=refusals(404))
def get_layout(id: JobId, service: Running) -> Layout:
    """The result's coordinates, attributes and the shapes of its variables."""
    return service.result(id).layout


@router.get(
    "/v1/jobs/{id}/data/{variable}",
    response_model=Slice,
    responses=_content(*list(MEDIA_TYPES.values())[1:]) | refusals(404, 413),
    openapi_extra={
        "parameters": [_selector("q", "7.5"), _selector("l", "0"), _selector("lp", "0")]
    },
)
def get_slice(
    id: JobId,
    variable: Annotated[str, Path(openapi_examples={"tagged": {"value": "tagged"}})],
    request: Request,
    service: Running,
    format: Annotated[Format | None, Query(description="Default: by `Accept`, or JSON")] = None,
) -> Response:
    """Each dimension of the variable is a parameter.

    `q=7.5` picks a label and drops the dimension, `q=2.5,7.5` picks several, `t=0.1:100` a range
    with both ends, and `t.index=-1` or `t.index=0:100:2` picks by position as Python does.
    """
    accept = request.headers.get("accept", "")
    form = format or next((form for form, media in MEDIA_TYPES.items() if media in accept), "json")
    result = service.result(id)
    query = (item for item in request.query_params.multi_items() if item[0] != "format")
    chosen = slices.select(result, variable, query)
    content = slices.render(result, variable, chosen, form, service.settings)
    return Response(content, media_type=MEDIA_TYPES[form])


@router.get(
    "/v1/jobs/{id}/result.nc",
    response_class=Response,
    responses=_content(MEDIA_TYPES["netcdf"]) | refusals(404, 413),
)
def get_netcdf(id: JobId, service: Running) -> Response:
    """The whole result as one netCDF file."""
    result = service.result(id)
    dataset = result.dataset()
    slices.check_size(dataset.nbytes // 16, 16, "netcdf", service.settings)
    headers = {"Content-Disposition": f'attachment; filename="{result.job.id}.nc"'}
    return Response(slices.netcdf(dataset), headers=headers, media_type=MEDIA_TYPES["netcdf"])


@router.head("/v1/jobs/{id}/zarr/{key:path}", include_in_schema=False)
@router.get(
    "/v1/jobs/{id}/zarr/{key:path}",
    response_class=Response,
    responses=_content("application/json", "application/octet-stream") | refusals(404),
)
def get_zarr_key(
    id: JobId,
    key: Annotated[str, Path(openapi_examples={"root": {"value": "zarr.json"}})],
    service: Running,
) -> Response:
    """The result as a Zarr v3 store with consolidated metadata, for `xarray.open_zarr`."""
    media_type = "application/json" if key.endswith(".json") else "application/octet-stream"
    return Response(service.result(id).zarr(key), media_type=media_type)
