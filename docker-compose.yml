# Redis, simulated PMUs and the service. Set GRIDJAC_TOKEN first; see docs/deployment.md.
#   docker compose up --build                        the service as one process
#   docker compose --profile apart up --build api    its roles apart, with two workers

x-gridjac: &gridjac
  build: .
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-healthy: &healthy
  condition: service_healthy

x-role: &role
  <<: *gridjac
  volumes: ["site:/site:ro"]
  environment:
    GRIDJAC_REDIS: redis://redis:6379
  depends_on:
    redis: *healthy
    simulator: *healthy

x-api: &api
  <<: *role
  ports: ["127.0.0.1:8000:8000"]
  environment:
    GRIDJAC_REDIS: redis://redis:6379
    GRIDJAC_TOKEN: ${GRIDJAC_TOKEN:?set it to a long random string}
    GRIDJAC_READ_TOKEN: ${GRIDJAC_READ_TOKEN:-}
    # For a site file's secret_env and url_env.
    GRIDJAC_WEBHOOK_SECRET: ${GRIDJAC_WEBHOOK_SECRET:-}
    GRIDJAC_NOTIFY_URL: ${GRIDJAC_NOTIFY_URL:-}
  healthcheck:
    # Ready means that Redis answers, every role is running and the Jacobian is fresh.
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
    interval: 10s
    timeout: 5s
    start_period: 60s

services:
  redis:
    image: redis:7.4-alpine
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s

  simulator:
    <<: *gridjac
    command: >-
      simulate case14 --host simulator --port 4712 --site /site/site.toml --force
      --currents both --backlog 120 --trip L7@180 --close L7@210
    volumes: ["site:/site"]
    healthcheck:
      test: [CMD, python, -c, "import socket; open('/site/site.toml'); socket.create_connection(('simulator', 4712), 4)"]
      interval: 5s
      start_period: 30s

  service:
    <<: *api
    command: serve /site/site.toml --host 0.0.0.0 --port 8000

  ingest:
    <<: *role
    profiles: [apart]
    command: serve /site/site.toml --role ingest

  worker:
    <<: *role
    profiles: [apart]
    command: serve /site/site.toml --role worker
    deploy:
      replicas: 2

  api:
    <<: *api
    profiles: [apart]
    command: serve /site/site.toml --role api --host 0.0.0.0 --port 8000
    depends_on: [ingest, worker]

volumes:
  redis:
  site:
