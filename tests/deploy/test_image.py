"""The Dockerfile and the compose file, as far as they can be tried without a container engine."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import treecast
from tests.postgres import PASSWORD
from tests.processes import Program, local
from tests.servers import mesh
from tests.service.console.support import request

pytestmark = pytest.mark.deploy

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
ALGORITHM = "spt"  # The quickest to compile.


class Image:
    """Carries out the Dockerfile with its folders under `root`, and this Python as its base."""

    def __init__(self, root):
        self.root, self.settings = root, {}
        base = Path(sys.base_prefix) / "bin"
        (root / "bin").mkdir()
        (root / "bin/python").symlink_to(base / "python3")
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "PYTHON"))}
        self.env |= {"PATH": f"{root}/bin:/usr/bin:/bin", "WARM_UP": ALGORITHM}
        text = re.sub(r"(?m)^#.*|\\\n", "", (ROOT / "Dockerfile").read_text())
        text = re.sub(r"(?<![\w/])/(?=(opt|src|data|tmp)\b)", f"{root}/", text)
        for instruction, rest in re.findall(r"(?m)^([A-Z]+) (.*)", text):
            self._follow(instruction, rest)

    def _follow(self, instruction, rest):
        self.settings[instruction] = rest
        if instruction == "WORKDIR":
            Path(rest).mkdir(exist_ok=True)
        elif instruction == "COPY" and not rest.startswith("--from"):
            *sources, target = rest.split()
            for source in sources:
                assert f"!{source}" in (ROOT / ".dockerignore").read_text().split()
                place = Path(self.settings["WORKDIR"], target)
                if (ROOT / source).is_dir():
                    shutil.copytree(ROOT / source, place, ignore=lambda *_: ["__pycache__"])
                else:
                    shutil.copy(ROOT / source, place)
        elif instruction == "COPY":  # Nothing else of the first stage is left.
            assert rest.split()[1:] == [f"{self.root}/opt/treecast"] * 2
            shutil.rmtree(self.settings["WORKDIR"])
            self.settings["WORKDIR"] = self.root
        elif instruction == "RUN":
            command = rest.replace("-o 10001 -g 0", "")  # Only root could.
            subprocess.run(
                command, shell=True, check=True, env=self.env, cwd=self.settings["WORKDIR"]
            )
        elif instruction == "ENV":
            for name, _, value in (word.partition("=") for word in shlex.split(rest)):
                self.env[name] = re.sub(r"\$(\w+)", lambda match: self.env[match[1]], value)

    def container(self, directory, arguments=None, **env):
        """With a /tmp of its own, on loopback, and without root's power to write anywhere."""
        directory.mkdir()
        env = self.env | {"NUMBA_CACHE_DIR": f"{directory}/kernels"} | env
        env |= {f"TREECAST_{port}LISTEN": local() for port in ("", "METRICS_", "HEALTH_")}
        command = json.loads(self.settings["ENTRYPOINT"])
        command += arguments or json.loads(self.settings["CMD"])
        if os.geteuid() == 0:
            command[:0] = "setpriv", "--bounding-set=-dac_override"
        health, log = env["TREECAST_HEALTH_LISTEN"], directory / "log"
        program = Program(command, log, health, env, self.settings["WORKDIR"])
        program.address = env["TREECAST_LISTEN"]
        return program


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    image = Image(tmp_path_factory.mktemp("image"))
    # All but the kernels, which are copied with their modes.
    installed = [image.root / "opt/treecast" / name for name in ("bin", "lib")]
    subprocess.run(["chmod", "-R", "a-w", *installed], check=True)
    yield image
    subprocess.run(["chmod", "-R", "u+w", *installed], check=True)


@pytest.fixture(scope="module")
def compose():
    import yaml

    return yaml.safe_load((ROOT / "compose.yaml").read_text())


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.nb?")}


def test_the_files_pass_their_linters():
    subprocess.run([TOOLS / "hadolint", "Dockerfile"], cwd=ROOT, check=True)
    schema = "--builtin-schema=vendor.compose-spec"
    subprocess.run([TOOLS / "check-jsonschema", schema, "compose.yaml"], cwd=ROOT, check=True)


def test_the_image_serves_from_a_read_only_install_and_compiles_nothing(image, tmp_path):
    assert int(image.settings["USER"].partition(":")[0]) > 0
    baked = contents(image.root / "opt/treecast/kernels")
    with image.container(tmp_path / "tmp") as server, treecast.Client(server.address) as client:
        server.wait_until_ready()
        assert client.solve(mesh(50), "0", ["7", "30"], algorithm=ALGORITHM).messages
        check = json.loads(image.settings["HEALTHCHECK"].partition("CMD")[2])
        port = image.env["TREECAST_HEALTH_LISTEN"].partition(":")[2]
        check[check.index(f"127.0.0.1:{port}")] = server.health
        subprocess.run(check, env=image.env, check=True)
        assert server.stop() == 0
    assert baked
    assert contents(tmp_path / "tmp/kernels") == baked
    assert (image.root / "data/treecast.db").exists()


def test_the_compose_services_work_together(image, compose, postgres, tmp_path):
    url = postgres.new_database().replace(f":{PASSWORD}", "")
    with ExitStack() as stack:
        programs = []
        for name in ("api", "worker"):
            service = compose["services"][name]
            env = {"TREECAST_DATABASE": url, "PGPASSWORD": PASSWORD}
            assert service["environment"].keys() == env.keys()
            program = image.container(tmp_path / name, service["command"], **env)
            programs.append(stack.enter_context(program))
        for program in programs:
            program.wait_until_ready()
        with treecast.Client(programs[0].address) as client:
            run = client.submit_run(mesh(9), "0", algorithm=ALGORITHM)
            assert len(client.wait_for_run(run.name).tree.links) == 8
        service, listen = compose["services"]["console"], local()
        env = {"TREECAST_SERVER": programs[0].address, "TREECAST_CONSOLE_LISTEN": listen}
        env["TREECAST_CONSOLE_HEALTH_LISTEN"] = local()
        assert service["environment"].keys() == env.keys()
        console = stack.enter_context(
            image.container(tmp_path / "console", service["command"], **env)
        )
        console.health = env["TREECAST_CONSOLE_HEALTH_LISTEN"]
        console.wait_until_ready()
        replay = request(f"http://{listen}/", f"replay?run={run.name.removeprefix('runs/')}")
        assert replay.status == 200


def test_compose_publishes_on_loopback_and_configures_prometheus(compose, tmp_path):
    ports = [port for service in compose["services"].values() for port in service.get("ports", ())]
    assert [port.partition(":")[0] for port in ports] == ["127.0.0.1"] * 4
    text = compose["configs"]["prometheus"]["content"].replace("/dashboards", f"{ROOT}/dashboards")
    (tmp_path / "prometheus.yml").write_text(text)
    checked = subprocess.check_output(["promtool", "check", "config", tmp_path / "prometheus.yml"])
    assert b"rules found" in checked
