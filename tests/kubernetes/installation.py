"""One release of the chart in a namespace of its own, with a client that keeps calling it."""

import base64
import json
import re
import time
from contextlib import contextmanager
from pathlib import Path

import trustme
import yaml

from tests.kubernetes.images import REPOSITORY, ROOT
from tests.servers import eventually
from treecast import __version__

CHART = ROOT / "helm/treecast"
NAME = "treecast"
_SMALL = ",".join(f"{one}.resources.requests.cpu=50m" for one in ("api", "worker", "controller"))
FLAGS = (f"--set=image.repository={REPOSITORY},image.pullPolicy=Never,{_SMALL}",)


def until(condition, seconds=300):
    """For conditions that each cost a process."""
    eventually(lambda: condition() or time.sleep(0.5), seconds)


class Installation:
    def __init__(self, cluster, namespace):
        self.cluster, self.namespace, self.flags = cluster, namespace, [*FLAGS]
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": namespace, "labels": labels}
        cluster.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})

    def kubectl(self, *arguments, **how):
        return self.cluster.run("kubectl", f"--namespace={self.namespace}", *arguments, **how)

    def helm(self, command, *arguments, **how):
        return self.cluster.run("helm", command, NAME, *arguments, "-n", self.namespace, **how)

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))

    def pods(self, component):
        return self.get("pods", f"--selector=app.kubernetes.io/component={component}")["items"]

    def add_secret(self, name, **files):
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}}
        self.cluster.apply(secret | {"stringData": files}, namespace=self.namespace)

    def add_certificate(self, name):
        authority = trustme.CA()
        leaf = authority.issue_cert(f"{NAME}-headless", f"{NAME}.{self.namespace}.svc")
        pems = leaf.cert_chain_pems[0], leaf.private_key_pem, authority.cert_pem
        texts = (pem.bytes().decode() for pem in pems)
        self.add_secret(name, **dict(zip(("tls.crt", "tls.key", "ca.crt"), texts, strict=True)))

    def deploy(self, *flags, chart=CHART):
        self.helm("upgrade", chart, "--install", *self.flags, *flags)
        self.settle()

    def refuses(self, *flags):
        """What Helm says of an upgrade that must fail and leave the pods alone."""
        before = self.serving_pods()
        said = self.helm("upgrade", CHART, *self.flags, *flags, fails=True)
        assert self.serving_pods() == before
        self.kubectl("delete", "jobs", "--all")
        return said

    def sync(self, *flags, chart=CHART):
        """As Argo CD does: all hooks of the rendered chart, each to its end, and then the rest."""
        text = self.helm("template", chart, "--skip-tests", *self.flags, *flags)
        waves = {}
        for manifest in filter(None, yaml.safe_load_all(text)):
            notes = manifest["metadata"].get("annotations", {})
            wave = int(notes.get("helm.sh/hook-weight", 0)) if "helm.sh/hook" in notes else 99
            waves.setdefault(wave, []).append(manifest)
        for wave in sorted(waves):
            self.cluster.apply(*waves[wave], namespace=self.namespace)
            for job in (one["metadata"]["name"] for one in waves[wave] if one["kind"] == "Job"):
                self.kubectl("wait", f"job/{job}", "--for=condition=Complete", "--timeout=200s")
                self.kubectl("delete", f"job/{job}")
        self.settle()

    def serving_pods(self):
        selector = "--selector=app.kubernetes.io/component in (api,worker,controller)"
        return {pod["metadata"]["name"] for pod in self.get("pods", selector)["items"]}

    def settle(self):
        """Until every pod is of the latest revision and ready, and the others have gone."""

        def settled():
            wanted = 0
            for one in self.get("deployments")["items"]:
                status, replicas = one["status"], one["spec"]["replicas"]
                counts = {status.get(key, 0) for key in ("updatedReplicas", "readyReplicas")}
                if status.get("observedGeneration") != one["metadata"]["generation"]:
                    return False
                if counts != {replicas}:
                    return False
                wanted += replicas
            return len(self.serving_pods()) == wanted

        until(settled)

    def tokens(self):
        data = self.get("secret", f"{NAME}-tokens")["data"]
        return {key: base64.b64decode(value).decode() for key, value in data.items()}

    def takes(self, token, *flags):
        """Whether the API takes a token, as seen from the caller's pod."""
        listing = f"treecast runs list --limit 1 --server {NAME}-headless:50051 {' '.join(flags)}"
        script = f"TREECAST_TOKEN={token} {listing} 2>&1 && echo taken; true"
        said = self.kubectl("exec", "caller", "--", "sh", "-c", script)
        assert "taken" in said or "not one of this server's" in said, said
        return "taken" in said

    def rotate_token(self, *flags):
        """As docs/guides/kubernetes.md says. Return the old one."""
        old, new = self.tokens()["read-write"], f"rotated-{time.time_ns()}"
        for tokens in ([new, old], [new]):
            patch = json.dumps({"stringData": {"read-write": "\n".join(tokens)}})
            self.kubectl("patch", "secret", f"{NAME}-tokens", "--patch", patch)
            for pod in (one["metadata"]["name"] for one in self.pods("api")):
                read = "exec", pod, "--", "cat", "/secrets/tokens/read-write"
                until(lambda read=read, tokens=tokens: self.kubectl(*read).split() == tokens)
            time.sleep(2)  # A server reads the file every second.
        until(lambda: not self.takes(old, *flags))
        return old

    def start_caller(self, tls_secret=""):
        secrets = {"tokens": f"{NAME}-tokens"} | ({"tls": tls_secret} if tls_secret else {})
        script = Path(__file__).with_name("caller.py").read_text()
        arguments = [f"dns:///{NAME}-headless:50051", *(["/tls/ca.crt"] if tls_secret else [])]
        values = yaml.safe_load((CHART / "values.yaml").read_text())
        container = {
            "name": "caller",
            "image": f"{REPOSITORY}:{__version__}",
            "command": ["python", "-c", script, *arguments],
            "securityContext": values["securityContext"],
            "volumeMounts": [{"name": name, "mountPath": f"/{name}"} for name in secrets],
        }
        spec = {
            "containers": [container],
            "volumes": [{"name": n, "secret": {"secretName": s}} for n, s in secrets.items()],
            "securityContext": values["podSecurityContext"],
            "enableServiceLinks": False,
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": 0,
        }
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "caller"}, "spec": spec}
        until(lambda: self.get("serviceaccounts")["items"])
        self.cluster.apply(pod, namespace=self.namespace)

    def calls(self, since=0):
        lines = self.kubectl("logs", "caller").splitlines()
        assert "Traceback" not in "".join(lines), "\n".join(lines[-30:])
        records = (json.loads(line) for line in lines if line.startswith("{"))
        return [record for record in records if record["time"] >= since]

    def wait_for_calls(self):
        """Until the caller has made further changes, and its watch has seen one."""
        now = time.time()
        self.kubectl(
            "wait", "pod/caller", "--for=jsonpath={.status.phase}=Running", "--timeout=200s"
        )

        def progressed():
            calls = self.calls(now)
            return sum("revision" in one for one in calls) > 2 and any(
                "watched" in c for c in calls
            )

        until(progressed)

    @contextmanager
    def step(self, name, failures=None, goes_back=False):
        """No change may be lost in it, and a call may fail only with an error like `failures`."""
        began = time.time()
        yield
        self.wait_for_calls()
        calls = self.calls(began)
        errors = [one["error"] for one in calls if "error" in one]
        longest = max(one.get("seconds", 0) for one in calls)
        figures = f"{len(errors)} failed attempts, longest call {longest:.1f} s"
        print(f"{self.namespace}, {name}: {time.time() - began:.0f} s, {figures}")
        wrong = {error for error in errors if not (failures and re.match(failures, error))}
        assert not wrong, wrong
        if not goes_back:
            numbers = [one["revision"] for one in calls if "revision" in one]
            assert numbers == list(range(numbers[0], numbers[-1] + 1)), numbers
            assert not any(one.get("snapshot") for one in calls)
