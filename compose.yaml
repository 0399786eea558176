# A trial of the whole: `docker compose up --build`, with Compose 2.23.1 or later.
# gRPC is at 127.0.0.1:50051, the console at :8080, Prometheus at :9090 and Grafana at :3000. None
# of them asks who is calling, so all are published on loopback alone.
name: treecast

x-treecast: &treecast
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres: {condition: service_healthy}
  environment:
    TREECAST_DATABASE: postgresql://treecast@postgres/treecast
    PGPASSWORD: ${POSTGRES_PASSWORD:-treecast}

services:
  api:
    <<: *treecast
    command: [serve, --allow-unauthenticated]
    ports: ["127.0.0.1:50051:50051"]

  worker:
    <<: *treecast
    command: [worker]
    deploy: {replicas: 2}

  console:
    <<: *treecast
    command: [console, --allow-unauthenticated]
    depends_on: [api]
    environment:
      TREECAST_SERVER: api:50051
      TREECAST_CONSOLE_LISTEN: 0.0.0.0:8080
      TREECAST_CONSOLE_HEALTH_LISTEN: 0.0.0.0:50052
    ports: ["127.0.0.1:8080:8080"]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: treecast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-treecast}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=treecast]
      interval: 2s
      retries: 30
    volumes: ["postgres:/var/lib/postgresql/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    configs:
      - {source: prometheus, target: /etc/prometheus/prometheus.yml}
    volumes: ["./dashboards:/dashboards:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/protocol.json
    configs:
      - {source: datasource, target: /etc/grafana/provisioning/datasources/treecast.yaml}
      - {source: dashboards, target: /etc/grafana/provisioning/dashboards/treecast.yaml}
    volumes: ["./dashboards:/dashboards:ro"]

configs:
  prometheus:
    content: |
      global: {scrape_interval: 5s, evaluation_interval: 15s}
      rule_files: [/dashboards/alerts.yaml]
      scrape_configs:
        - job_name: treecast
          dns_sd_configs:
            - {names: [api, worker], type: A, port: 9464}
  datasource:
    content: |
      apiVersion: 1
      datasources:
        - name: Prometheus
          type: prometheus
          access: proxy
          url: http://prometheus:9090
          isDefault: true
          jsonData: {timeInterval: 5s}
  dashboards:
    content: |
      apiVersion: 1
      providers:
        - {name: treecast, folder: Treecast, options: {path: /dashboards}}

volumes:
  postgres:
  prometheus:
