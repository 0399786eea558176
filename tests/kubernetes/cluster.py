"""A one-node Kubernetes in namespaces of its own. It needs root, and cgroups of version 1."""

import json
import os
import shlex
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme

from tests.kubernetes.images import CACHE, cached
from tests.servers import eventually

ADDRESS, PODS, SERVICES = "10.77.0.1", "10.77.0.0/24", "10.96.0.0/16"
CONTROLLERS = "cpu cpuacct cpuset memory devices freezer blkio pids systemd"
CONDA = {
    "kubernetes": [
        *(f"kubernetes-{part}=1.34" for part in ("server", "node", "client")),
        *("etcd=3.4.16", "kubernetes-helm=4.2.0"),
    ],
    "dns": ["coredns=1.8.4"],
}
DEBIAN = ["containerd", "runc", "containernetworking-plugins"]


def tools():
    """The folders of the cluster's programs. Debian's are unpacked: installing would start them."""

    def unpack(folder):
        folder.mkdir()
        subprocess.run(["apt-get", "download", "-qq", *DEBIAN], cwd=folder, check=True)
        for package in list(folder.iterdir()):
            subprocess.run(["dpkg", "--extract", package, folder], check=True)

    for name, packages in CONDA.items():
        if not (done := CACHE / name / " ".join(packages)).exists():
            create = "micromamba", "create", "--yes", "--quiet", "--channel=conda-forge"
            subprocess.run([*create, f"--prefix={done.parent}", *packages], check=True)
            done.touch()
    debian = cached("debian", [], unpack, DEBIAN) / "usr"
    return [*(CACHE / name / "bin" for name in CONDA), debian / "sbin", debian / "bin"]


class Cluster:
    def __init__(self, folder, programs):
        self.folder = folder
        path = os.pathsep.join([*map(str, programs), "/usr/sbin:/usr/bin:/sbin:/bin"])
        self.env = {"PATH": path, "HOME": str(folder), "KUBECONFIG": f"{folder}/admin.conf"}
        self.enter = []
        """Starts a command that is to run on the cluster's network."""

    def run(self, *command, stdin=None, fails=False, cwd=None):
        """What the command printed."""
        command = [*self.enter, *map(str, command)]
        given = {"input": stdin or "", "env": self.env, "cwd": cwd or self.folder}
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, **given)
        assert bool(done.returncode) == fails, f"{shlex.join(command)}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr if fails else done.stdout

    def apply(self, *manifests, namespace="default"):
        items = json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
        self.run("kubectl", "apply", f"--namespace={namespace}", "--filename=-", stdin=items)


@contextmanager
def running_cluster(images):
    programs = tools()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="kubernetes")))
        cluster = Cluster(folder, programs)
        _write_credentials(folder)
        _write_settings(folder, programs[-1].parent / "lib/cni")
        joining = [f"echo $$ > {stack.enter_context(one)}/cgroup.procs" for one in _cgroups()]
        spaces = "--net", "--mount", "--pid", "--ipc", "--uts", "--cgroup", "--mount-proc"
        command = ["sh", "-ec", "\n".join([*joining, 'exec "$@"']), "sh", "unshare", *spaces]
        command += ["--fork", "--kill-child", "catatonit", "--"]
        env = {"ADDRESS": ADDRESS, "PODS": PODS, "SERVICES": SERVICES, "CONTROLLERS": CONTROLLERS}
        node = subprocess.Popen(
            # The end of this process, however it comes, ends the node and all its pods.
            ["setpriv", "--pdeathsig=KILL", *command, Path(__file__).with_name("node.sh"), *images],
            cwd=folder,
            env=cluster.env | env,
            stdin=subprocess.DEVNULL,
        )
        stack.callback(node.wait)
        stack.callback(node.kill)
        eventually(lambda: (folder / "ready").exists() or node.poll() is not None, 600)
        assert node.poll() is None, [log.read_text()[-600:] for log in folder.glob("*.log")]
        cluster.enter = ["nsenter", f"--target={node.pid}", "--net"]
        cluster.apply(*_volumes(folder))
        yield cluster


def _cgroups():
    """Below this process's own, so that its limits hold for the pods."""
    lines = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().split())
    own = {
        name.removeprefix("name="): path for _, names, path in lines for name in names.split(",")
    }
    assert own.keys() >= set(CONTROLLERS.split()), "this test needs cgroups of version 1"
    parents = {Path(f"/sys/fs/cgroup/{name}{own[name]}").resolve() for name in CONTROLLERS.split()}
    return map(_cgroup, parents)


@contextmanager
def _cgroup(parent):
    def removed():
        with suppress(OSError):  # Its processes take a moment to end.
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()
        return not group.exists()

    (group := parent / f"treecast-kubernetes-{os.getpid()}").mkdir()
    try:
        for name in ("cpuset.cpus", "cpuset.mems"):
            if (parent / name).exists():
                (group / name).write_text((parent / name).read_text())
        yield group
    finally:
        eventually(removed)


def _write_credentials(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.crt")
    for name, user, group in (
        ("server", "server", "server"),
        ("admin", "admin", "system:masters"),
        ("kubelet", "system:node:node", "system:nodes"),
    ):
        names = ADDRESS, SERVICES.replace("0/16", "1")
        leaf = authority.issue_cert(*names, common_name=user, organization_name=group)
        leaf.private_key_and_cert_chain_pem.write_to_path(pem := folder / f"{name}.pem")
        where = {"server": f"https://{ADDRESS}:6443", "certificate-authority": f"{folder}/ca.crt"}
        who = dict.fromkeys(("client-certificate", "client-key"), str(pem))
        config = {
            "current-context": "only",
            "contexts": [{"name": "only", "context": {"cluster": "only", "user": "only"}}],
            "clusters": [{"name": "only", "cluster": where}],
            "users": [{"name": "only", "user": who}],
        }
        (folder / f"{name}.conf").write_text(json.dumps(config))
        (folder / f"{name}.conf").chmod(0o600)


def _write_settings(folder, plugins):
    addresses = {"type": "host-local", "subnet": PODS, "routes": [{"dst": "0.0.0.0/0"}]}
    bridge = {"type": "bridge", "bridge": "cni0", "isGateway": True, "ipam": addresses}
    kubelet = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "address": ADDRESS,
        "authentication": {"x509": {"clientCAFile": f"{folder}/ca.crt"}},
        "tlsCertFile": f"{folder}/server.pem",
        "tlsPrivateKeyFile": f"{folder}/server.pem",
        "containerRuntimeEndpoint": "unix:///run/containerd/containerd.sock",
        "clusterDNS": [ADDRESS],
        "clusterDomain": "cluster.local",
        "resolvConf": "",
        "volumePluginDir": "/var/lib/flex",
        "syncFrequency": "2s",  # A changed Secret would take a minute to reach a pod.
        # These keep it from changing the machine, or judging it.
        "protectKernelDefaults": True,
        "oomScoreAdj": 0,
        "maxOpenFiles": os.sysconf("SC_OPEN_MAX"),
        "makeIPTablesUtilChains": False,
        "failSwapOn": False,
        "imageGCHighThresholdPercent": 100,
        "evictionHard": {"memory.available": "100Mi"},
    }
    snapshotters = (f"snapshotter.v1.{one}" for one in ("aufs", "btrfs", "devmapper", "zfs"))
    unused = [f"io.containerd.{name}" for name in ("internal.v1.opt", *snapshotters)]
    (folder / "cni").mkdir()
    for name, text in {
        "cni/10.conflist": json.dumps({"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]}),
        "kubelet.json": json.dumps(kubelet),
        "containerd.toml": f"""
            version = 2
            disabled_plugins = {json.dumps(unused)}
            [plugins."io.containerd.grpc.v1.cri"]
            sandbox_image = "localhost/pause:1"
            restrict_oom_score_adj = true
            disable_apparmor = true
            cni = {{bin_dir = "{plugins}", conf_dir = "{folder}/cni"}}
        """,
        "Corefile": f"""
            .:53 {{
                bind {ADDRESS}
                kubernetes cluster.local {{
                    kubeconfig {folder}/admin.conf only
                }}
            }}
        """,
    }.items():
        (folder / name).write_text(text)


def _volumes(folder):
    """Local volumes, which unlike a hostPath take a pod's fsGroup."""
    default = {"storageclass.kubernetes.io/is-default-class": "true"}
    yield {
        "apiVersion": "storage.k8s.io/v1",
        "kind": "StorageClass",
        "metadata": {"name": "local", "annotations": default},
        "provisioner": "kubernetes.io/no-provisioner",
        "volumeBindingMode": "WaitForFirstConsumer",
        "allowVolumeExpansion": True,
    }
    here = {"matchExpressions": [{"key": "kubernetes.io/hostname", "operator": "Exists"}]}
    for name in (f"disk-{number}" for number in range(8)):
        (folder / name).mkdir()
        spec = {
            "capacity": {"storage": "10Gi"},
            "accessModes": ["ReadWriteOnce"],
            "storageClassName": "local",
            "local": {"path": str(folder / name)},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [here]}},
        }
        yield {
            "apiVersion": "v1",
            "kind": "PersistentVolume",
            "metadata": {"name": name},
            "spec": spec,
        }
