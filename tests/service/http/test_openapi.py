import json
from pathlib import Path

import abpmct_api
from abpmct.jobs.registry import KINDS
from abpmct_service.http.app import create_app


def test_the_committed_document_is_current():
    committed = json.loads((Path(abpmct_api.__file__).parents[1] / "openapi.json").read_text())
    renew = "python -m abpmct_service.http.app > api/openapi.json"
    assert committed == json.loads(json.dumps(create_app(None).openapi())), f"run `{renew}`"


def test_every_kind_is_described_and_every_reference_resolves():
    document = create_app(None).openapi()
    body = document["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    assert len(body["schema"]["anyOf"]) == len(KINDS)
    references = json.dumps(document).split('"#/components/schemas/')[1:]
    names = {reference.partition('"')[0] for reference in references}
    assert names <= document["components"]["schemas"].keys()
