import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from tests.servers import eventually
from treecast_storage import graphs, groups, runs, schema, topologies, versions
from treecast_storage.batching import Batcher
from treecast_storage.database import Database
from treecast_storage.errors import ConflictError, NotFoundError, SetupError

GRAPH = graphs.pack(b"graph", graphs.digest_of(b"graph"))
TOPOLOGY = topologies.TopologyRow("t", 1, GRAPH.digest, "etag", 0.0, b"")
RUN = runs.RunRow(
    "r", "t", GRAPH.digest, "dst", "succeeded", 1.0, 2, 2**40, [], 0.0, 0.0, b"short", b"long"
)


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    versions.upgrade(database)
    yield database
    database.close()


def test_the_migrations_build_the_schema_and_can_run_again(database):
    versions.upgrade(database)
    ours = {"include_name": lambda name, *_: not (name or "").startswith("procrastinate")}
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts=ours)
        assert compare_metadata(context, schema.metadata) == []


def test_a_sqlite_file_is_durable_and_in_wal_mode(tmp_path):
    database = Database(str(tmp_path / "plain path?.db"))
    with database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2
    database.close()
    assert (tmp_path / "plain path?.db").exists()


def test_a_failed_transaction_leaves_nothing(database):
    def write_graph_and_orphan():
        with database.write() as connection:
            graphs.put(connection, GRAPH)
            runs.add(connection, RUN._replace(digest="missing"))

    with pytest.raises(ConflictError):
        write_graph_and_orphan()
    with database.read() as connection, pytest.raises(NotFoundError):
        graphs.get(connection, GRAPH.digest)


def test_a_graph_goes_with_the_last_thing_that_refers_to_it(database):
    with database.write() as connection:
        graphs.put(connection, GRAPH)
        graphs.put(connection, GRAPH)
        topologies.create(connection, TOPOLOGY)
        runs.add(connection, RUN)
        topologies.delete(connection, "t")
        assert graphs.get(connection, runs.get_digest(connection, "r")) == b"graph"
        runs.delete(connection, "r")
        with pytest.raises(NotFoundError):
            graphs.get(connection, GRAPH.digest)


def test_switch_group_ids_go_round_and_pass_over_those_in_use(database):
    with database.write() as connection:
        graphs.put(connection, GRAPH)
        topologies.create(connection, TOPOLOGY)
        first = groups.next_switch_group_id(connection)
        groups.create(connection, groups.GroupRow("g", "u", "t", "239.1.1.1", "", first, 1, 0, b""))
        connection.execute(sa.update(schema.counters), {"value": 0xFFFE})
        assert [first, *(groups.next_switch_group_id(connection) for _ in "12")] == [1, 0xFFFF, 2]


def test_a_database_from_the_future_is_refused(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(SetupError, match="newer Treecast"):
        versions.upgrade(database)


def test_unusable_databases_are_named_without_their_passwords(tmp_path):
    (tmp_path / "text.db").write_text("not a database, but someone's notes " * 50)
    for path, reason in (("text.db", "not a database"), ("no/such.db", "unable to open")):
        with pytest.raises(SetupError, match=reason):
            versions.upgrade(Database(str(tmp_path / path)))
    with pytest.raises(SetupError, match="SQLite or PostgreSQL") as caught:
        Database("mysql://user:hunter2@/db")
    assert "hunter2" not in str(caught.value)


def test_writes_that_arrive_together_succeed_or_fail_each_for_itself(database):
    batcher, first_has_begun, go_on = Batcher(database), threading.Event(), threading.Event()

    def write(number):
        def statements(connection):
            if number == 0:
                first_has_begun.set()
                assert go_on.wait(120)
            graphs.put(connection, GRAPH)
            digest = "missing" if number in (70, 99) else GRAPH.digest
            runs.add(connection, RUN._replace(id=str(number), digest=digest))

        batcher.write(statements)
        with database.read() as connection:
            return runs.get_payload(connection, str(number))

    with ThreadPoolExecutor(100) as pool:
        writes = [pool.submit(write, 0)]
        assert first_has_begun.wait(120)
        writes += [pool.submit(write, number) for number in range(1, 100)]
        go_on.set()
    failed = {number: type(one.exception()) for number, one in enumerate(writes) if one.exception()}
    assert failed == {70: ConflictError, 99: ConflictError}
    with database.read() as connection:
        assert len(runs.page(connection, "", 1000)) == 98


@pytest.mark.parametrize("conflict", [None, 7])
def test_each_write_is_prepared_once_and_its_error_is_its_callers_alone(database, conflict):
    batcher, prepared, threads = Batcher(database), [], Counter()
    with database.write() as connection:
        graphs.put(connection, GRAPH)

    def write(number):
        def prepare():
            if number == 0 and database.is_sqlite:
                eventually(lambda: len(batcher._line) == 20)
            prepared.append(number)
            threads[threading.get_ident()] += 1
            if number in (0, 3):
                raise ValueError(number)
            digest = "missing" if number == conflict else GRAPH.digest
            return partial(runs.add, row=RUN._replace(id=str(number), digest=digest))

        batcher.prepare_and_write(prepare)
        with database.read() as connection:
            runs.get_payload(connection, str(number))

    with ThreadPoolExecutor(20) as pool:
        writes = [pool.submit(write, 0)]
        eventually(lambda: batcher._line or not database.is_sqlite)
        writes += [pool.submit(write, number) for number in range(1, 20)]
    failed = {number: one.exception() for number, one in enumerate(writes) if one.exception()}
    assert [failed.pop(number).args for number in (0, 3)] == [(0,), (3,)]
    assert {n: type(e) for n, e in failed.items()} == ({7: ConflictError} if conflict else {})
    assert sorted(prepared) == list(range(20))
    assert list(threads.values()) == [10, 5, 4, 1] or not database.is_sqlite


def test_a_runs_phases_can_be_queried_as_json(database):
    phases = [{"name": "bfs", "rounds": 2**40}]
    with database.write() as connection:
        graphs.put(connection, GRAPH)
        runs.add(connection, RUN._replace(phases=phases))
        assert connection.scalar(sa.select(schema.runs.c.phases)) == phases
