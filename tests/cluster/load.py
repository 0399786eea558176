"""A bounded load that repeats each call until it is acknowledged, and then checks the books."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import networkx as nx
import sqlalchemy as sa

import treecast
from tests.servers import eventually, mesh, pairs, places
from treecast_storage.database import Database

GRAPH = mesh(40)
MOST_STEPS = 2000
_AUDIT = {
    True: [
        "CREATE TRIGGER audit AFTER UPDATE ON runs WHEN new.end_time IS NOT NULL "
        "BEGIN INSERT INTO endings VALUES (new.id); END"
    ],
    False: [
        "CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS "
        "'BEGIN INSERT INTO endings VALUES (new.id); RETURN new; END'",
        "CREATE TRIGGER audit AFTER UPDATE ON runs FOR EACH ROW WHEN (new.end_time IS NOT NULL) "
        "EXECUTE FUNCTION audit()",
    ],
}


def audit_endings(url):
    """Have the database itself note every write that ends a run."""
    with closing(Database(url)) as database, database.write() as connection:
        for statement in ("CREATE TABLE endings (run_id TEXT)", *_AUDIT[database.is_sqlite]):
            connection.execute(sa.text(statement))


def endings(url):
    with closing(Database(url)) as database, database.read() as connection:
        return Counter(
            f"runs/{one}" for one in connection.scalars(sa.text("SELECT * FROM endings"))
        )


def insisting(call, *arguments, **options):
    deadline = time.monotonic() + 120
    while True:
        try:
            return call(*arguments, **options)
        except treecast.ServiceError as error:
            if error.code.name != "UNAVAILABLE" or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def submit_long_run(client):
    """One that takes a second or so. Its tree is the grid's minimum spanning tree."""
    return insisting(client.submit_run, "grid", "0", request_id=f"long-{time.time_ns()}").name


def create_grid(client):
    """Return the cost of the long run."""
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(130, 130))
    for tail, head, data in grid.edges(data=True):
        data["weight"] = (tail * 7919 + head * 104_729) % 97 + 1
    client.create_topology(grid, "grid")
    return nx.minimum_spanning_tree(grid).size("weight")


class Load:
    def __init__(self, addresses):
        self.client = client = treecast.Client("ipv4:" + ",".join(addresses), timeout=120)
        self._watchers = [treecast.Client(address) for address in addresses]
        self.computed, self.submitted, self.updates, self.members = [], {}, [], [set(), set()]
        self._steps, self._done = Counter(), threading.Event()
        client.create_topology(GRAPH, "fixed")
        client.create_topology(GRAPH, "net")
        client.create_group("net", "239.1.1.1", "0", group_id="tv")

    def __enter__(self):
        self._pool = pool = ThreadPoolExecutor(8)
        self._seen = [pool.submit(list, one.watch_group("tv", 0)) for one in self._watchers]
        kinds = self._compute, self._submit, self._update, self._toggle_even, self._toggle_odd
        self._writers = {kind: pool.submit(self._repeat, kind) for kind in kinds}
        return self

    def __exit__(self, *_error):
        self._done.set()
        for client in (self.client, *self._watchers):
            client.close()
        self._pool.shutdown()

    def make_progress(self, steps=4):
        """Wait until every kind of write has been acknowledged a few more times."""
        before = self._steps.copy()

        def advanced():
            for writer in self._writers.values():
                assert not writer.done(), writer.result()
            return all(self._steps[kind] >= before[kind] + steps for kind in self._writers)

        eventually(advanced)

    def check(self, url, long_runs):
        self._done.set()
        for writer in self._writers.values():
            writer.result(180)
        client = self.client

        for run in self.computed:
            assert insisting(client.get_run, run.name) == run
        for name, cost in (self.submitted | long_runs).items():
            assert insisting(client.wait_for_run, name).tree.cost == cost
        assert endings(url) == dict.fromkeys(self.submitted | long_runs, 1)
        on_fixed = {run.name for run in client.list_runs(topology="fixed")}
        assert on_fixed == {*self.submitted, *(run.name for run in self.computed)}
        assert list(client.list_topology_revisions("net"))[-2::-1] == self.updates

        group = client.get_group("tv", wait=True)
        assert places(group.receivers) == {(node, 1) for node in set.union(*self.members)}
        client.delete_group("tv")
        stored = list(client.list_group_revisions("tv"))[::-1]
        assert [revision.revision for revision in stored] == list(range(1, group.revision + 2))
        assert places(stored[-2].receivers) == places(group.receivers)
        for seen in self._seen:
            assert seen.result(120) == stored
        links = set()
        for revision in stored:
            links = links - pairs(revision.removed_links) | pairs(revision.added_links)
            assert links == pairs(revision.links)
        print(
            f"{self._steps.total()} writes, {len(self.submitted)} queued, {len(stored)} revisions"
        )

    def _repeat(self, write):
        for step in range(MOST_STEPS):
            if self._done.wait(0.15):
                return
            write(step, request_id=f"{write.__name__}-{step}")
            self._steps[write] += 1

    def _compute(self, step, **once):
        run = insisting(self.client.compute_tree, "fixed", "0", [step % 40], **once)
        self.computed.append(run)

    def _submit(self, step, **once):
        run = insisting(self.client.submit_run, "fixed", "0", [step % 40], **once)
        self.submitted[run.name] = nx.dijkstra_path_length(GRAPH, "0", str(step % 40))

    def _update(self, step, **once):
        tail, head = list(GRAPH.edges)[step % GRAPH.size()]
        change = {"set_cost": {"link": {"tail": tail, "head": head}, "cost": 10 + step}}
        self.updates.append(insisting(self.client.update_topology, "net", [change], **once))

    def _toggle_even(self, step, **once):
        self._toggle(self.members[0], str(2 + step * 2 % 14), once)

    def _toggle_odd(self, step, **once):
        self._toggle(self.members[1], str(21 + step * 2 % 18), once)

    def _toggle(self, members, node, once):
        call = self.client.leave_group if node in members else self.client.join_group
        group = insisting(call, "tv", [node], **once)
        members ^= {node}
        revision = insisting(self.client.get_group_revision, f"tv@{group.revision}")
        assert ((node, 1) in places(revision.receivers)) == (node in members)
