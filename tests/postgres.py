"""A private PostgreSQL on loopback, from the binaries of Debian's package or those on PATH."""

import itertools
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.servers import free_port

PASSWORD = "s3cret-in-no-log"


@contextmanager
def postgres_server(durable=False, standby_of=None):
    with TemporaryDirectory(prefix="postgres") as directory:
        server = Postgres(Path(directory), durable, standby_of)
        server.start()
        try:
            yield server
        finally:
            server.stop(check=False)


class Postgres:
    def __init__(self, directory, durable=False, standby_of=None):
        self._durable = durable
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
        assert found[-1], "this test needs PostgreSQL: apt-get install postgresql"
        self._binaries, self._directory, self.port = Path(found[-1]).parent, directory, free_port()
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
        self._names = (f"test{number}" for number in itertools.count())
        (directory / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(directory, self._user)
        access = "--username=admin", "--pwfile=password", "--auth=scram-sha-256"
        if standby_of:
            source = f"--dbname={standby_of.url('postgres')}"
            self.run("pg_basebackup", source, "-R", "--no-sync", "--checkpoint=fast", "-Ddata")
        else:
            self.run("initdb", "--no-sync", "--encoding=UTF8", "--locale=C.UTF-8", *access, "data")

    def url(self, database, user="admin"):
        return f"postgresql://{user}:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        """Its owner is no superuser, as on a managed server."""
        name = next(self._names)
        self.sql(
            f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'",
            f"CREATE DATABASE {name} OWNER {name} {options}",
        )
        return self.url(name, name)

    def drop_database(self, url):
        self.sql(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        if not self._durable:  # Tests kill processes, but never the machine.
            options += " -c fsync=off"
        self.run("pg_ctl", "start", "--wait", "--pgdata=data", "--log=log", f"--options={options}")

    def stop(self, check=True):
        """As in a crash: no checkpoint, and no goodbye to clients."""
        self.run("pg_ctl", "stop", "--wait", "--pgdata=data", "--mode=immediate", check=check)

    def run(self, program, *arguments, check=True):
        command = self.command(program, *arguments)
        subprocess.run(command, cwd=self._directory, check=check, stdout=subprocess.DEVNULL)

    def command(self, program, *arguments):
        command = [self._binaries / program, *arguments]
        if self._user:  # subprocess's own `user` would fork, which gRPC does not survive.
            command[:0] = (
                "setpriv",
                f"--reuid={self._user}",
                f"--regid={self._user}",
                "--clear-groups",
            )
        return command

    def sql(self, *statements):
        import psycopg

        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            for statement in statements:
                connection.execute(statement)
