import base64
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import treecast
from tests.certificates import issue
from tests.deploy.conftest import CHART
from tests.processes import Program
from tests.servers import failing_with, free_port, ring
from tests.service.console.support import request
from treecast.cli.console import console
from treecast.cli.controller import controller
from treecast.cli.serve import serve
from treecast.cli.worker import worker

pytestmark = pytest.mark.deploy

DASHBOARDS = CHART.parents[1] / "dashboards"
PRODUCTION = f"--values={CHART}/values-production.yaml"
CONTROLLER = "--set=controller.enabled=true,controller.switches[0].ipBlock.cidr=192.0.2.0/24"
CONTROLLER_TLS = (
    "--set=controller.tls.existingSecret=openflow,controller.tls.caKey=ca.crt,"
    "controller.api.tlsSecret=client"
)
CONSOLE = "--set=console.enabled=true"
CONSOLE_LOGINS = "--set=console.logins.existingSecret=logins,console.hosts={noc.example}"
PROFILES = {
    "console": [CONSOLE, CONSOLE_LOGINS, "--set=console.tls.existingSecret=web"],
    "controller": [PRODUCTION, CONTROLLER, CONTROLLER_TLS],
    "default": [],
    "production": [PRODUCTION],
    "mutual TLS": [
        "--set=tls.existingSecret=tls,tls.clientCaKey=ca.crt,auth.tokens=false",
        "--set=persistence.existingClaim=mine,networkPolicy.enabled=false",
    ],
    "customised": [
        "--set=database.existingSecret=db,api.replicas=3,worker.disruptionBudget.maxUnavailable=50%",
        "--set=auth.existingSecret=mine,auth.readOnlyKey=,serviceAccount.create=false",
        "--set=worker.nodeSelector.pool=big,api.tolerations[0].operator=Exists,api.podLabels.a=b",
        "--set=extraEnv[0].name=TREECAST_LOG_FORMAT,extraEnv[0].value=text,service.type=NodePort",
        "--set=extraVolumes[0].name=ca,extraVolumes[0].secret.secretName=ca",
        "--set=extraVolumeMounts[0].name=ca,extraVolumeMounts[0].mountPath=/ca",
        "--set=imagePullSecrets[0].name=pull,jobs.podAnnotations.mesh=off,bindAddress=[::]",
    ],
    "throw-away": [
        "--set=persistence.enabled=false,auth.tokens=false,auth.allowUnauthenticated=true"
    ],
}


def pod_of(manifest):
    return manifest["spec"].get("template", manifest)


def pods(manifests):
    kinds = ("Deployment", "Job", "Pod")
    return {name: pod_of(one) for (kind, name), one in manifests.items() if kind in kinds}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_is_valid_and_its_parts_fit_together(helm, render, profile):
    import kubernetes_validate

    helm("lint", "--strict", CHART, *PROFILES[profile])
    manifests = render(*PROFILES[profile])
    for manifest in manifests.values():
        if manifest["apiVersion"] != "monitoring.coreos.com/v1":
            for version in ("1.27", "1.35") if profile == "production" else ("1.35",):
                kubernetes_validate.validate(manifest, version, strict=True)

    def selected(labels):
        found = pods(manifests).items()
        return {name for name, pod in found if labels.items() <= pod["metadata"]["labels"].items()}

    for (kind, name), manifest in manifests.items():
        spec = manifest.get("spec")
        if kind == "Service" and name != "-metrics":
            assert selected(spec["selector"]) == {
                name if name in ("-controller", "-console") else "-api"
            }
        elif kind in ("Deployment", "PodDisruptionBudget"):
            assert selected(spec["selector"]["matchLabels"]) == {name}
        elif kind == "HorizontalPodAutoscaler":
            assert spec["scaleTargetRef"]["name"] == f"treecast{name}"
            assert "replicas" not in manifests["Deployment", name]["spec"]
    for name, pod in pods(manifests).items():
        (container,) = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"]["memory"]
        mounted = {mount["name"] for mount in container.get("volumeMounts", ())}
        assert mounted == {volume["name"] for volume in pod["spec"].get("volumes", ())}
        names = [variable["name"] for variable in container.get("env", ())]
        assert len(names) == len(set(names))
        commands = {"-api": serve, "-worker": worker, "-controller": controller}
        if command := (commands | {"-console": console}).get(name):
            assert set(names) <= {parameter.envvar for parameter in command.params}


def test_each_database_gets_what_it_needs(render):
    sqlite, postgres = render(), render(PRODUCTION)
    assert sqlite["Deployment", "-api"]["spec"]["strategy"] == {"type": "Recreate"}
    assert sqlite["NetworkPolicy", ""]["spec"]["egress"] == []
    assert sqlite.keys() - postgres.keys() == {("PersistentVolumeClaim", "")}
    assert {kind for kind, _ in postgres.keys() - sqlite.keys()} == {
        *("Deployment", "HorizontalPodAutoscaler", "PodDisruptionBudget"),
        *("ServiceMonitor", "PrometheusRule", "ConfigMap"),
    }
    names = [
        (kind, one["metadata"]["name"])
        for (kind, _), one in render(PRODUCTION, release="r" * 53).items()
    ]
    assert len(set(names)) == len(postgres)
    assert max(len(name) for kind, name in names if kind != "ConfigMap") <= 63


@pytest.mark.parametrize("release", ["5g-core", "core.v2", "5g-treecast", "7"])
def test_any_release_name_gives_valid_service_names(render, release):
    manifests = render(*PROFILES["controller"], release=release)
    names = {one["metadata"]["name"] for (kind, _), one in manifests.items() if kind == "Service"}
    assert len(names) == 4
    assert all(re.fullmatch("[a-z]([-a-z0-9]{0,61}[a-z0-9])?", name) for name in names)


def test_pods_roll_on_postgresql_unless_told_not_to(render):
    for flags, kind in (
        ([], "RollingUpdate"),
        (["--set=rollingUpdate=null"], "RollingUpdate"),
        (["--set=rollingUpdate=false"], "Recreate"),
    ):
        manifests = render(PRODUCTION, *flags)
        for name in ("-api", "-worker"):
            assert manifests["Deployment", name]["spec"]["strategy"]["type"] == kind


def test_the_chart_has_the_version_of_the_package():
    import yaml

    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == treecast.__version__, "run make format"


def test_rendering_twice_gives_the_same_and_no_token(render):
    assert render() == render()
    assert "Secret" not in {kind for kind, _ in render()}
    own = render("--set=auth.existingSecret=mine")
    assert not {("Job", "-keep"), ("Role", "-keep")} & own.keys()


def test_pods_load_what_the_image_has_and_more_is_warned_of(render, tmp_path, monkeypatch):
    assert "WARM_UP" not in json.dumps(render()["Deployment", "-api"])
    monkeypatch.setenv("TREECAST_WARM_UP", "spt,dst-cells")
    with ExitStack() as stack:
        job = render("--set-string=warmUp=dst\\,spt")["Job", "-prepare"]
        said = Kubelet(tmp_path, {}, stack).run(job).log.read_text()
    assert re.findall(r"warmUp names (\S+),", said) == ["dst"]


def test_the_production_profile_fits_the_connections_that_postgresql_has_by_default(helm):
    install = "install", "tv", CHART, "--dry-run=client", PRODUCTION
    notes = helm(*install).partition("NOTES:")[2]
    assert f"up to {5 * (5 + 1) + 5 * (5 + 7)} connections" in notes
    assert "max_connections" not in notes
    assert "max_connections" in helm(*install, "--set=worker.autoscaling.maxReplicas=5")


def test_the_chart_has_its_own_copy_of_the_dashboards():
    """A symbolic link survives neither the sdist nor every checkout. `make format` copies them."""
    assert not [path for path in CHART.rglob("*") if path.is_symlink()]
    ours, theirs = (
        {path.name: path.read_text() for path in folder.iterdir()}
        for folder in (CHART / "dashboards", DASHBOARDS)
    )
    assert ours == theirs


def test_the_package_carries_the_folders_dashboards_and_its_own_alerts(render, tmp_path):
    assert len(render(PRODUCTION)["PrometheusRule", ""]["spec"]["groups"]) == 1
    manifests = render(*PROFILES["controller"])
    for path in DASHBOARDS.glob("*.json"):
        (text,) = manifests["ConfigMap", f"-dashboard-{path.stem}"]["data"].values()
        assert json.loads(text) == json.loads(path.read_text())
    monitor = manifests["ServiceMonitor", ""]["spec"]
    service = manifests["Service", "-metrics"]
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    job = monitor["endpoints"][0]["relabelings"][0]["replacement"]
    rules = manifests["PrometheusRule", ""]["spec"]
    assert [group["name"] for group in rules["groups"]] == ["treecast", "treecast-controller"]
    for group in rules["groups"]:
        assert all(f'job="{job}"' in rule["expr"] for rule in group["rules"])
    (tmp_path / "rules.yaml").write_text(json.dumps(rules))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yaml"], check=True)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ("api.replicas=2", "SQLite serves one replica"),
        ("api.autoscaling.enabled=true", "SQLite serves one replica"),
        ("auth.tokens=false", "Anyone could write"),
        ("tls.clientCaKey=ca.crt", "needs tls.existingSecret"),
        ("worker.autoscaling.minReplicas=99", "above maxReplicas"),
        ("controller.enabled=true", "pose as a switch"),
        ("controller.enabled=true,controller.allowUnauthenticated=true", "controller.switches"),
        ("console.enabled=true,auth.readOnlyKey=", "read-only token"),
        ("console.enabled=true,console.service.type=LoadBalancer", "see the whole network"),
        ("replicaCount=2", "replicaCount"),
        ("limits.maxNodes=0", "maxNodes"),
    ],
)
def test_values_that_cannot_work_are_refused(helm, values, message):
    assert message in helm("template", CHART, "--set", values, fails=True)


def test_the_notes_say_how_to_connect(helm):
    notes = helm("install", "tv", CHART, "--dry-run=client").partition("NOTES:")[2]
    assert "dns:///tv-treecast-headless.default.svc:50051" in notes
    assert "in the clear" in notes


class Kubelet:
    """Runs a rendered pod's container as a process, with its mounts under a folder."""

    def __init__(self, directory, secrets, stack):
        self._directory, self._secrets, self._stack = directory, secrets, stack

    def run(self, manifest):
        pod = pod_of(manifest)["spec"]
        (container,) = pod["containers"]
        root = self._directory / manifest["metadata"]["name"]
        root.mkdir()
        volumes, mounts = {one["name"]: one for one in pod.get("volumes", ())}, []
        for mount in container.get("volumeMounts", ()):
            mounts.append(mount["mountPath"] + "/")
            (folder := Path(f"{root}{mounts[-1]}")).mkdir(parents=True)
            if source := volumes[mount["name"]].get(
                "secret", volumes[mount["name"]].get("configMap")
            ):
                content = self._secrets[source.get("secretName", source.get("name"))]
                for item in source.get("items", [{"key": key, "path": key} for key in content]):
                    (folder / item["path"]).write_text(content[item["key"]])

        env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
        for variable in container.get("env", ()):
            if source := variable.get("valueFrom", {}).get("secretKeyRef"):
                env[variable["name"]] = self._secrets[source["name"]][source["key"]]
            elif (value := variable["value"]).startswith("/"):
                assert value.startswith(tuple(mounts)), f"{value} is on no volume"
                env[variable["name"]] = f"{root}{value}"
            else:
                env[variable["name"]] = value
        words = container.get("command", ["treecast"]) + container.get("args", [])
        command = [word.replace("treecast-headless:", "127.0.0.1:") for word in words]
        program = self._stack.enter_context(Program(command, root / "log", env=env, cwd=root))
        if "readinessProbe" not in container:
            assert program.process.wait(120) == 0
            return program

        program.health = f"127.0.0.1:{container['readinessProbe']['grpc']['port']}"
        program.wait_until_ready()
        for probe in (value["grpc"] for name, value in container.items() if name.endswith("Probe")):
            with grpc.insecure_channel(f"127.0.0.1:{probe['port']}") as channel:
                request = health_pb2.HealthCheckRequest(service=probe.get("service", ""))
                assert health_pb2_grpc.HealthStub(channel).Check(request).status == 1
        return program


def on_loopback():
    ports = ",".join(f"ports.{name}={free_port()}" for name in ("grpc", "health", "metrics"))
    return f"--set=bindAddress=127.0.0.1,warmUp=dst,{ports}"


def address_and_tokens(manifests):
    tokens = {"read-write": "w" * 20, "read-only": "r" * 20}
    return f"127.0.0.1:{manifests['Service', '']['spec']['ports'][0]['port']}", tokens


def test_the_default_pod_serves_and_passes_the_chart_test(render, compiled, tmp_path):
    manifests = render(on_loopback(), "--set=limits.maxNodes=6")
    address, tokens = address_and_tokens(manifests)
    with ExitStack() as stack:
        kubelet = Kubelet(tmp_path, {"treecast-tokens": tokens}, stack)
        api = kubelet.run(manifests["Deployment", "-api"])
        with treecast.Client(address, token=tokens["read-write"]) as client:
            run = client.wait_for_run(client.submit_run(ring(), "a").name)
            with pytest.raises(treecast.LimitError, match="6 nodes"):
                client.upload_topology(b"a b\nc d\ne f\ng h\n")
        with treecast.Client(address) as stranger, failing_with("UNAUTHENTICATED"):
            stranger.list_algorithms()
        assert run.name in kubelet.run(manifests["Pod", "-test"]).log.read_text()
        assert api.stop() == 0
    assert (tmp_path / "treecast-api/data/treecast.db").exists()


def test_the_production_pods_migrate_serve_and_work(render, compiled, postgres, tmp_path):
    manifests = render(PRODUCTION, on_loopback(), "--set=tls.clientCaKey=ca.crt")
    address, tokens = address_and_tokens(manifests)
    issue(pki := tmp_path / "pki")
    secrets = {
        "treecast-tokens": tokens,
        "treecast-tls": {path.name: path.read_text() for path in pki.iterdir()},
        "treecast-database": {"url": postgres.new_database() + "\n"},  # As from a file.
    }
    files = {"ca_file": pki / "ca.crt", "cert_file": pki / "tls.crt", "key_file": pki / "tls.key"}
    with ExitStack() as stack:
        kubelet = Kubelet(tmp_path, secrets, stack)
        kubelet.run(manifests["Job", "-prepare"])
        kubelet.run(manifests["Deployment", "-api"])
        taker = kubelet.run(render(PRODUCTION, on_loopback())["Deployment", "-worker"])
        with treecast.Client(address, token=tokens["read-write"], **files) as client:
            run = client.wait_for_run(client.submit_run(ring(), "a").name)
        assert [one["cost"] for one in taker.records() if "cost" in one] == [run.tree.cost] == [5]
        kubelet.run(manifests["Pod", "-test"])
        assert taker.stop() == 0


def test_the_controllers_pod_works_with_the_apis(render, compiled, tmp_path):
    issue(pki := tmp_path / "pki")
    (tmp_path / "policy").write_text(policy := '[ranges."239.0.0.0/8"]\npriority = 1\n')
    tls = "--set=tls.existingSecret=api,tls.clientCaKey=ca.crt"
    manifests = render(on_loopback(), tls)
    address, tokens = address_and_tokens(manifests)
    own = f"--set=controller.api.address={address},controller.port={free_port()}"
    flags = CONTROLLER, CONTROLLER_TLS, own, f"--set-file=controller.policy={tmp_path}/policy"
    ours = render(on_loopback(), tls, *flags)
    files = {path.name: path.read_text() for path in pki.iterdir()}
    secrets = dict.fromkeys(("api", "client", "openflow"), files) | {"treecast-tokens": tokens}
    secrets["treecast-controller"] = ours["ConfigMap", "-controller"]["data"]
    assert secrets["treecast-controller"] == {"policy.toml": policy}
    with ExitStack() as stack:
        kubelet = Kubelet(tmp_path, secrets, stack)
        kubelet.run(manifests["Deployment", "-api"])
        pod = kubelet.run(ours["Deployment", "-controller"])
        assert "for switches, with TLS" in pod.log.read_text()
        assert pod.stop() == 0


def test_the_consoles_pod_reads_the_api_without_the_token_that_writes(render, compiled, tmp_path):
    manifests = render(on_loopback())
    (address, tokens), port = address_and_tokens(manifests), free_port()
    own = f"--set=console.api.address={address},console.port={port}"
    ours = render(on_loopback(), CONSOLE, CONSOLE_LOGINS, own)
    secrets = {"treecast-tokens": tokens, "logins": {"logins": "ada:twelve-or-more\n"}}
    with ExitStack() as stack:
        kubelet, url = Kubelet(tmp_path, secrets, stack), f"http://127.0.0.1:{port}/"
        kubelet.run(manifests["Deployment", "-api"])
        pod = kubelet.run(ours["Deployment", "-console"])
        login = f"Basic {base64.b64encode(b'ada:twelve-or-more').decode()}"
        assert request(url, "api/topologies", Host="noc.example").status == 401
        assert request(url, "api/topologies", Host="noc.example", Authorization=login).text == "[]"
        assert pod.stop() == 0
    mounted = (tmp_path / "treecast-console/secrets/tokens").iterdir()
    assert [file.read_text() for file in mounted] == [tokens["read-only"]]


def test_without_logins_only_a_port_forward_reaches_the_console(render):
    manifests = render(CONSOLE)
    (container,) = pod_of(manifests["Deployment", "-console"])["spec"]["containers"]
    assert {"name": "TREECAST_CONSOLE_LISTEN", "value": "127.0.0.1:8080"} in container["env"]
    assert ("Service", "-console") not in manifests
    assert "ingress" not in manifests["NetworkPolicy", "-console"]["spec"]
    assert '"console"' in json.dumps(manifests["NetworkPolicy", ""]["spec"]["ingress"])


def test_values_from_before_the_controller_still_render(render):
    unset = "console=null,controller=null,rollingUpdate=null,"
    unset += "database.poolSize=null,database.capacityGib=null"
    assert render(PRODUCTION, f"--set={unset}").keys() == render(PRODUCTION).keys()


def test_the_sizing_page_states_the_limits_in_force(render):
    (container,) = pod_of(render()["Deployment", "-api"])["spec"]["containers"]
    charted = {variable["name"]: variable["value"] for variable in container["env"]}
    page = (CHART.parents[1] / "docs/guides/sizing.md").read_text().replace(",", "")
    stated = {
        flag: figures for flag, *figures in re.findall(r"`(--max\S+)` \| (\d+) \| (\d+)", page)
    }
    assert stated == {
        flag.opts[0]: [str(int(flag.default)), charted[flag.envvar]]
        for flag in serve.params
        if flag.envvar.startswith("TREECAST_MAX") and flag.envvar in charted
    }


@pytest.mark.parametrize(("value", "expected"), [("null", "true"), ("false", "false")])
def test_the_process_for_small_runs_is_on_unless_turned_off(render, value, expected):
    api = render(f"--set=smallRunProcess={value}")["Deployment", "-api"]
    (container,) = pod_of(api)["spec"]["containers"]
    assert {"name": "TREECAST_SMALL_RUN_PROCESS", "value": expected} in container["env"]
