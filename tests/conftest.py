"""Fixtures that need a real service. Its modules are imported only when a test asks for one."""

import pytest


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared by all tests of a process, so a test makes its jobs unique and leaves none running."""
    from tests.service.support import Server

    with Server(tmp_path_factory.mktemp("server") / "data", "--workers", "2") as running:
        yield running


@pytest.fixture
def toys(tmp_path):
    from tests.service.support import Toys

    made = Toys(tmp_path / "toys")
    yield made
    for hold in made.folder.glob("hold-*"):
        hold.unlink()
