# For `promtool test rules`. Each case lists every alert that fires, so it also shows that no other does.
rule_files: [../../dashboards/agent-alerts.yaml]
evaluation_interval: 1m

tests:
  - name: a healthy router, with a restart and a link that is down
    interval: 1m
    input_series:
      - {series: 'treecast_agent_ready{job="treecast"}', values: 1x28 0 1x10}
      - {series: 'treecast_agent_routes{job="treecast", state="installed"}', values: 9x40}
      - {series: 'treecast_agent_routes{job="treecast", state="missing"}', values: 0x28 9 0x10}
      - {series: 'treecast_agent_links{job="treecast", state="down"}', values: 1x40}
      - {series: 'treecast_agent_unroutable_groups{job="treecast"}', values: 0x40}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples: []

  - name: an agent with the wrong node, whose routes are refused
    interval: 1m
    input_series:
      - {series: 'treecast_agent_routes{job="treecast", state="missing"}', values: 2x40}
      - {series: 'treecast_agent_links{job="treecast", state="absent"}', values: 3x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TreecastRoutesMissing"}', value: 1}
          - {labels: '{alertname="TreecastRouterWiringDiffers"}', value: 1}

  - name: one agent has lost the server, and two see a group on a VLAN
    interval: 1m
    input_series:
      - {series: 'treecast_agent_ready{job="treecast"}', values: 0x40}
      - {series: 'treecast_agent_unroutable_groups{job="treecast", instance="a"}', values: 1x40}
      - {series: 'treecast_agent_unroutable_groups{job="treecast", instance="b"}', values: 1x40}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TreecastAgentNotReady"}', value: 1}
          - {labels: '{alertname="TreecastGroupsUnroutable"}', value: 1}
