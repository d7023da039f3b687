# Studies on a schedule, with a Prefect server on PostgreSQL. See docs/running/operations.md.
#
#   docker compose -f docker/compose.yaml up --build --detach
#
# The settings come from the environment, or from docker/.env (see example.env).
name: hazplan

x-hazplan: &hazplan
  image: hazplan
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
      POSTGRES_DB: prefect
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  prefect:
    <<: *hazplan
    build:
      context: ..
      dockerfile: docker/Dockerfile
    entrypoint: [prefect]
    command: server start --host 0.0.0.0 --port 4200
    environment:
      # In parts, so that the password is in no URL and needs no escaping.
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_PORT: "5432"
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Choose a password for Prefect and its dashboard}
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200,http://localhost:4200
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/dashboard
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health', timeout=4)
      interval: 5s
      retries: 60

  schedule:
    <<: *hazplan
    command: >-
      serve ${STUDIES:?Name the folders of the studies}
      --cron "${CRON:-0 3 * * 1}" --timezone ${TIMEZONE:-UTC} --dask=${DASK:-} ${OPTIONS:-}
    # The owner of the studies' folder, since the results are written there.
    user: ${OWNER:-1000:1000}
    working_dir: /studies
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: admin:${PREFECT_PASSWORD:?Choose a password for Prefect and its dashboard}
    volumes:
      - type: bind
        source: ${STUDIES_FOLDER:?Name the folder that holds the studies}
        target: /studies
    stop_grace_period: 60s
    depends_on:
      prefect:
        condition: service_healthy

  # Whoever can reach a Dask scheduler can run code on its workers, so it publishes no port.
  dask-scheduler:
    <<: *hazplan
    profiles: [dask]
    entrypoint: [dask]
    command: scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  # The workers have no volume: all that they need is sent to them.
  dask-worker:
    <<: *hazplan
    profiles: [dask]
    entrypoint: [dask]
    command: worker tcp://dask-scheduler:8786 --nthreads 1 --no-dashboard
    deploy:
      replicas: ${WORKERS:-2}
    depends_on: [dask-scheduler]

volumes:
  database:
