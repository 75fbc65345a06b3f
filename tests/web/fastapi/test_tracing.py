"""The real Sentry and OpenTelemetry name a request by its route, and a step is a span."""

import importlib.metadata
import json
import subprocess
import sys

import pytest

from tests.support.servers import need
from tests.support.web import ROOT

pytestmark = [pytest.mark.once, pytest.mark.long]

PATH = "/shows/{show}/book"
KINDS = ["starlette", "route", "add", "route included", "add included", "add included middleware"]


def traced(tracer, package):
    need(any(importlib.metadata.distributions(name=package)), f"{package} is not installed")
    program = f"from tests.web.fastapi.traced import main; main({tracer!r}, {KINDS})"
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def routes(kind):
    return {PATH, PATH + "/-/{_token}"} if "add" in kind else {PATH}


def test_sentry_names_requests_and_errors_by_the_route():
    found = traced("sentry", "sentry-sdk")
    assert {kind: set(names) for kind, names in found.items()} == {kind: routes(kind) for kind in KINDS}


def test_opentelemetrys_instrumentations_name_requests_by_the_route():
    for kind, spans in traced("instrumented", "opentelemetry-instrumentation-fastapi").items():
        requests = [span for span in spans if span["kind"] == "SERVER"]
        assert {span["name"].split()[1] for span in requests} == {span["http.route"] for span in requests}
        assert {span["http.route"] for span in requests} == routes(kind)
        assert all(span["parent"] for span in spans if span.get("effectful.request"))


def test_each_step_is_a_span_and_no_name_has_a_token():
    for kind, spans in traced("plain", "opentelemetry-sdk").items():
        steps = [span for span in spans if span["name"].startswith("step ")]
        assert {span["name"] for span in steps} == {"step /{show}/book" if "included" in kind else f"step {PATH}"}
        outcomes = sorted((span["effectful.request"], span["ok"]) for span in steps)
        assert outcomes == [(False, True), (True, False), (True, True), (True, True)]
        assert len({span["effectful.run"] for span in steps}) == 1
        assert not [span for span in spans if steps[0]["effectful.run"] in span["name"]]
