"""A client that outlives its token, its certificates and its servers."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import treecast
from tests.certificates import issue
from tests.servers import eventually, failing_with, free_port, ring, running, sample

pytestmark = pytest.mark.sqlite

OLD, NEW = "o" * 20, "n" * 20


def takes(server, token):
    with treecast.Client(server.address, token=token) as client:
        try:
            return bool(client.list_algorithms())
        except treecast.ServiceError:
            return False


@pytest.mark.parametrize("both", [f"{OLD}\n{NEW}", f"{NEW}\n{OLD}"], ids=["last", "first"])
@pytest.mark.parametrize("order", ["server client", "client server"])
def test_no_call_or_watch_fails_whoever_sees_a_rotation_first(database_url, tmp_path, both, order):
    for name in order.split():
        (tmp_path / name).write_text(OLD)
    with (
        running(database_url, read_write_tokens=str(tmp_path / "server")) as (server, _),
        treecast.Client(server.address, token_file=tmp_path / "client") as client,
    ):
        client.create_topology(ring(), "ring")
        client.create_group("ring", "239.1.1.1", "a", group_id="tv", algorithm="spt")
        next(watch := client.watch_group("tv"))
        members = iter("bcde")
        for text in (both, NEW):
            for name in order.split():
                (tmp_path / name).write_text(text)
                held = (tmp_path / "server").read_text()
                eventually(lambda h=held: all(takes(server, t) == (t in h) for t in (OLD, NEW)))
                assert client.join_group("tv", [next(members)]).revision == next(watch).revision

        (tmp_path / "server").write_text(OLD)
        eventually(lambda: takes(server, OLD))
        with treecast.Client(server.address, token=OLD) as other:
            other.join_group("tv", ["f"])
        for call in (client.list_algorithms, lambda: next(watch)):
            with failing_with("UNAUTHENTICATED"):
                call()


def test_a_token_file_that_goes_bad_changes_nothing(database_url, tmp_path, caplog):
    for name in ("server", "client"):
        (tmp_path / name).write_text(OLD)
    with (
        running(database_url, read_write_tokens=str(tmp_path / "server")) as (server, _),
        treecast.Client(server.address, token_file=tmp_path / "client") as client,
    ):
        for text in ("hunter2", "hunter2", ""):
            (tmp_path / "client").write_text(text)
            assert client.list_algorithms()
    assert caplog.text.count("the token stays as it was") == 2
    assert "hunter2" not in caplog.text
    with pytest.raises(treecast.InvalidInputError, match="holds no token"):
        treecast.Client(token_file=tmp_path / "client")
    with pytest.raises(treecast.InvalidInputError, match="not both"):
        treecast.Client(token=OLD, token_file=tmp_path / "server")


def test_calls_and_watches_go_on_under_a_new_authority(database_url, tmp_path, caplog):
    issue(tmp_path)
    ca, cert, key = (str(tmp_path / name) for name in ("ca.crt", "tls.crt", "tls.key"))
    settings = {"tls_cert": cert, "tls_key": key, "tls_client_ca": ca}
    settings["listen"] = address = f"127.0.0.1:{free_port()}"
    with (
        ThreadPoolExecutor(1) as pool,
        treecast.Client(address, ca_file=ca, cert_file=cert, key_file=key) as client,
    ):
        with running(database_url, **settings) as (server, _):
            client.create_topology(ring(), "ring")
            client.create_group("ring", "239.1.1.1", "a", group_id="tv", algorithm="spt")
            next(watch := client.watch_group("tv"))
            (tmp_path / "tls.key").write_text("half written")
            assert client.list_algorithms()
            assert "the certificates stay as they were" in caplog.text
            issue(tmp_path)
            assert client.join_group("tv", ["b"]).revision == next(watch).revision == 2
            assert sample(server, "treecast_group_watchers") == 1
            seen = pool.submit(next, watch)
        issue(tmp_path)
        with running(database_url, **settings) as (server, _):
            eventually(lambda: sample(server, "treecast_group_watchers") == 1)
            assert client.join_group("tv", ["c"]).revision == seen.result(120).revision == 3
            assert not client._channel._replaced


def test_a_call_that_a_stopping_server_dropped_is_sent_again():
    """The real moment lasts a millisecond, so a stand-in gives the same status."""
    drops = [1]

    def answer(_request, context):
        if drops and drops.pop():
            context.abort(grpc.StatusCode.CANCELLED, "CANCELLED")
        return b""

    methods = {"GetTopology": grpc.unary_unary_rpc_method_handler(answer)}
    with ThreadPoolExecutor(1) as pool:
        service = grpc.method_handlers_generic_handler("treecast.v1.TopologyService", methods)
        server = grpc.server(pool, [service])
        with treecast.Client(f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}") as client:
            server.start()
            assert client.get_topology("net").revision == 0
            drops += [1] * 10
            with failing_with("UNAVAILABLE", "stopping"):
                client.get_topology("net")
        server.stop(0).wait()


def test_a_closed_client_refuses_calls_whether_or_not_it_has_made_their_kind(client):
    client.list_algorithms()
    client.close()
    for call in (client.list_algorithms, client.is_ready, lambda: next(client.watch_switches("t"))):
        with pytest.raises(ValueError, match="the client is closed"):
            call()
