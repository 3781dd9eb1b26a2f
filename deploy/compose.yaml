# A small standing cluster with its store, on one machine. See docs/clusters.md.
#
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32) PGPASSWORD=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --build --detach
#   export RUNBRIDGE_STORE=postgresql://runbridge@127.0.0.1:5432/runbridge
#   runbridge submit study.toml --address http://127.0.0.1:8265 --wait
name: runbridge

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  shm_size: 2gb

services:
  store:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: runbridge
      POSTGRES_DB: runbridge
      POSTGRES_PASSWORD: ${PGPASSWORD:?Set PGPASSWORD}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["store:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=runbridge]
      interval: 2s
      retries: 30

  head:
    <<: *node
    command: ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
    environment:
      RAY_AUTH_MODE: token
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?Set RAY_AUTH_TOKEN}
      PGPASSWORD: ${PGPASSWORD:?Set PGPASSWORD}
      RUNBRIDGE_STORE: postgresql://runbridge@store:5432/runbridge
    ports: ["127.0.0.1:8265:8265"]
    depends_on:
      store: { condition: service_healthy }

  worker:
    <<: *node
    command: ray start --block --address=head:6379 --num-cpus=2
    environment:
      RAY_AUTH_MODE: token
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?Set RAY_AUTH_TOKEN}
    depends_on: [head]
    deploy:
      replicas: 2

volumes:
  store:
