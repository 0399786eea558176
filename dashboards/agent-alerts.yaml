# Prometheus rules for routers that run `treecast agent`. Scrape them under a job whose name
# contains `treecast`.
groups:
  - name: treecast-agent
    rules:
      - alert: TreecastAgentNotReady
        expr: treecast_agent_ready{job=~".*treecast.*"} == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: The agent at {{ $labels.instance }} cannot work with the server or its daemon.
          description: Its router follows no join, leave or failure. Its log says why.

      - alert: TreecastRoutesMissing
        expr: treecast_agent_routes{job=~".*treecast.*", state="missing"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} routes are not installed at {{ $labels.instance }}."
          description: The agent's log gives the cause for each.

      - alert: TreecastGroupsUnroutable
        expr: max by (job) (treecast_agent_unroutable_groups{job=~".*treecast.*"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Some groups of {{ $labels.job }} cannot be expressed as routes.
          description: "`treecast topologies rules --format routes` names them, with the causes."

      - alert: TreecastRouterWiringDiffers
        expr: treecast_agent_links{job=~".*treecast.*", state="absent"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The router at {{ $labels.instance }} lacks {{ $value }} of its node's interfaces.
          description: Check the agent's --node, and the names in the topology.
