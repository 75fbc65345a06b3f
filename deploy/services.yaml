# What compose.yaml and compose.redis.yaml have in common. Each adds a store.

services:
  nginx:
    image: nginx:1.28-alpine
    ports:
      - "${LISTEN:-127.0.0.1:8080}:8080"
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    stop_grace_period: 30s
    restart: unless-stopped

  app:
    build:
      context: ..
      args:
        - BASE_IMAGE
    environment:
      EFFECTFUL_SECRET: "${EFFECTFUL_SECRET:?make one with openssl rand -hex 32}"
      EFFECTFUL_BASE_URL: "${EFFECTFUL_BASE_URL:-}"
      # The replicas publish no port, so requests come from nginx.
      FORWARDED_ALLOW_IPS: "*"
    deploy:
      replicas: 2
    # The demo's own database of seats and payments. Flows are in the store.
    volumes:
      - demo:/data
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    # Longer than the image's --timeout-graceful-shutdown.
    stop_grace_period: 30s
    restart: unless-stopped
