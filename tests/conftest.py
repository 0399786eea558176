"""Fixtures that run a real server on loopback."""

import pytest

from tests.postgres import postgres_server
from tests.servers import running


def pytest_addoption(parser):
    parser.addoption(
        "--postgres",
        action="store_true",
        help="run the tests that use a database, and only those, on a private PostgreSQL",
    )


def pytest_collection_modifyitems(config, items):
    """A test runs on each database, unless it is marked for one."""
    on_postgres = config.getoption("postgres")

    def wanted(item):
        if on_postgres:
            uses_one = {"database_url", "postgres"} & set(getattr(item, "fixturenames", ()))
            return uses_one and not item.get_closest_marker("sqlite")
        return not item.get_closest_marker("postgres")

    config.hook.pytest_deselected(items=[item for item in items if not wanted(item)])
    items[:] = filter(wanted, items)


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture
def database_url(request, tmp_path):
    """An empty database. Every storage and service test gets its own from here."""
    if request.config.getoption("postgres"):
        postgres = request.getfixturevalue("postgres")
        url = postgres.new_database()
        request.addfinalizer(lambda: postgres.drop_database(url))  # noqa: PT021
        return url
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
