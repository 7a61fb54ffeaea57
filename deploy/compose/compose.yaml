# One bidder with Redis, Prometheus and Grafana. See docs/deploying.md.
name: bidlift

x-bidlift: &bidlift
  image: bidlift
  # Built here. Nobody publishes an image of this name.
  pull_policy: never
  build: &build
    context: ../..
    dockerfile: deploy/Dockerfile
  volumes:
    # The folder, since a mounted file does not follow an editor that replaces it.
    - ./config:/etc/bidlift:ro
    # The jobs read the logs here, and take turns through its locks.
    - state:/var/lib/bidlift
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  bidder:
    <<: *bidlift
    environment:
      BIDLIFT_SIGNING_KEY: ${BIDLIFT_SIGNING_KEY:?put 32 or more random characters in .env}
      BIDLIFT_PREVIOUS_SIGNING_KEYS: ${BIDLIFT_PREVIOUS_SIGNING_KEYS:-}
      BIDLIFT_ADMIN_TOKEN: ${BIDLIFT_ADMIN_TOKEN:?put a random token in .env}
      BIDLIFT_SHADING_TOKEN: ${BIDLIFT_SHADING_TOKEN:?put a random token in .env}
    ports:
      - ${BIDLIFT_LISTEN:-127.0.0.1}:8080:8080
      - ${BIDLIFT_LISTEN:-127.0.0.1}:50051:50051
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/health/ready')"]
      interval: 15s
      timeout: 5s
      start_period: 60s
    # drain_seconds, 25 for the workers, and 15 for the last upload to a log archive.
    stop_grace_period: 45s
    restart: unless-stopped

  retrain:
    <<: *bidlift
    profiles: [jobs]
    image: bidlift-train
    build:
      <<: *build
      target: train
    # Training spools its table in /tmp, which should not be memory.
    read_only: false
    tmpfs: []

  recalibrate:
    <<: *bidlift
    profiles: [jobs]
    command: [recalibrate, --config, /etc/bidlift/bidder.toml, --json]

  redis:
    image: redis:8.2
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 5m
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../monitoring/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus
    secrets: [admin-token]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put a password in .env}
      # Each of these calls out by default.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_PLUGINS_PUBLIC_KEY_RETRIEVAL_DISABLED: "true"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/bidlift.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/bidlift.yml:ro
      - ../monitoring/dashboard.json:/etc/grafana/dashboards/bidlift.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

secrets:
  admin-token:
    environment: BIDLIFT_ADMIN_TOKEN

volumes:
  state:
  redis:
  prometheus:
  grafana:
