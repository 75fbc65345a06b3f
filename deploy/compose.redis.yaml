# nginx, two replicas and Redis. Set EFFECTFUL_SECRET and STORE_PASSWORD, here in a .env file or in the shell.

name: effectful-redis

services:
  nginx:
    extends: { file: services.yaml, service: nginx }
    depends_on:
      app: { condition: service_healthy }

  app:
    extends: { file: services.yaml, service: app }
    environment:
      EFFECTFUL_STORE: "redis://:${STORE_PASSWORD:?make one with openssl rand -hex 32}@redis/0"
    depends_on:
      redis: { condition: service_healthy }

  redis:
    image: redis:7.4-alpine
    # commit() needs every write on disk before it is acknowledged, and no key evicted.
    # At maxmemory, steps get a 503 and nothing stored is lost.
    command: >-
      redis-server
      --appendonly yes
      --appendfsync always
      --no-appendfsync-on-rewrite no
      --maxmemory-policy noeviction
      --maxmemory ${REDIS_MEMORY:-1gb}
      --requirepass ${STORE_PASSWORD}
    environment:
      REDISCLI_AUTH: "${STORE_PASSWORD}"
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

volumes:
  demo:
  redis:
