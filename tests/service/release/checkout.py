"""The code of the releases, from the git history."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

RELEASES = {"0001": "d729d3e", "0002": "83b7d94"}
"""Their commits, by the schema that they write."""
LATEST = max(RELEASES)
HERE = Path(__file__).parent
USER = HERE / "user.py"


def unpack(folder, schema, *paths):
    """Put these paths of a release, or all of it, into a folder."""
    command = ["git", "archive", RELEASES[schema], *paths]
    archive = subprocess.check_output(command, cwd=HERE.parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def released(folder, schema):
    """Unpack a release, and return an environment in which Python imports it."""
    packages = ("emulator", "storage", "service")
    unpack(folder, schema, *packages)
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(folder / one) for one in packages)}
