"""How tests are chosen and run, and fixtures for a real server on loopback and for Chromium."""

import gc
import os
import shutil

import pytest

from tests import slow_list
from tests.postgres import postgres_server
from tests.servers import running
from treecast_emulator.compiling import always_compile


def pytest_addoption(parser):
    parser.addoption(
        "--postgres",
        action="store_true",
        help="run the tests that use a database, and only those, on a private PostgreSQL",
    )
    parser.addoption("--quick", action="store_true", help="leave out the tests in tests/slow.txt")
    parser.addoption("--list-slow", action="store_true", help="write tests/slow.txt afresh")


def pytest_configure(config):
    # Otherwise small cases would not reach the compiled kernels. The tests of interpreting ask
    # for it, or run in processes of their own.
    always_compile()
    gc.set_threshold(100_000)
    if config.getoption("list_slow") and not hasattr(config, "workerinput"):
        config.pluginmanager.register(slow_list.Recorder())


def pytest_collection_finish():
    """Or each full collection walks all that was imported."""
    gc.collect()
    gc.freeze()


def pytest_collection_modifyitems(config, items):
    """A test runs on each database, unless it is marked for one."""
    on_postgres = config.getoption("postgres")
    left_out = slow_list.slow_tests() if config.getoption("quick") else ()

    def wanted(item):
        if slow_list.name_of(item.nodeid) in left_out:
            return False
        if on_postgres:
            uses_one = {"database_url", "postgres"} & set(getattr(item, "fixturenames", ()))
            uses_one = uses_one or item.get_closest_marker("postgres")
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


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "install Chromium, or name it in the variable CHROMIUM"
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
