import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.kubernetes import images
from tests.kubernetes.cluster import ADDRESS, PODS, running_cluster
from tests.kubernetes.installation import Installation
from tests.postgres import Postgres
from tests.service.release.checkout import LATEST, unpack
from treecast import __version__

SYSCTLS = "vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops kernel/hostname"
SYSCTLS += " kernel/keys/root_maxkeys net/ipv4/ip_forward net/netfilter/nf_conntrack_max"


def machine():
    """What a node would change, if it were let."""
    settings = [Path("/proc/sys", name) for name in SYSCTLS.split()]
    mounts = Path("/proc/self/mounts").read_text().splitlines()
    return {
        "settings": {path: path.read_text() for path in settings if path.exists()},
        "mounts": [line for line in mounts if not line.startswith("nsfs")],
        "firewall": subprocess.check_output(["nft", "--stateless", "list", "ruleset"]),
        "links": sorted(Path("/sys/class/net").glob("cni*")),
    }


@pytest.fixture(scope="session")
def cluster():
    before = machine()
    archives = images.archives(__version__)
    with running_cluster(archives) as running:
        yield running
        assert machine() == before
    assert machine() == before


class NodePostgres(Postgres):
    """On the cluster's node, where pods reach it."""

    def __init__(self, directory, cluster):
        self._cluster = cluster
        super().__init__(directory)
        with (directory / "data/pg_hba.conf").open("a") as rules:
            rules.write(f"host all all {PODS} scram-sha-256\n")

    def url(self, database, user="admin"):
        return super().url(database, user).replace("127.0.0.1", ADDRESS)

    def start(self):
        options = f"-p {self.port} -h {ADDRESS} -k '' -F"
        self.run("pg_ctl", "start", "--wait", "--pgdata=data", "--log=log", f"--options={options}")

    def command(self, program, *arguments):
        return [*self._cluster.enter, *super().command(program, *arguments)]

    def sql(self, *statements):
        self.run("psql", self.url("postgres"), *(f"--command={one}" for one in statements))


@pytest.fixture(scope="session")
def node_postgres(cluster):
    with TemporaryDirectory(prefix="postgres") as directory:
        (server := NodePostgres(Path(directory), cluster)).start()
        yield server
        server.stop()


@pytest.fixture(scope="session")
def released_chart(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("release"), LATEST, "helm") / "helm/treecast"


@pytest.fixture
def site(cluster, request):
    failed = request.session.testsfailed
    installation = Installation(cluster, request.node.name[5:30].replace("_", "-").strip("-"))
    yield installation
    if request.session.testsfailed > failed:
        print(installation.kubectl("get", "pods,events"))
        for pod in installation.get("pods")["items"]:
            if pod["status"]["phase"] != "Pending":
                print(
                    installation.kubectl("logs", pod["metadata"]["name"], "--tail=15", "--prefix")
                )
    cluster.run("kubectl", "delete", "namespace", installation.namespace, "--wait=false")
