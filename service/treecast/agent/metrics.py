"""The agent's Prometheus metrics. Every label takes its values from a small fixed set."""

from prometheus_client import Counter, Gauge, Histogram

from treecast.runtime.metrics import ProcessMetrics


class AgentMetrics(ProcessMetrics):
    """What one agent exports."""

    def __init__(self) -> None:
        super().__init__("treecast_agent")
        add = self._add
        self.ready = add(Gauge, "ready", "1 while it follows the server and reaches its daemon.")
        self.routes = add(Gauge, "routes", "Routes to be held.", state=("installed", "missing"))
        self.links = add(Gauge, "links", "The router's links.", state=("up", "down", "absent"))
        self.unroutable_groups = add(Gauge, "unroutable_groups", "Groups that routes cannot carry.")
        self.writes = add(Counter, "writes", "Calls of the daemon.", outcome=("done", "failed"))
        self.lost_routes = add(Counter, "lost_routes", "Routes that went missing from the kernel.")
        self.link_reports = add(Counter, "link_reports", "Links reported.", state=("up", "down"))
        self.write_seconds = add(Histogram, "write_seconds", "Time that the daemon takes to write.")
