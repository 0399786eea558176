# Needs the Secrets treecast-database and treecast-tls, metrics-server, and the Prometheus Operator.
database:
  existingSecret: treecast-database

tls:
  existingSecret: treecast-tls

api:
  autoscaling:
    enabled: true

worker:
  autoscaling:
    enabled: true

monitoring:
  serviceMonitor:
    enabled: true
  prometheusRule:
    enabled: true
  dashboards:
    enabled: true
