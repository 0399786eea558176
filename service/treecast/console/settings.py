"""The console's settings. Each is a flag and a `TREECAST_CONSOLE_*` variable."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ConsoleSettings:
    """docs/guides/console.md explains each."""

    listen: str = "127.0.0.1:8080"
    allowed_hosts: str = ""
    logins: str = ""
    allow_unauthenticated: bool = False
    tls_cert: str = ""
    tls_key: str = ""
    health_listen: str = ""
    log_format: str = "auto"
