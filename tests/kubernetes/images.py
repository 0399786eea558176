"""Images from the real Dockerfile, built by buildah.

No image registry is asked. The base is a stand-in: the same Debian with its own Python 3.11, and a
folder of the wheels that the build installs. An image is built again when its inputs change.
"""

import fcntl
import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.service.release.checkout import LATEST, unpack

ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "treecast-kubernetes")
REPOSITORY = "localhost/treecast"
RELEASE_TAG = "0.1.0"
ALGORITHM = "spt"  # The quickest to compile.


def archives(version):
    """The sandbox's image, the release's and this code's, as files for containerd."""
    assert os.geteuid() == 0, "building the images needs root"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / "lock").open("w") as lock, TemporaryDirectory() as folder:
        fcntl.flock(lock, fcntl.LOCK_EX)
        release = unpack(Path(folder), LATEST)
        with ThreadPoolExecutor(2) as pool:
            base = pool.submit(_base)
            wheels = [_wheels(source) for source in (release, ROOT)]
            tags = RELEASE_TAG, version
            built = pool.map(_image, (release, ROOT), tags, [base.result()] * 2, wheels)
            return [_pause(), *built]


def cached(name, inputs, make, settings=()):
    """What `make` makes of these files and settings. Only the latest of each name is kept."""
    CACHE.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(Path(__file__).read_bytes() + repr(settings).encode())
    for path in inputs:
        digest.update(path.name.encode() + path.read_bytes())
    made = CACHE / f"{name}-{digest.hexdigest()[:16]}"
    if not made.exists():
        with TemporaryDirectory(dir=CACHE) as folder:
            make(Path(folder, "made"))
            for earlier in CACHE.glob(f"{name}-*"):
                shutil.rmtree(earlier) if earlier.is_dir() else earlier.unlink()
            Path(folder, "made").rename(made)
    return made


def _run(*commands, cwd=ROOT):
    """With mounts of their own, so that none is left on the machine."""
    script = "\n".join(shlex.join(map(str, command)) for command in commands)
    subprocess.run(["unshare", "--mount", "sh", "-ec", script], cwd=cwd, check=True)


def _buildah(folder):
    return (
        "buildah",
        f"--root={folder}/store",
        f"--runroot={folder}/run",
        "--storage-driver=overlay",
    )


def _base():
    def make(path):
        query = "apt-get", "indextargets", "--format=$(REPO_URI) $(RELEASE)"
        sources = subprocess.check_output(query, text=True).splitlines()
        mirror = next(line.split()[0] for line in sources if line.endswith(" bookworm"))
        offline = "printf '[global]\\nno-index = true\\nfind-links = /wheels\\n' > $1/etc/pip.conf"
        options = "--mode=root", "--format=tar", "--quiet", f"--customize-hook={offline}"
        packages = "--variant=essential", "--include=python3-venv,python-is-python3,libstdc++6"
        _run(["mmdebstrap", *options, *packages, "bookworm", path, f"deb {mirror} bookworm main"])

    return cached("base", [], make)


def _wheels(source):
    def make(path):
        extras = re.search(r"'(\.\[.*\])'", (source / "Dockerfile").read_text())[1]
        pip = sys.executable, "-m", "pip", "wheel", "--quiet", f"--wheel-dir={path}"
        _run([*pip, "--constraint=constraints.txt", extras, "hatchling"], cwd=source)

    inputs = [source / name for name in ("pyproject.toml", "constraints.txt", "Dockerfile")]
    return cached("wheels" if source == ROOT else "release_wheels", inputs, make)


def _image(source, tag, base, wheels):
    def make(path):
        (name,) = set(re.findall(r"(?m)^FROM (\S+)", (source / "Dockerfile").read_text()))
        buildah, image = _buildah(path.parent), f"{REPOSITORY}:{tag}"
        options = "--pull-never", "--isolation=chroot", "--format=docker", "--quiet"
        options += f"--volume={wheels}:/wheels:ro", f"--build-arg=WARM_UP={ALGORITHM}"
        _run(
            [*buildah, "from", "--name=base", "scratch"],
            [*buildah, "add", "--quiet", "base", base, "/"],
            [*buildah, "config", "--env=PATH=/usr/local/bin:/usr/bin:/bin", "base"],
            [*buildah, "commit", "--quiet", "base", f"docker.io/library/{name}"],
            [*buildah, "build", *options, f"--tag=docker-archive:{path}:{image}", source],
        )

    kept = [line[1:] for line in (source / ".dockerignore").read_text().split() if line[0] == "!"]
    paths = (path for name in kept for path in (source / name, *(source / name).rglob("*")))
    files = sorted(path for path in paths if path.is_file() and "__pycache__" not in path.parts)
    return cached("image" if source == ROOT else "release", [source / "Dockerfile", *files], make)


def _pause():
    def make(path):
        buildah = _buildah(path.parent)
        _run(
            [*buildah, "from", "--name=pause", "scratch"],
            [*buildah, "copy", "--quiet", "pause", shutil.which("catatonit"), "/pause"],
            [*buildah, "config", '--entrypoint=["/pause", "-P"]', "pause"],
            [*buildah, "commit", "--quiet", "pause", f"docker-archive:{path}:localhost/pause:1"],
        )

    return cached("pause", [], make)
