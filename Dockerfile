# Any Debian-like base with Python 3.11 or later as `python3`, and its venv module.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

# pip and the build backend live in /opt/tools, which stays behind.
# For a private index, add `--secret id=pip,src=pip.conf`: no layer keeps it.
COPY deploy/requirements.txt deploy/build-requirements.txt ./
RUN --mount=type=secret,id=pip,target=/etc/pip.conf \
    python3 -m venv /opt/tools \
    && python3 -m venv --without-pip /opt/app \
    && /opt/tools/bin/pip install --no-deps --only-binary :all: -r build-requirements.txt \
    && /opt/tools/bin/pip --python /opt/app/bin/python install --no-deps --only-binary :all: -r requirements.txt

COPY . .
RUN /opt/tools/bin/pip wheel --no-index --no-deps --no-build-isolation --wheel-dir /wheels . \
    && /opt/tools/bin/pip --python /opt/app/bin/python install --no-index --no-deps /wheels/*.whl \
    && /opt/tools/bin/pip --python /opt/app/bin/python check

FROM ${BASE_IMAGE}
# The app owns only /data, where the demo's database, the default store and its generated secret go.
RUN groupadd --gid 10001 app \
    && useradd --no-log-init --uid 10001 --gid app --home-dir /data app \
    && install -d -o app -g app /data
COPY --from=build /opt/app /opt/app
WORKDIR /data
USER 10001:10001
ENV PATH=/opt/app/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    UVICORN_APP=webapp_demo.app:app \
    UVICORN_HOST=0.0.0.0 \
    UVICORN_PORT=8000
EXPOSE 8000

HEALTHCHECK --interval=10s --timeout=5s --start-period=15s --retries=3 \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['UVICORN_PORT']), timeout=4); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]

# On SIGTERM uvicorn refuses new connections and lets running steps finish. Its access log would hold page addresses.
STOPSIGNAL SIGTERM
CMD ["uvicorn", "--no-access-log", "--timeout-graceful-shutdown", "25"]
