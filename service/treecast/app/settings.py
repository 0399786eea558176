"""How a server or a worker is configured. Light to import, since the CLI shows these defaults.

`treecast.cli.settings` says what each field means.
"""

from dataclasses import dataclass

from treecast.wire.address import DEFAULT_ADDRESS


@dataclass(frozen=True, kw_only=True)
class ServerSettings:
    """The flags of `treecast serve` and `treecast worker`, with their defaults."""

    database: str = "sqlite:///treecast.db"
    upgrade: bool = True
    pool_size: int = 10
    metrics_listen: str = "127.0.0.1:9464"
    health_listen: str = ""
    log_format: str = "auto"
    warm_up: tuple[str, ...] = ("dst",)
    grace_seconds: float = 15.0

    concurrency: int = 2
    max_attempts: int = 3
    stall_seconds: float = 30.0
    max_nodes: int = 1_000_000
    max_links: int = 2_000_000
    max_run_messages: int = 10_000_000_000
    max_run_seconds: float = 3600.0

    # The rest are for `serve` alone.
    listen: str = DEFAULT_ADDRESS
    tls_cert: str = ""
    tls_key: str = ""
    tls_client_ca: str = ""
    read_write_tokens: str = ""
    read_only_tokens: str = ""
    allow_unauthenticated: bool = False

    max_members: int = 100_000
    max_upload_mib: int = 128
    max_runs: int = 128
    small_run_process: bool = True
    """Accepted, and has no effect."""
    max_queued_runs: int = 1000
    max_watchers: int = 256
    max_group_series: int = 100
    max_link_series: int = 100
    coalesce_ms: float = 10.0
    route_step_ms: float = 100.0
    database_gib: float = 0.0
    keep_days: float = 0.0
