"""Generated requests against our own OpenAPI document."""

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from schemathesis import GenerationMode, checks
from schemathesis.specs.openapi.checks import response_schema_conformance

from abpmct_service.http.app import create_app
from tests.service.support import PATIENCE, Toys, until

SCHEMA = schemathesis.openapi.from_dict(create_app(None).openapi())
OPERATIONS = {found.ok().label: found.ok() for found in SCHEMA.get_all_operations()}


@pytest.fixture(scope="module")
def visit(server, tmp_path_factory):
    """A finished job, and a member's token. Both workers are held, so no generated job runs."""
    toys = Toys(tmp_path_factory.mktemp("schemathesis") / "toys")
    job = server.client.submit(toys.spec([0.5, 0.8])).wait(PATIENCE, progress=False)
    toys.tell("hold")
    blocker = server.client.submit(toys.spec([0.1, 0.2]))
    until(lambda: len(toys.started()) == 4)
    yield job.id, server.add_user("visitor")
    for generated in server.client.jobs(owner="visitor", limit=10**6):
        generated.delete()
    blocker.delete()


@pytest.mark.parametrize("label", OPERATIONS)
def test_no_request_gives_a_server_error(server, visit, label):
    job_id, token = visit
    options = {
        "base_url": server.url,
        "headers": {"Authorization": f"Bearer {token}"},
        "checks": [checks.not_a_server_error, response_schema_conformance],
        "timeout": PATIENCE,
    }
    valid, invalid = (OPERATIONS[label].as_strategy(mode) for mode in GenerationMode)

    @given(valid | invalid)
    @settings(max_examples=20, derandomize=True, deadline=None, suppress_health_check=HealthCheck)
    def send(case):
        case.call_and_validate(**options)
        # A generated id only ever finds the 404. The visitor cannot delete this job.
        if "id" in case.path_parameters:
            case.path_parameters["id"] = job_id
            case.call_and_validate(**options)

    send()
