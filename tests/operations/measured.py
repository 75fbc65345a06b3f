"""A program that serves some flows under the real OpenTelemetry SDK, and prints what that has collected."""

import json
import time

from opentelemetry import metrics
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

from effectful.web._runs.support import census
from tests.support.servers import wait_until
from tests.support.web import visit
from tests.web.hosts import Host

from .console import theatre
from .console.conftest import Desk
from .helpers import run_of


def collected(reader):
    data = reader.get_metrics_data()
    scopes = [scope for resource in data.resource_metrics for scope in resource.scope_metrics] if data else []
    return {
        each.name: [json.loads(point.to_json()) for point in each.data.data_points]
        for scope in scopes
        for each in scope.metrics
    }


def main():
    census.EVERY = 0.02
    reader = InMemoryMetricReader()

    def stuck():
        return [point["value"] for point in collected(reader).get("effectful.runs.stuck", ())]

    with Host(theatre.make()) as client:
        desk = Desk(client)
        desk.begun("before")
        metrics.set_meter_provider(MeterProvider([reader]))
        wait_until(lambda: stuck() == [0], "the first count")
        run = desk.paid(1, down="printer")
        wait_until(lambda: stuck() == [1], "the stuck run to be counted")
        theatre.DOWN.clear()
        desk.call(desk.flows.retry, run)
        wait_until(lambda: stuck() == [0], "the count to fall")
        late, now = run_of(visit(client, "/quiz").choose("Teal").url), time.time
        napping = desk.call(desk.flows.start, theatre.nap).id
        time.time = lambda: now() + 645
        wait_until(lambda: desk.state(late) == desk.state(napping) == "finished", "the timers")
    print(json.dumps(collected(reader)))
