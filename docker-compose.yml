# docker compose up --build                   two replicas behind nginx, on 127.0.0.1:8000
# docker compose --profile ingestion up       the same, with simulated sensors that ask for predictions

x-hardened: &hardened
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *hardened
  build: .
  restart: unless-stopped
  stop_grace_period: 610s # a deadline in the queue and one at work, so that requests under way can finish
  mem_limit: 6g # two compute processes at their cap, and the server
  environment:
    MAXLIN_API_KEYS: ${MAXLIN_API_KEYS:-}
    MAXLIN_CORS_ORIGINS: ${MAXLIN_CORS_ORIGINS:-}

services:
  maxlin-1: *replica
  maxlin-2: *replica

  nginx:
    <<: *hardened
    image: nginxinc/nginx-unprivileged:1.28-alpine
    restart: unless-stopped
    ports: ["${MAXLIN_PUBLISH:-127.0.0.1:8000}:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      maxlin-1: { condition: service_healthy, restart: true }
      maxlin-2: { condition: service_healthy, restart: true }

  ingestion:
    <<: *hardened
    build: .
    profiles: [ingestion]
    command: [python, /ingest.py, --url, "http://nginx:8080"]
    volumes: ["./deploy/ingest.py:/ingest.py:ro"]
    healthcheck: { disable: true }
    environment:
      MAXLIN_API_KEYS: ${MAXLIN_API_KEYS:-}
    depends_on: [nginx]
