"""How a server is configured. Light to import, since the CLI shows these defaults."""

from dataclasses import dataclass

DEFAULT_ADDRESS = "127.0.0.1:50051"


@dataclass(frozen=True, kw_only=True)
class Settings:
    listen: str = DEFAULT_ADDRESS
    metrics_listen: str = "127.0.0.1:9464"
    """Empty to export no metrics."""
    database: str = "sqlite:///treecast.db"
    warm_up: tuple[str, ...] = ("dst",)
    """The algorithms, and `refine`, to load before the health check says SERVING."""
    grace_seconds: float = 20.0
    max_runs: int = 128
    max_watchers: int = 256
    max_group_series: int = 100
    coalesce_ms: float = 50.0
    """Groups follow a topology once it has had no update for this long."""
