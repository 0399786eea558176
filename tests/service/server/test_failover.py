"""A database that goes back, by a promotion or a restore, under processes that keep running."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest

import treecast
from tests.postgres import postgres_server
from tests.processes import local
from tests.servers import eventually, failing_with, ring, running, sample, weighted
from tests.switches import Switches
from treecast.v1.graph_pb2 import Graph
from treecast_storage import postgres as postgres_module
from treecast_storage.database import Database

SPT = {"algorithm": "spt"}
LINE = Graph(
    nodes=[{"id": name} for name in "abc"],
    links=[
        {"tail": "a", "head": "b", "cost": 1, "capacity_mbps": 10},
        {"tail": "a", "head": "c", "cost": 1},
    ],
)


@pytest.fixture
def pair():
    """A primary and its standby, and a URL that names the standby first."""
    with postgres_server() as primary:
        url = primary.new_database()
        with postgres_server(standby_of=primary) as standby:
            yield primary, standby, url.replace("@", f"@127.0.0.1:{standby.port},")


@pytest.fixture(params=["promotion", "restore"])
def going_back(request, postgres):
    """A database's URL, and a block whose writes it loses."""
    if request.param == "promotion":
        primary, standby, url = request.getfixturevalue("pair")

        @contextmanager
        def losing():
            primary.sql("CREATE TABLE caught_up ()")
            eventually(lambda: has_table(standby, "caught_up"))
            standby.stop()
            yield
            primary.stop()
            standby.start()
            standby.run("pg_ctl", "promote", "--wait", "--pgdata=data")

        return url, losing

    url, copy = postgres.new_database(), postgres.new_database()
    name, restored = (one.rpartition("/")[2] for one in (url, copy))

    @contextmanager
    def losing():
        postgres.run("pg_dump", "--format=custom", f"--file={name}.dump", url)
        yield
        postgres.sql(f"ALTER DATABASE {restored} OWNER TO {name}")
        target = f"--dbname={postgres.url(restored, name)}"
        postgres.run("pg_restore", "--no-owner", target, f"{name}.dump")
        postgres.drop_database(url)
        postgres.sql(f"ALTER DATABASE {restored} RENAME TO {name}")

    return url, losing


def has_table(server, name):
    import psycopg

    with suppress(psycopg.Error):
        server.sql(f"TABLE {name}")
        return True


def wait_for_database(*clients):
    def answers(client):
        with suppress(treecast.ServiceError):
            return client.get_topology("net") and client.is_ready()

    eventually(lambda: all(map(answers, clients)))


@pytest.mark.postgres
def test_plans_and_tokens_of_a_lost_history_are_not_taken_for_the_new_ones(going_back):
    url, losing = going_back
    with (
        running(url, with_worker=False) as (_, stale),
        running(url, with_worker=False) as (_, other),
    ):
        stale.create_topology(LINE, "net")
        stale.create_topology(weighted(("a", "b", 1)), "empty")
        switches = Switches(stale.read_graph("net"))
        with losing():
            stale.create_group("net", "239.1.1.1", "a", ["c"], group_id="tv", **SPT)
            switches.follow(lost := stale.read_switch_state("net"))
            stale.replace_topology("empty", weighted(("a", "b", 2)))
            stale.read_switch_state("empty")
        wait_for_database(stale, other)
        # These bring the versions level again.
        other.create_group("net", "239.1.1.1", "a", ["b"], group_id="tv", bandwidth_mbps=8, **SPT)
        other.replace_topology("empty", weighted(("a", "b", 3)))

        with pytest.raises(treecast.InfeasibleError):
            stale.create_group("net", "239.1.1.2", "a", ["b"], bandwidth_mbps=8, **SPT)
        assert stale.create_group("empty", "239.1.1.1", "a", ["b"], **SPT).cost == 3
        other.create_group("net", "239.1.1.3", "a", ["c"], **SPT)
        switches.follow(batch := next(stale.watch_switches("net", lost.resume_token)))
        assert batch.snapshot
        assert switches.deliveries("a", 1, "239.1.1.1") == {("b", 1): 1}


@pytest.mark.sqlite
def test_watchers_notice_a_restored_file(tmp_path):
    file, copy = tmp_path / "treecast.db", tmp_path / "copy.db"
    with running(str(file)) as (_, client):
        client.create_topology(LINE, "net")
        client.create_group("net", "239.1.1.1", "a", group_id="tv", **SPT)
    shutil.copy(file, copy)
    with running(str(copy)) as (_, client):
        client.update_group("tv", receivers=["b"])
    with running(str(file)) as (_, client):
        client.update_group("tv", receivers=["c"])
        switches = Switches(client.read_graph("net"))
        switches.follow(next(rules := client.watch_switches("net")))
        next(revisions := client.watch_group("tv"))
        with closing(sqlite3.connect(copy)) as source, closing(sqlite3.connect(file)) as target:
            source.backup(target)
        switches.follow(next(rules))
        assert switches.deliveries("a", 1, "239.1.1.1") == {("b", 1): 1}
        with failing_with("ABORTED", "gone back"):
            next(revisions)


@pytest.mark.sqlite
@pytest.mark.parametrize("level_again", [False, True])
def test_a_watch_and_an_etag_do_not_carry_over_to_a_restored_server(tmp_path, level_again):
    file, copy, listen = tmp_path / "treecast.db", tmp_path / "copy.db", local()
    with running(str(file)) as (_, client):
        client.create_topology(LINE, "net")
        client.create_group("net", "239.1.1.1", "a", group_id="tv", **SPT)
    shutil.copy(file, copy)
    with treecast.Client(listen) as watcher:
        with running(str(file), listen=listen) as (_, client):
            lost = client.update_group("tv", receivers=["c"])
            next(revisions := watcher.watch_group("tv"))
        with running(str(copy), listen=listen) as (_, client):
            if level_again:
                client.update_group("tv", receivers=["b"])
            with failing_with("ABORTED", "gone back"):
                next(revisions)
            with failing_with("ABORTED", "has changed"):
                client.delete_group("tv", etag=lost.etag)


@pytest.mark.postgres
def test_commits_that_wait_for_a_standby_show_in_the_health_check(pair):
    primary, standby, url = pair
    primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
    with ThreadPoolExecutor(1) as pool, running(url, with_worker=False) as (server, client):
        client.create_topology(LINE, "net")
        standby.stop()
        try:
            hanging = pool.submit(client.create_topology, ring(), "ring")
            eventually(lambda: not client.is_ready())
            with failing_with("UNAVAILABLE", "synchronous standby"):
                client.delete_topology("net")
            assert client.get_topology("net")
            assert sample(server, "treecast_database_errors_total", cause="no_standby")
            assert not hanging.done()
        finally:
            standby.start()
        assert hanging.result(120).revision == 1
        eventually(client.is_ready)
        client.delete_topology("net")


@pytest.mark.postgres
def test_a_process_that_finds_only_a_standby_waits_for_its_promotion(pair):
    primary, standby, url = pair
    primary.stop()
    with running(url, with_worker=False) as (_, client):
        assert not client.is_ready()
        standby.run("pg_ctl", "promote", "--wait", "--pgdata=data")
        eventually(client.is_ready)


@pytest.mark.postgres
@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_the_encoding_of_the_database_does_not_matter(postgres, encoding):
    url = postgres.new_database(f"ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    graph = weighted(("東京", "Köln", 1))
    graph.edges["東京", "Köln"]["capacity_mbps"] = 10
    with running(url) as (server, client):
        client.create_topology(graph, "net")
        client.create_group("net", "239.1.1.1", "東京", group_id="tv", bandwidth_mbps=5, **SPT)
        assert client.join_group("tv", ["Köln"]).cost == 1
        assert client.wait_for_run(client.submit_run("net", "Köln", **SPT).name).tree.cost == 1
        (fullest,) = (
            family
            for family in server.metrics.registry.collect()
            if family.name == "treecast_link_reserved_ratio"
        )
        assert "東京" in [one.labels["tail"] for one in fullest.samples]


@pytest.mark.postgres
def test_an_unexpected_error_does_not_end_the_watch_on_the_database(
    database_url, monkeypatch, caplog
):
    def broken(*_arguments):
        raise RuntimeError("its own words")

    with ExitStack() as stack:
        with monkeypatch.context() as patched:
            patched.setattr(postgres_module, "listen", broken)
            _, client = stack.enter_context(running(database_url, with_worker=False))
            eventually(lambda: "its own words" in caplog.text, 30)
            eventually(lambda: not client.is_ready())
        eventually(client.is_ready, 30)


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [
        ("one:5433,two:5434/db", "host=one,two port=5433,5434 target_session_attrs=primary"),
        ("one,[::1]:7/db?target_session_attrs=any", "host=one,::1 target_session_attrs=any"),
        ("/db?host=one:1&host=two:2", "host=one,two port=1,2 target_session_attrs=primary"),
        ("one,two", "host=one,two port=5432,5432"),
    ],
)
def test_a_url_may_name_several_hosts(hosts, expected):
    database = Database(f"postgresql://me:hunter,2@{hosts}")  # It connects to nothing yet.
    assert {*expected.split(), "user=me", "password=hunter,2"} <= set(database.conninfo.split())
    assert "one" in database.display_url
    assert "hunter" not in database.display_url
