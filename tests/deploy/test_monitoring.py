"""The dashboards and alerts, against Debian's Prometheus."""

import json
import math
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import networkx as nx
import pytest

import treecast
from tests.processes import Program, local, node
from tests.servers import eventually, mesh

pytestmark = pytest.mark.deploy

DASHBOARDS = Path(__file__).parents[2] / "dashboards"
BOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(DASHBOARDS.glob("*.json"))}
PANELS = {
    panel["title"]: panel
    for board in BOARDS.values()
    for panel in board["panels"]
    if panel["type"] != "row"
}
VARIABLES = {"$job": "treecast", "$algorithm": ".+", "$strategy": ".+"}
VARIABLES |= {"$__rate_interval": "5m", "$__range": "5m"}
GRAPH, GROUP = mesh(30), ("0", ["7", "15", "22"])


def fetch(address, path):
    with build_opener(ProxyHandler({})).open(f"http://{address}{path}", timeout=30) as response:
        return response.read()


class Monitored:
    def __init__(self, address, nodes, others):
        self.address, self.nodes, self.others = address, nodes, others

    def query(self, expression):
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        reply = fetch(self.address, "/api/v1/query?" + urlencode({"query": expression}))
        series = json.loads(reply)["data"]["result"]
        return [(one["metric"], float(one["value"][1])) for one in series]

    def panel(self, title):
        return self.query(PANELS[title]["targets"][0]["expr"])

    def wait_for_scrapes(self):
        now = time.time()

        def scraped():
            with suppress(OSError):
                targets = len(self.nodes) + len(self.others)
                return len(self.query(f"timestamp(up == 1) > {now}")) == targets

        eventually(scraped)
        eventually(lambda: len(self.query(f"timestamp(treecast_ready) > {now}")) == len(self.nodes))


def load(client):
    """The same work each time, so that a mean over any of it is the mean of one run."""
    for options in ({}, {"refine": True, "effort": 0}, {"delays": "random"}):
        client.solve("net", *GROUP, algorithm="spt", **options)
    on_tree = {"0", *(link.child for link in client.solve("net", *GROUP).links)}
    client.wait_for_run(client.submit_run("net", *GROUP).name)
    link = next(iter(client.solve("net", *GROUP, algorithm="spt").links))
    events = [{"join": min(set(GRAPH) - on_tree)}, {"link_down": {"index": link.index}}]
    timeline = client.emulate("net", *GROUP, events)
    client.join_group("tv", ["9"])
    client.leave_group("tv", ["9"])
    with pytest.raises(treecast.UnknownNodeError):
        client.solve("net", "nowhere")
    return timeline


def controller_of(server, log):
    metrics, openflow = local(), local()
    command = [sys.executable, "-m", "treecast", "controller", "--server", server.address]
    program = Program([*command, "--listen", openflow, "--metrics-listen", metrics], log)
    program.metrics = metrics
    return program


def agent_of(server, directory):
    """It has no router: its daemon's tool is `false`."""
    command = [sys.executable, "-m", "treecast", "agent", "--server", server.address]
    command += ["--topology=absent", "--node=r1", "--control=false", "--no-report-links"]
    command += [f"--routes-file={directory}/routes", f"--metrics-listen={(metrics := local())}"]
    program = Program(command, directory / "agent.log")
    program.metrics = metrics
    return program


@pytest.fixture(scope="module")
def monitored(postgres, compiled, tmp_path_factory):
    """Two API replicas and a worker under load, a controller, an agent, and their Prometheus."""
    directory, url, address = tmp_path_factory.mktemp("monitored"), postgres.new_database(), local()
    for options in ({"refine": True, "effort": 0}, {"delays": "random"}):  # Compile just once.
        treecast.solve(GRAPH, *GROUP, algorithm="spt", **options)
    treecast.solve(GRAPH, *GROUP, algorithm="dst-cells")
    server = "serve", "--database-gib=1"
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(node(role, directory / f"{number}.log", url, *flags))
            for number, (role, *flags) in enumerate((server, server, ["worker"]))
        ]
        controller = stack.enter_context(controller_of(nodes[0], directory / "controller.log"))
        others = controller, stack.enter_context(agent_of(nodes[0], directory))
        scrape = {
            "job_name": "treecast",
            "static_configs": [
                {"targets": [nodes[0].metrics], "labels": {"pod": "api-0"}},
                {"targets": [one.metrics for one in (*nodes[1:], *others)]},
            ],
        }
        config = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(DASHBOARDS / "alerts.yaml")],
            "scrape_configs": [scrape],
        }
        (directory / "config.yml").write_text(json.dumps(config))
        command = ["prometheus", "--config.file=config.yml", f"--web.listen-address={address}"]
        command += ["--storage.tsdb.path=data"]
        stack.enter_context(Program(command, directory / "prometheus.log", cwd=directory))
        for one in nodes:
            one.wait_until_ready()

        clients = [stack.enter_context(treecast.Client(one.address)) for one in nodes[:2]]
        with_island = GRAPH.copy()
        nx.set_edge_attributes(with_island, 1000, "capacity_mbps")
        with_island.add_node("island")
        clients[0].create_topology(with_island, "net")
        members = [*GROUP[1], "island"]
        clients[0].create_group(
            "net", "239.1.1.1", "0", members, group_id="tv", algorithm="spt", bandwidth_mbps=1
        )
        for watch in (watches := [client.watch_group("tv") for client in clients]):
            next(watch)
        monitored, timelines = Monitored(address, nodes, others), []
        for _ in range(2):
            timelines += map(load, clients)
            monitored.wait_for_scrapes()
        steps = [step for timeline in timelines for step in timeline.steps]
        trees = [run.tree for run in clients[0].list_runs() if run.HasField("tree")]
        monitored.done = {
            "Timelines emulated": len(timelines),
            "Events played": len(steps),
            "Messages of repairs": sum(step.messages for step in steps),
            "Trees computed": len(trees),
            "Messages emulated": sum(tree.messages for tree in trees),
            "Revisions": clients[0].get_group("tv").revision,
        }
        monitored.wait_for_scrapes()
        yield monitored
        del watches


def test_every_query_of_every_panel_and_variable_returns_data(monitored):
    for title, panel in PANELS.items():
        for target in panel["targets"]:
            values = [value for _, value in monitored.query(target["expr"])]
            # These two have no devices, so their quantiles are NaN.
            idle = "_controller_" in target["expr"] or "_agent_" in target["expr"]
            assert values if idle else any(map(math.isfinite, values)), f"{title}: {target['expr']}"
    for board in BOARDS.values():
        for variable in board["templating"]["list"][1:]:
            selector, label = variable["query"].removeprefix("label_values(")[:-1].rsplit(", ", 1)
            assert monitored.query(selector)[0][0][label]


def test_figures_are_right_over_replicas_and_workers(monitored):
    for title, value in {
        "Groups": 1,
        "Receivers": 4,
        "Unreachable receivers": 1,
        "Watchers": 2,
        "API replicas ready": 2,
        "Workers ready": 1,
        "Controller ready": 1,
        "Server errors": 0,
    }.items():
        assert monitored.panel(title) == [({}, value)], title

    def of_dst(title):
        series = monitored.panel(title)
        return {tags.get("phase"): value for tags, value in series if tags["algorithm"] == "dst"}

    tree = treecast.solve(GRAPH, *GROUP)
    assert of_dst("Messages per run") == pytest.approx({None: tree.messages}, rel=0.02)
    assert of_dst("Cost per tree") == pytest.approx({None: tree.cost}, rel=0.02)
    rounds = {phase.name: phase.rounds for phase in tree.phases}
    assert of_dst("Rounds per run, by phase") == pytest.approx(rounds, rel=0.02)
    # Four of these were computed by the replicas and four by the worker.
    assert monitored.query('sum(treecast_runs_total{algorithm="dst",outcome="ok"})') == [({}, 8)]


def test_the_first_work_of_a_process_shows_whole(monitored):
    """Each series was born with its first value. `increase` extrapolates by up to a scrape."""

    def shown():
        return {title: [value for _, value in monitored.panel(title)] for title in monitored.done}

    expected = {title: [pytest.approx(value, rel=0.1)] for title, value in monitored.done.items()}
    with suppress(AssertionError):
        eventually(lambda: time.sleep(0.5) or shown() == expected, 60)
    assert shown() == expected


def test_legends_name_the_pod_where_there_is_one(monitored):
    addresses = {one.metrics for one in monitored.nodes[1:]}
    assert {tags["process"] for tags, _ in monitored.panel("Memory budget taken")} == {
        "api-0",
        *addresses,
    }
    assert "{{instance}}" not in json.dumps(BOARDS)


def test_the_only_alert_on_its_way_is_for_the_receiver_that_is_cut_off(monitored):
    def alerts():
        return {tags["alertname"] for tags, _ in monitored.query("ALERTS")}

    eventually(
        lambda: alerts() - {"TreecastGroupsNotFollowing"} == {"TreecastReceiversUnreachable"}, 20
    )


def test_promtool_passes_the_metrics(monitored):
    for one in (*monitored.nodes, *monitored.others):
        page = fetch(one.metrics, "/metrics")
        subprocess.run(["promtool", "check", "metrics"], input=page, check=True)


def test_panels_use_the_chosen_data_source_and_do_not_overlap():
    for board in BOARDS.values():
        assert board["templating"]["list"][0]["type"] == "datasource"
        assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])
        cells = [
            (x, y)
            for box in (panel["gridPos"] for panel in board["panels"])
            for x in range(box["x"], box["x"] + box["w"])
            for y in range(box["y"], box["y"] + box["h"])
        ]
        assert len(cells) == len(set(cells))
    for panel in PANELS.values():
        assert {one["datasource"]["uid"] for one in (panel, *panel["targets"])} == {"${datasource}"}
        assert all('job=~"$job"' in target["expr"] for target in panel["targets"])


@pytest.mark.parametrize("name", ["alerts", "controller-alerts", "agent-alerts"])
def test_each_alert_fires_when_it_should_and_alone(name):
    import yaml

    cases = Path(__file__).with_name(f"{name.replace('-', '_')}_test.yaml")
    subprocess.run(["promtool", "test", "rules", cases], check=True)
    rules = yaml.safe_load((DASHBOARDS / f"{name}.yaml").read_text())["groups"][0]["rules"]
    assert all(f'alertname="{rule["alert"]}"' in cases.read_text() for rule in rules)
