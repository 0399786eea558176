import threading
from concurrent.futures import ThreadPoolExecutor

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
        assert groups.take_switch_group_ids(connection, 1) == [1]
        ids = {"switch_group_id": 1, "backup_switch_group_id": 3}
        groups.create(connection, [row := groups.GroupRow("g", "u", "t", b"", **ids)])
        connection.execute(sa.update(schema.counters), {"value": 0xFFFE})
        assert groups.take_switch_group_ids(connection, 2) == [0xFFFF, 2]
        assert groups.take_switch_group_ids(connection, 100) == list(range(4, 104))
        assert groups.get(connection, "g")._replace(topology_revision=0, repaired_revision=0) == row


def test_a_groups_row_has_each_column_by_name():
    from_topology = {"topology_revision", "repaired_revision"}
    assert set(groups.GroupRow._fields) == {*schema.groups.columns.keys(), *from_topology}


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


@pytest.mark.sqlite
def test_writes_that_wait_together_share_a_commit(database):
    batcher, transactions = Batcher(database), []

    def statements(connection):
        eventually(lambda: transactions or len(batcher._line) == 20)
        transactions.append(connection.get_transaction())

    with ThreadPoolExecutor(20) as pool:
        first = pool.submit(batcher.write, statements)
        eventually(lambda: batcher._line)
        list(pool.map(batcher.write, [statements] * 19))
        first.result()
    assert len(transactions) == 20
    assert len(set(transactions)) <= 2


def test_a_runs_phases_can_be_queried_as_json(database):
    phases = [{"name": "bfs", "rounds": 2**40}]
    with database.write() as connection:
        graphs.put(connection, GRAPH)
        runs.add(connection, RUN._replace(phases=phases))
        assert connection.scalar(sa.select(schema.runs.c.phases)) == phases
