"""What the OpenAPI document holds beyond the routes: the schemas of jobs, and examples."""

from dataclasses import asdict
from functools import cache
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from abpmct.jobs.registry import KINDS
from abpmct.state_variables import TABLE

DESCRIPTION = """\
Mode-coupling theory and Brownian dynamics of active hard disks.

Press **Authorize** and paste a token; the service's first start writes one to the file `token` in
its data folder. Submit one of the examples under `POST /v1/jobs`, then use the `id` of the answer
to follow the job and to read its result.

NaN and the infinities are the strings `"NaN"`, `"Infinity"` and `"-Infinity"`.
"""

EXAMPLES: dict[str, dict[str, Any]] = {
    "A sweep of solves": {
        "kind": "solve",
        "name": "active tracers",
        "q": [2.5, 7.5],
        "host": {"packing_fraction": [0.6, 0.68], "v0": [0, 4]},
    },
    "A passive tracer in an active bath": {
        "kind": "solve",
        "q": [7.5],
        "host": {"packing_fraction": 0.65, "v0": 4},
        "tracer": {"v0": 0},
    },
    "A short simulation": {
        "kind": "simulate",
        "q": [7.5],
        "t_max": 0.2,
        "seeds": 2,
        "host": {"packing_fraction": 0.5, "v0": 4},
        "particles": {"count": 100},
    },
    "One free particle": {"kind": "free", "q": [2.5, 7.5], "tracer": {"v0": 8, "D_r": 1}},
}


def _job_body(schemas: dict[str, Any]) -> dict[str, Any]:
    """Describe a job's body. Its route reads it by hand, to refuse in the library's words."""
    kinds, definitions = models_json_schema(
        [(kind, "validation") for kind in KINDS.values()],
        ref_template="#/components/schemas/{model}",
    )
    if shared := schemas.keys() & definitions["$defs"].keys():
        raise RuntimeError(f"a job's table and an answer are both called {shared}; rename one")
    schemas.update(definitions["$defs"])
    examples = {name: {"value": job} for name, job in EXAMPLES.items()}
    content = {"schema": {"anyOf": list(kinds.values())}, "examples": examples}
    return {"required": True, "content": {"application/json": content}}


def install(app: FastAPI) -> None:
    generated = app.openapi

    @cache
    def document() -> dict[str, Any]:
        whole = generated()
        body = _job_body(whole["components"]["schemas"])
        for path in ("/v1/jobs", "/v1/estimate"):
            whole["paths"][path]["post"]["requestBody"] = body
        whole["x-state-variables"] = [asdict(row) for row in TABLE]
        return whole

    app.openapi = document  # type: ignore[method-assign]
