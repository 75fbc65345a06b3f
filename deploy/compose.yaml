# nginx, two replicas and PostgreSQL. Set EFFECTFUL_SECRET and STORE_PASSWORD, here in a .env file or in the shell.

name: effectful

services:
  nginx:
    extends: { file: services.yaml, service: nginx }
    depends_on:
      app: { condition: service_healthy }

  app:
    extends: { file: services.yaml, service: app }
    environment:
      EFFECTFUL_STORE: "postgresql://effectful:${STORE_PASSWORD:?make one with openssl rand -hex 32}@postgres/effectful"
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: effectful
      POSTGRES_PASSWORD: "${STORE_PASSWORD}"
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=effectful]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

volumes:
  demo:
  postgres:
