# export COPPICE_TOKEN=$(openssl rand -hex 24)
# docker compose -f docker/compose.yaml up                        the server
# docker compose -f docker/compose.yaml --profile metrics up      and Prometheus, on port 9090
name: coppice

services:
  coppice:
    image: coppice
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      COPPICE_TOKEN: ${COPPICE_TOKEN:?set it to a secret, such as the output of openssl rand -hex 24}
      COPPICE_RESP_LISTEN: 0.0.0.0:7451
      COPPICE_HTTP_LISTEN: 0.0.0.0:7452
    ports:
      - 127.0.0.1:7450-7452:7450-7452
    volumes:
      - data:/data
    restart: unless-stopped
    # For the last checkpoint. Killing it sooner loses nothing, but the next start takes longer.
    stop_grace_period: 1m

  prometheus:
    image: prom/prometheus:v2.53.0
    profiles: [metrics]
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - metrics:/prometheus
    secrets: [coppice_token]
    restart: unless-stopped

volumes:
  data:
  metrics:

secrets:
  coppice_token:
    environment: COPPICE_TOKEN
