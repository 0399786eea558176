"""The agent as a process, on a machine that is no router: its daemon's tool is `true`."""

import subprocess
import sys
from contextlib import suppress

import pytest

import treecast
from tests.routers.lab import RING
from tests.servers import eventually, free_port


@pytest.mark.sqlite
def test_it_waits_for_its_topology_records_its_routes_and_stops_cleanly(server, client, tmp_path):
    routes, log, health = tmp_path / "routes", tmp_path / "log", f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "treecast", "agent", "--server", server.address]
    command += ["--topology=lab", "--node=r4", "--control=true", "--no-report-links"]
    command += [f"--routes-file={routes}", "--metrics-listen=off", f"--health-listen={health}"]
    with (
        log.open("w") as output,
        subprocess.Popen(command, stderr=output) as agent,
        treecast.Client(health) as probe,
    ):

        def ready():
            with suppress(treecast.ServiceError):
                return probe.is_ready()

        try:
            eventually(lambda: "cannot follow the routes" in log.read_text())
            assert not ready()
            client.upload_topology(RING, "lab")
            client.create_group("lab", "239.1.1.1", "h1", ["h4"])
            eventually(ready)
            eventually(lambda: "mroute from eth1 group 239.1.1.1 to eth3" in routes.read_text())
            agent.terminate()
            assert agent.wait(60) == 0
        finally:
            agent.kill()
    assert "Traceback" not in log.read_text()
    assert "mroute" in routes.read_text()
