"""Reading a job's result. While it runs, the points that are not finished hold NaN."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from fastapi.responses import StreamingResponse

from abpmct_api.schemas import REQUIRE_FINISHED, Layout, Slice
from abpmct_service.errors import Gone, NotFound
from abpmct_service.http.common import JobId, RunningService, members_router, refusals
from abpmct_service.results import slices
from abpmct_service.results.slices import MEDIA_TYPES, Format
from abpmct_service.results.spectra import JobSpectra
from abpmct_service.results.view import JobResult
from abpmct_service.results.zarr_view import CHUNK_KEY, ZarrView
from abpmct_service.settings import ServiceSettings

router = members_router("results")


def _content(*media_types: str) -> dict[int | str, dict[str, Any]]:
    binary = {"schema": {"type": "string", "format": "binary"}}
    document = {"schema": {"type": "object"}}
    content = {media: document if media.endswith("json") else binary for media in media_types}
    return {200: {"content": content}}


def _answer(content: slices.Content, form: Format) -> Response:
    if isinstance(content, bytes | memoryview):
        return Response(content, media_type=MEDIA_TYPES[form])
    return StreamingResponse(content, media_type=MEDIA_TYPES[form])


def _selector(name: str, example: str) -> dict[str, Any]:
    return {"name": name, "in": "query", "schema": {"type": "string"}, "example": example}


ChosenFormat = Annotated[Format | None, Query(description="Default: by `Accept`, or JSON")]
_SLICE: dict[str, Any] = {
    "response_model": Slice,
    "responses": _content(*list(MEDIA_TYPES.values())[1:]) | refusals(404, 413),
    "openapi_extra": {
        "parameters": [_selector("q", "7.5"), _selector("l", "0"), _selector("lp", "0")]
    },
}


def _slice(
    result: JobResult | JobSpectra,
    variable: str,
    request: Request,
    format: Format | None,
    settings: ServiceSettings,
) -> Response:
    accept = request.headers.get("accept", "")
    form = format or next((form for form, media in MEDIA_TYPES.items() if media in accept), "json")
    query = (item for item in request.query_params.multi_items() if item[0] != "format")
    chosen = slices.select(result, variable, query)
    return _answer(slices.render(result, variable, chosen, form, settings), form)


@router.get("/v1/jobs/{id}/data", response_model=Layout, responses=refusals(404))
def get_layout(id: JobId, service: RunningService) -> Response:
    """The result's coordinates, attributes and the shapes of its variables."""
    return Response(service.result(id).layout.model_dump_json(), media_type="application/json")


@router.get("/v1/jobs/{id}/data/{variable}", **_SLICE)
def get_slice(
    id: JobId,
    variable: Annotated[str, Path(openapi_examples={"tagged": {"value": "tagged"}})],
    request: Request,
    service: RunningService,
    format: ChosenFormat = None,
) -> Response:
    """Each dimension of the variable is a parameter.

    `q=7.5` picks a label and drops the dimension, `q=2.5,7.5` picks several, `t=0.1:100` a range
    with both ends, and `t.index=-1` or `t.index=0:100:2` picks by position as Python does.
    """
    result = service.result(id, REQUIRE_FINISHED in request.headers)
    return _slice(result, variable, request, format, service.settings)


@router.get("/v1/jobs/{id}/spectrum", response_model=Layout, responses=refusals(404))
def get_spectra(id: JobId, service: RunningService) -> Response:
    """The spectra that can be computed from the result, with their frequencies `omega`."""
    layout = JobSpectra(service.result(id)).layout
    return Response(layout.model_dump_json(), media_type="application/json")


@router.get("/v1/jobs/{id}/spectrum/{variable}", **_SLICE)
def get_spectrum(
    id: JobId,
    variable: Annotated[str, Path(openapi_examples={"loss": {"value": "susceptibility_tagged"}})],
    request: Request,
    service: RunningService,
    format: ChosenFormat = None,
) -> Response:
    """A variable of `abpmct.spectrum`, selected as a slice of the data is, with `omega` for `t`."""
    spectra = JobSpectra(service.result(id, REQUIRE_FINISHED in request.headers))
    return _slice(spectra, variable, request, format, service.settings)


@router.get(
    "/v1/jobs/{id}/result.nc",
    response_class=Response,
    responses=_content(MEDIA_TYPES["netcdf"]) | refusals(404, 413),
)
def get_netcdf(id: JobId, service: RunningService) -> Response:
    """The whole result as one netCDF file."""
    result = service.result(id)
    answer = _answer(slices.whole_netcdf(result, service.settings), "netcdf")
    answer.headers["Content-Disposition"] = f'attachment; filename="{result.job.id}.nc"'
    return answer


@router.head("/v1/jobs/{id}/zarr/{key:path}", include_in_schema=False)
@router.get(
    "/v1/jobs/{id}/zarr/{key:path}",
    response_class=Response,
    responses=_content("application/json", "application/octet-stream") | refusals(400, 404, 410),
)
def get_zarr_key(
    id: JobId,
    key: Annotated[str, Path(openapi_examples={"root": {"value": "zarr.json"}})],
    request: Request,
    service: RunningService,
) -> Response:
    """The result as a Zarr v3 store with consolidated metadata, for `xarray.open_zarr`."""
    media_type = "application/json" if key.endswith(".json") else "application/octet-stream"
    try:
        content = ZarrView(service.result(id, REQUIRE_FINISHED in request.headers)).get(key)
    except NotFound as error:
        # To a Zarr reader, a chunk that is not found is one full of NaN.
        if CHUNK_KEY.fullmatch(key) and not service.has_job(id):
            raise Gone(f"{error}; it may have been deleted") from None
        raise
    return Response(content, media_type=media_type)


@router.get(
    "/v1/jobs/{id}/chunks.zip",
    response_class=Response,
    responses=_content("application/zip") | refusals(404, 413),
)
def get_zarr_chunks(
    id: JobId,
    request: Request,
    service: RunningService,
    key: Annotated[list[str], Query(max_length=1000, description="Repeat it for each chunk")],
) -> Response:
    """Several chunks of the Zarr store in one answer, under their keys."""
    store = ZarrView(service.result(id, REQUIRE_FINISHED in request.headers))
    return Response(store.zipped(key), media_type="application/zip")
