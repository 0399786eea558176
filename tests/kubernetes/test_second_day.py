"""The real image and chart on a real node, under a client that keeps calling."""

import json
import os
import re
import sys
import time
from pathlib import Path

import pytest

from tests.kubernetes.images import ALGORITHM, RELEASE_TAG, REPOSITORY, ROOT
from tests.kubernetes.installation import CHART, NAME, until
from treecast import __version__

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(2400)]

AS_RELEASED = f"--set=warmUp={ALGORITHM}"  # That chart would compile every other at each start.
CA = "--ca-file /tls/ca.crt"
AWAY = "UNAVAILABLE(?!.*older servers)"  # A pod that stands by must get no call.


def change(value):
    return f"--set=limits.maxWatchers={value}"


def latest_revision(site):
    return json.loads(site.helm("history", "--output=json"))[-1]["revision"]


def run_from_the_manual(site, heading, folder):
    page = next((ROOT / "docs").rglob("guides/kubernetes.md")).read_text()
    script = re.search(rf"### {heading}\n.*?```shell\n(.*?)```", page, re.DOTALL)[1]
    site.kubectl("config", "set-context", "--current", f"--namespace={site.namespace}")
    site.cluster.run("bash", "-euo", "pipefail", "-c", script, cwd=folder)


def test_production(site, node_postgres, released_chart):
    site.add_secret("treecast-database", url=node_postgres.new_database())
    site.add_certificate("treecast-tls")
    site.flags += [
        f"--values={CHART}/values-production.yaml",
        "--set=monitoring.serviceMonitor.enabled=false,monitoring.prometheusRule.enabled=false",
        "--set=worker.autoscaling.minReplicas=1",
        "--set=controller.enabled=true,controller.allowUnauthenticated=true",
        "--set=controller.api.tlsSecret=treecast-tls,controller.service.type=ClusterIP",
        "--set=controller.switches[0].ipBlock.cidr=192.0.2.0/24",
    ]
    site.start_caller("treecast-tls")
    site.deploy(AS_RELEASED, chart=released_chart)
    until(lambda: len(site.pods("api")) == 2)  # The autoscaler's minimum.
    site.settle()
    site.wait_for_calls()
    tokens = site.tokens()

    with site.step("wrong images"):
        assert "prepare" in site.refuses("--set=image.tag=mistyped", "--timeout=5s")
        said = site.refuses(f"--set=image.tag={RELEASE_TAG}")
        assert f"chart is for Treecast {__version__}, but its image has {RELEASE_TAG}" in said
    with site.step("upgrade from the release", failures=AWAY):
        site.deploy()
    assert site.tokens() == tokens
    upgraded = latest_revision(site)
    (controller,) = (pod["metadata"]["uid"] for pod in site.pods("controller"))

    with site.step("helm test and a deleted pod"):
        site.helm("test")
        site.kubectl("delete", "pod", site.pods("api")[0]["metadata"]["name"])
        site.settle()
    with site.step("change of values"):
        before = {pod["metadata"]["name"] for pod in site.pods("api")}
        site.deploy(change(200))
        assert not before & site.serving_pods()
    with site.step("token rotation"):
        revoked = site.rotate_token(CA)
    with site.step("rollback"):
        site.helm("rollback", upgraded)
        site.settle()
        assert not site.takes(revoked, CA)
    # It is ready only while its calls succeed.
    assert [pod["metadata"]["uid"] for pod in site.pods("controller")] == [controller]
    assert site.pods("controller")[0]["status"]["containerStatuses"][0]["restartCount"] == 0


def test_sqlite(site, released_chart, tmp_path):
    site.start_caller()
    site.deploy(AS_RELEASED, chart=released_chart)
    site.wait_for_calls()
    tokens = site.tokens()
    run_from_the_manual(site, "Back up the volume", tmp_path)

    with site.step("a mistyped image"):
        site.refuses("--set=image.tag=mistyped", "--timeout=5s")
    with site.step("upgrade from the release", failures=AWAY):
        site.deploy()
    assert site.tokens() == tokens
    upgraded = latest_revision(site)

    with site.step("helm test and token rotation"):
        site.helm("test")
        revoked = site.rotate_token()
    with site.step("a larger volume, by the chart and by hand", failures=AWAY):
        site.deploy("--set=persistence.size=11Gi")
        assert volume_size(site) == "11Gi"
        larger = {"spec": {"resources": {"requests": {"storage": "12Gi"}}}}
        site.kubectl("patch", "pvc", NAME, "--patch", json.dumps(larger))
        site.deploy(change(200))
    with site.step("rollback", failures=AWAY):
        site.helm("rollback", upgraded)
        site.settle()
    assert volume_size(site) == "12Gi"
    assert not site.takes(revoked)

    # The way back over a change of schema: the older pod refuses the volume until it is restored.
    with site.step("rollback to the release, and restore", failures=AWAY, goes_back=True):
        site.helm(
            "upgrade", released_chart, *site.flags, AS_RELEASED, "--set=persistence.size=12Gi"
        )
        until(lambda: "newer Treecast" in json.dumps(site.pods("api")))
        lost, began = max(one.get("revision", 0) for one in site.calls()), time.time()
        run_from_the_manual(site, "Restore into the volume", tmp_path)
    assert min(one["revision"] for one in site.calls(began) if "revision" in one) < lost
    assert not site.takes(revoked)


def volume_size(site):
    return site.get("pvc", NAME)["spec"]["resources"]["requests"]["storage"]


def test_new_installation(site):
    site.start_caller()
    site.deploy()
    site.wait_for_calls()
    tokens = site.tokens()
    assert "Compiling" not in site.kubectl("logs", f"deployment/{NAME}-api")
    with site.step("deleted pod", failures=AWAY):
        site.kubectl("delete", "pod", site.pods("api")[0]["metadata"]["name"])
        site.settle()
    with site.step("uninstall and install", failures=AWAY):
        site.helm("uninstall", "--wait")
        until(lambda: not site.serving_pods())
        site.deploy()
    assert site.tokens() == tokens
    assert not site.get("roles")["items"]


def test_tutorial(site, tmp_path):
    page = (ROOT / "docs/tutorials/deployment.md").read_text()
    steps = re.findall(r"```shell\n(.*?)```", page, re.DOTALL)
    console = (
        "curl -sSf --retry 60 --retry-delay 1 --retry-all-errors 127.0.0.1:8080/api/topologies"
    )
    steps[4] += console + "\n"
    script = "trap 'kill $(jobs -p)' EXIT\n" + "echo @@@\n".join(steps)
    (tmp_path / "helm").symlink_to(CHART.parent)
    path = f"{site.cluster.env['PATH']}:{Path(sys.executable).parent}"
    env = f"IMAGE={REPOSITORY}", f"PATH={path}", f"PYTHONPATH={os.environ.get('PYTHONPATH', '')}"
    site.kubectl("config", "set-context", "--current", f"--namespace={site.namespace}")
    said = site.cluster.run("env", *env, "bash", "-euo", "pipefail", "-c", script, cwd=tmp_path)
    installed, _, created, failed, watched, _, upgraded = said.split("@@@")
    assert re.search(r"Phase:\s+Succeeded", installed)
    header, row = (line.split() for line in created.splitlines()[-2:])
    assert row[header.index("cost")] == "2"
    assert all(re.search(r"cost\s+4\b", shown) for shown in (failed, upgraded))
    assert 'treecast_group_cost{group="tv"} 4.0' in watched
    assert "ring" in watched
    assert (tmp_path / "copy.db").read_bytes().startswith(b"SQLite")


def test_rendered_manifests(site, node_postgres, released_chart):
    site.add_secret("database", url=node_postgres.new_database())
    site.flags += ["--set=database.existingSecret=database,worker.replicas=1"]
    site.start_caller()
    site.sync(AS_RELEASED, chart=released_chart)
    site.wait_for_calls()
    tokens = site.tokens()
    with site.step("upgrade from the release", failures=AWAY):
        site.sync()
    with site.step("the same again"):
        before = site.serving_pods()
        site.sync()
        assert site.serving_pods() == before
    assert site.tokens() == tokens
