"""A job as people write it, with the tables that it names, read as the command reads them."""

import base64
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import IO, Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, ValidationError

from abpmct.errors import InputError, SpecError
from abpmct.jobs.fields import Section, errors_of
from abpmct.jobs.sections.structure import with_numbers
from abpmct.jobs.specfile import parse_json, parse_text
from abpmct_service import memory
from abpmct_service.bodies import read_body
from abpmct_service.http.common import RunningService, members_router, refusals
from abpmct_service.http.jobs import spooled_body

router = members_router("jobs")

#: Bytes of memory for a byte of a table, which is split into cells.
_A_BYTE = 100
_FILE_FIELDS = {"table", "tracer_table"}


class Written(Section):
    """A job and the files that it names."""

    text: str = Field(description="The job in TOML or JSON")
    files: dict[str, str] = Field({}, description="The bytes of each in base64, by its name")


def _placed(path: str, files: Mapping[str, str], folder: Path) -> str:
    """Write the sent file of this name into `folder`. The user's own path is never opened."""
    name = PureWindowsPath(path).name  # which ends at either kind of slash
    if name not in files:
        raise InputError(f"the file {name!r:.80} was not sent with the job; add it")
    try:
        content = base64.b64decode(files[name], validate=True)
    except ValueError as error:
        raise InputError(f"the file {name!r:.80} is not in base64: {error}") from None
    memory.reserve(_A_BYTE * len(content), "send a smaller table")
    try:
        (folder / name).write_bytes(content)
    except (OSError, ValueError) as error:  # A null character in a name is a ValueError.
        reason = getattr(error, "strerror", error)
        raise InputError(f"the service cannot keep {name!r:.80}: {reason}") from None
    return str(folder / name)


def _with_tables(structure: dict[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    placed: dict[str, Any] = {}
    paths: dict[str, str] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for field in _FILE_FIELDS & structure.keys():
            table = structure[field]
            table = {"file": table} if isinstance(table, str) else table
            if isinstance(table, dict) and isinstance(table.get("file"), str):
                with errors_of(f"structure.{field}"):
                    here = _placed(table["file"], files, folder)
                    if paths.setdefault(here, table["file"]) != table["file"]:
                        raise InputError("two files have one name; rename one of them")
                placed[field] = table | {"file": here}
        # The reader sees no path but those made here.
        unit = {key: value for key, value in structure.items() if key == "diameter"}
        return structure | with_numbers(placed | unit, None, folder)


def _read(file: IO[bytes]) -> str:
    try:
        with errors_of(""):
            body = parse_json(read_body(file))
        written = Written.model_validate(body)
    except ValidationError:
        raise SpecError([("", 'send {"text": TEXT, "files": {NAME: BASE64}}')]) from None
    with errors_of("text"):
        job = parse_text(written.text.encode())
    if isinstance(job.get("structure"), dict):
        job["structure"] = _with_tables(job["structure"], written.files)
    # TOML has dates, and infinities, which travel as text.
    return json.dumps(json.loads(json.dumps(job, default=str), parse_constant=str))


_BODY = {
    "schema": Written.model_json_schema(),
    "example": {"text": "q = [7.5]\n[host]\npacking_fraction = 0.68\n"},
}


@router.post(
    "/v1/read",
    response_model=dict[str, Any],
    responses=refusals(413),
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
async def read_job(request: Request, service: RunningService) -> Response:
    """The job as JSON, with numbers in place of its files. It is neither checked nor submitted."""
    async with spooled_body(request, service.settings) as file:
        return Response(await run_in_threadpool(_read, file), media_type="application/json")
