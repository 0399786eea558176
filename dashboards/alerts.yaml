# Prometheus rules. Scrape the API and the workers of one installation under one job whose name
# contains "treecast". The chart narrows that selector to its own release.
groups:
  - name: treecast
    rules:
      - alert: TreecastAbsent
        expr: absent(treecast_process_info{job=~".*treecast.*", role="api"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No API process is being scraped.
          description: None is running, or Prometheus cannot reach its metrics port.

      - alert: TreecastNotReady
        expr: |
          sum by (job) (
            treecast_ready{job=~".*treecast.*"}
            and on (job, instance) treecast_process_info{role="api"}
          ) == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: No API replica of {{ $labels.job }} is ready.
          description: The database is away or takes no writes. The replicas' logs say why.

      - alert: TreecastNoWorker
        expr: |
          count by (job) (treecast_process_info{job=~".*treecast.*", role="api", database="postgresql"})
          unless count by (job) (treecast_process_info{role="worker"})
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has no worker."
          description: Joins, leaves and submitted runs wait until one is started. Repairs go on.

      - alert: TreecastDatabaseFault
        expr: sum by (job, cause) (increase(treecast_database_errors_total{job=~".*treecast.*", cause!~"other|busy"}[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "The database of {{ $labels.job }} keeps failing: {{ $labels.cause }}."
          description: The log has the database's own words, and the operations page what to do.

      - alert: TreecastDatabaseFilling
        expr: |
          max by (job) (treecast_database_size_bytes{job=~".*treecast.*"} / treecast_database_capacity_bytes) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The database of {{ $labels.job }} has taken {{ $value | humanizePercentage }} of its space.
          description: Enlarge the disk, lower --keep-days, or run `treecast db prune`.

      - alert: TreecastProcessDown
        expr: up{job=~".*treecast.*"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.pod $labels.instance }} of {{ $labels.job }} does not answer."
          description: See whether it is being restarted, and whether that is for lack of memory.

      - alert: TreecastCallsFailing
        expr: |
          sum by (job) (rate(grpc_server_handled_total{job=~".*treecast.*", grpc_code=~"INTERNAL|UNAVAILABLE"}[5m]))
          / sum by (job) (rate(grpc_server_handled_total{job=~".*treecast.*"}[5m])) > 0.05
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.job }} fail by no fault of the caller."
          description: UNAVAILABLE points to the database or the workers. INTERNAL has a trace in the log.

      - alert: TreecastCallsRefused
        expr: |
          sum by (job) (rate(grpc_server_handled_total{job=~".*treecast.*", grpc_code="RESOURCE_EXHAUSTED"}[5m]))
          / sum by (job) (rate(grpc_server_handled_total{job=~".*treecast.*"}[5m])) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the calls to {{ $labels.job }} meet a limit."
          description: Each refusal names its limit. Raise that, or add replicas or workers.

      - alert: TreecastRunFault
        expr: sum by (job, algorithm) (increase(treecast_runs_total{job=~".*treecast.*", outcome="error"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A run of {{ $labels.algorithm }} on {{ $labels.job }} met a fault in Treecast.
          description: No wrong tree was returned. The log has the trace and the run's name.

      - alert: TreecastRunsLosingProcesses
        expr: sum by (job) (increase(treecast_run_attempts_lost_total{job=~".*treecast.*"}[30m])) > 1.5
        labels: {severity: warning}
        annotations:
          summary: Processes of {{ $labels.job }} keep dying under submitted runs.
          description: Give them more memory, or lower --concurrency or the limits on size.

      - alert: TreecastGroupRunsGivenUp
        expr: sum by (job) (increase(treecast_group_runs_given_up_total{job=~".*treecast.*"}[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Runs for groups of {{ $labels.job }} failed or lost their process too often.
          description: The groups are served by grafting, at a higher cost. The log names them.

      - alert: TreecastQueueBehind
        expr: max by (job) (treecast_submitted_runs_oldest_queued_seconds{job=~".*treecast.*"}) > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A run has waited {{ $value | humanizeDuration }} on {{ $labels.job }}.
          description: Add workers, or cancel the runs that fill them.

      - alert: TreecastGroupsNotFollowing
        expr: max by (job) (treecast_groups_reconciling{job=~".*treecast.*"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} groups of {{ $labels.job }} have yet to follow a change."
          description: Look for a flapping link, runs that wait for memory, or failed jobs in the log.

      - alert: TreecastSlowReconvergence
        expr: |
          histogram_quantile(0.95,
            sum by (job, le) (rate(treecast_group_reconverge_seconds_bucket{job=~".*treecast.*"}[10m]))
          ) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: One change in twenty takes {{ $labels.job }} more than 5 s to follow.
          description: Add workers, or give the groups a faster algorithm or less refinement.

      - alert: TreecastReceiversUnreachable
        expr: max by (job) (treecast_group_unreachable_receivers{job=~".*treecast.*"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} receivers of {{ $labels.job }} are cut off."
          description: "`treecast groups list` shows their groups, and each revision's notes say why."

      - alert: TreecastLinkNearlyFull
        expr: max by (job, topology, tail, port, head) (treecast_link_reserved_ratio{job=~".*treecast.*"}) >= 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the link from {{ $labels.tail }} to {{ $labels.head }} in {{ $labels.topology }} is reserved."
          description: "`treecast topologies loads` lists the links, and `what-if` what a failure would displace."

      - alert: TreecastReceiversWaiting
        expr: max by (job) (treecast_group_receivers_waiting{job=~".*treecast.*"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} receivers of {{ $labels.job }} wait for bandwidth."
          description: They are served as soon as there is room. Mend a link, or delete a group.

      - alert: TreecastReceiversUnprotected
        expr: max by (job) (treecast_group_unprotected_receivers{job=~".*treecast.*"}) > 0
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} receivers of {{ $labels.job }} lack the protection that their group asks for."
          description: They get their stream, but one more failure would interrupt it.
