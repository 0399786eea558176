"""Fixtures that run a real server on loopback."""

import pytest

from tests.servers import running


@pytest.fixture
def database_url(tmp_path):
    """An empty database. Every storage and service test gets its own from here."""
    return f"sqlite:///{tmp_path}/treecast.db"


@pytest.fixture
def served(database_url):
    with running(database_url) as pair:
        yield pair


@pytest.fixture
def server(served):
    return served[0]


@pytest.fixture
def client(served):
    return served[1]
