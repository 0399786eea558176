# By default: one replica on SQLite with a volume, and generated tokens.
# values-production.yaml shows PostgreSQL, workers, TLS and monitoring.

image:
  # No image is published. Build the Dockerfile, and push it where the cluster can pull it.
  repository: treecast
  # Empty means the chart's appVersion. An image of another minor version is refused.
  tag: ""
  # Such as sha256:..., in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []
nameOverride: ""
fullnameOverride: ""

database:
  # A Secret that holds a postgresql:// URL. Naming one adds the workers.
  existingSecret: ""
  key: url
  # Runs and superseded revisions older than this are deleted. 0 keeps everything.
  keepDays: 30
  # How large it may grow, for the alert. 0 means the volume on SQLite, and no alert on PostgreSQL.
  capacityGib: 0
  # Connections to PostgreSQL in each pod's pool. An API pod opens 1 more, and a worker 7.
  poolSize: 10

# The volume for SQLite. It is kept when the release is uninstalled.
persistence:
  # Without it, everything is lost with the pod.
  enabled: true
  # Raise it to enlarge the volume. It never shrinks.
  size: 10Gi
  # Empty means the cluster's default. It must be block storage: SQLite is unsafe on NFS.
  storageClass: ""
  existingClaim: ""

auth:
  # Require bearer tokens.
  tokens: true
  # A Secret with one token a line under each key. Empty makes one, which no upgrade, rollback or
  # uninstall changes.
  existingSecret: ""
  readWriteKey: read-write
  # Empty if the Secret has no read-only tokens.
  readOnlyKey: read-only
  # Needed to run with neither tokens nor client certificates, as behind a service mesh.
  allowUnauthenticated: false

tls:
  # A Secret with tls.crt and tls.key, such as cert-manager's. Renewals need no restart.
  existingSecret: ""
  # A key of that Secret, such as ca.crt. Clients then need a certificate from those authorities.
  clientCaKey: ""

# These suit the memory limits below. Raise them together: see docs/guides/sizing.md.
limits:
  maxNodes: 100000
  maxLinks: 250000
  maxMembers: 100000
  maxUploadMib: 32
  maxRunMessages: 10000000000
  maxRunSeconds: 3600
  maxRuns: 128
  maxQueuedRuns: 1000
  maxWatchers: 256

# What is loaded before a pod is ready: algorithms and refine with commas between. "all"
# is all that the image has compiled. Whatever else is named is compiled anew at each start.
warmUp: all
# How long calls and runs may go on when a pod stops.
graceSeconds: 15
# On PostgreSQL, replace pods one by one, also when the schema changes. Off, and on SQLite, the old
# pods stop first.
rollingUpdate: true
# Submitted runs that a worker, or the one pod on SQLite, computes at once. Each can use a core.
concurrency: 2
# Accepted, and has no effect.
smallRunProcess: true

api:
  # More than one needs PostgreSQL.
  replicas: 1
  resources:
    requests: {cpu: 500m, memory: 1Gi}
    limits: {memory: 2Gi}
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 6
    targetCpuPercent: 70
  # Made only where there can be several replicas.
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  # Empty spreads the replicas over nodes where it can.
  topologySpreadConstraints: []

# Only with PostgreSQL. The jobs are placed as the workers are.
worker:
  replicas: 2
  resources:
    requests: {cpu: "1", memory: 1Gi}
    limits: {memory: 2Gi}
  # A run whose worker is scaled away starts again on another.
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 10
    targetCpuPercent: 70
  disruptionBudget:
    enabled: true
    maxUnavailable: 1
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}
  topologySpreadConstraints: []

# The OpenFlow controller: one pod, a client of the API. See docs/guides/controller.md.
controller:
  enabled: false
  # The topology to discover, or a stored one whose wiring to check.
  topology: switches
  # The text of a policy file.
  policy: ""
  port: 6653
  service:
    type: LoadBalancer
    annotations: {}
  # Where the switches are, for the network policy, such as [{ipBlock: {cidr: 192.0.2.0/24}}].
  switches: []
  tls:
    # A Secret with the tls.crt and tls.key that switches are shown.
    existingSecret: ""
    # A key of that Secret, such as ca.crt. Switches then need a certificate from those authorities.
    caKey: ""
  # Needed to run without caKey.
  allowUnauthenticated: false
  api:
    # Empty means NAME.NAMESPACE.svc and ports.grpc. Under TLS the certificate must have that name.
    address: ""
    # If the API has TLS: a Secret with ca.crt, and with tls.crt and tls.key for tls.clientCaKey.
    tlsSecret: ""
  # Any other TREECAST_CONTROLLER_* variable.
  extraEnv: []
  resources:
    requests: {cpu: 250m, memory: 256Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# The page that shows the live network: one pod, which only reads. See docs/guides/console.md.
console:
  enabled: false
  port: 8080
  # Without logins or allowUnauthenticated it has no Service, and only a port-forward reaches it.
  logins:
    # A Secret with one USER:PASSWORD a line under the key.
    existingSecret: ""
    key: logins
  allowUnauthenticated: false
  # The names that browsers use for it, such as that of an Ingress. The Service's own are added.
  hosts: []
  service:
    type: ClusterIP
    annotations: {}
  # Whom the network policy admits. By default the pods of this namespace.
  clients:
    - podSelector: {}
  tls:
    # A Secret with the tls.crt and tls.key for HTTPS, if no Ingress ends TLS before it.
    existingSecret: ""
  # As for the controller.
  api:
    address: ""
    tlsSecret: ""
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  podLabels: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

# The jobs that run before an install or an upgrade, and the chart test.
jobs:
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 512Mi}
  # Such as the one that keeps a service mesh's sidecar out.
  podAnnotations: {}

# "[::]" in an IPv6 cluster.
bindAddress: 0.0.0.0
ports:
  grpc: 50051
  health: 50052
  metrics: 9464

service:
  type: ClusterIP
  annotations: {}

networkPolicy:
  enabled: true
  # Who may call the API: by default, the pods of this namespace.
  clients:
    - podSelector: {}
  # Who may read the metrics, which name groups: by default, the pods of any namespace.
  scrapers:
    - namespaceSelector: {}
  # Where PostgreSQL is. Add `to` to narrow it. Besides this only DNS is let out.
  databaseEgress:
    - ports:
        - {port: 5432, protocol: TCP}
  extraEgress: []

# The first two need the Prometheus Operator's CRDs, and the labels that its Prometheus selects.
monitoring:
  serviceMonitor:
    enabled: false
    interval: 15s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # ConfigMaps for Grafana's dashboard sidecar.
  dashboards:
    enabled: false
    # Empty means the release's.
    namespace: ""
    labels:
      grafana_dashboard: "1"
    annotations: {}

serviceAccount:
  create: true
  name: ""
  annotations: {}

# These meet the "restricted" Pod Security Standard.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

# For the API, the workers and the job that prepares PostgreSQL: any other TREECAST_* variable, or a volume with
# PostgreSQL's CA certificate.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
