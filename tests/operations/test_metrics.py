"""What OpenTelemetry's real SDK collects. A process can set its provider only once, so that runs in another."""

import importlib.metadata
import json
import subprocess
import sys
import time

import pytest

from effectful.stores import MemoryStore
from effectful.web._runs.support import census, metrics
from tests.support.servers import need
from tests.support.web import ROOT, visit
from tests.web.hosts import Host

from .console import theatre


@pytest.fixture(scope="module")
def collected():
    need(any(importlib.metadata.distributions(name="opentelemetry-sdk")), "opentelemetry-sdk is not installed")
    program = "from tests.operations.measured import main; main()"
    result = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.long
@pytest.mark.once
def test_steps_are_counted_and_timed_by_flow_and_outcome(collected):
    points = [each for each in collected["effectful.step.duration"] if "book" in each["attributes"]["effectful.flow"]]
    flow = "/orders/{order}/book"
    assert {tuple(each["attributes"].values()): each["count"] for each in points} == {
        (flow, "page", True): 2,
        (flow, "wait", True): 1,
        (flow, "failed", False): 2,
        (flow, "finished", False): 1,
    }
    assert all(each["min"] > 0 and each["explicit_bounds"][0] == 0.001 for each in points)


@pytest.mark.once
def test_a_timer_says_how_late_it_was(collected):
    points = {tuple(each["attributes"].values()): each for each in collected["effectful.timer.lateness"]}
    assert {key: each["count"] for key, each in points.items()} == {("/quiz", "deadline"): 1, ("nap", "sleep"): 1}
    assert 45 <= points["/quiz", "deadline"]["sum"] < 600 <= points["nap", "sleep"]["sum"] < 1200


@pytest.mark.once
def test_a_worker_that_has_stopped_reports_no_stuck_runs(collected):
    assert "effectful.runs.stuck" not in collected


def test_without_a_provider_nothing_is_made_and_the_store_is_not_asked(monkeypatch):
    pytest.importorskip("opentelemetry.metrics")
    asked = []
    monkeypatch.setattr(census, "EVERY", 0.001)
    monkeypatch.setattr(metrics, "Instruments", asked.append)
    monkeypatch.setattr(MemoryStore, "find", lambda *arguments, **options: asked.append(arguments))
    with Host(theatre.make()) as client:
        assert visit(client, "/quiz").choose("Teal").title == "Teal"
        time.sleep(0.02)
    assert asked == []
