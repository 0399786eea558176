"""Has a released Treecast write the databases that `test_release.py` upgrades.

    python -m tests.service.release.write_data SCHEMA

It needs PostgreSQL and the git history, and takes a minute, as the release has to compile.
"""

import gzip
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.postgres import postgres_server
from tests.servers import serving
from tests.service.release.checkout import HERE, USER, released


def write(url, env, schema):
    """The release's own client reads everything back, before the last change and after it."""
    flags = "--listen", "127.0.0.1:0", "--database", url, "--coalesce-ms", "60000", "--warm-up=none"
    port = [] if schema == "0001" else ["9"]  # Later releases refuse OpenFlow's reserved ports.
    worker = None
    with serving(*flags, env=env) as (_, address):
        if url.startswith("postgres"):
            command = [sys.executable, "-m", "treecast", "worker", "--database", url]
            worker = subprocess.Popen([*command, "--metrics-listen=off", flags[-1]], env=env)
        try:
            subprocess.run(
                [sys.executable, USER, "write", schema, address, *port], env=env, check=True
            )
            return subprocess.check_output([sys.executable, USER, "read", schema, address], env=env)
        finally:
            if worker:
                worker.terminate()
                worker.wait()


def keep(name, data):
    (HERE / name).write_bytes(gzip.compress(data, mtime=0))


def main(schema):
    with TemporaryDirectory() as folder, postgres_server() as postgres:
        env = released(Path(folder), schema)
        keep(f"{schema}.sqlite.json.gz", write(f"{folder}/old.db", env, schema))
        with closing(sqlite3.connect(f"{folder}/old.db")) as database:
            keep(f"{schema}.sqlite.sql.gz", "\n".join(database.iterdump()).encode())
        url = postgres.new_database()
        keep(f"{schema}.postgres.json.gz", write(url, env, schema))
        dump = subprocess.check_output(["pg_dump", "--no-owner", "--inserts", url], text=True)
        statements = [line for line in dump.splitlines() if not line.startswith("\\")]
        keep(f"{schema}.postgres.sql.gz", "\n".join(statements).encode())


if __name__ == "__main__":
    main(sys.argv[1])
