"""Runs a flow in each kind of app under one tracer, which patches the process, and prints the names that it gave."""

import json

from fastapi import APIRouter, FastAPI
from starlette.applications import Starlette
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import PlainTextResponse
from starlette.testclient import TestClient

from effectful import resumable
from effectful.web import Flows, choose, receive
from tests.support.servers import wait_until

PATH = "/shows/{show}/book"


@resumable
async def book(show):
    if await choose("Go", "Fail") == "Fail":
        raise ValueError("on purpose")
    await receive("paid")
    return PlainTextResponse("Booked")


def build(kind, flows):
    if kind == "starlette":
        return Starlette(routes=[flows.route(PATH, book)], lifespan=flows.lifespan)
    app = FastAPI(lifespan=flows.lifespan)
    router, path = (APIRouter(), PATH.removeprefix("/shows")) if "included" in kind else (app.router, PATH)
    flows.add(router, path, book) if "add" in kind else router.routes.append(flows.route(path, book))
    if "included" in kind:
        app.include_router(router, prefix="/shows")
    if "middleware" in kind:
        app.add_middleware(GZipMiddleware)
    return app


def sentry():
    import sentry_sdk
    from sentry_sdk.transport import Transport

    names = []

    class Memory(Transport):
        def capture_envelope(self, envelope):
            for item in envelope.items:
                content = json.loads(item.get_bytes())
                if item.type in ("event", "transaction"):
                    names.append(content.get("transaction"))
                elif item.type == "span":
                    names.extend(span["name"] for span in content["items"] if span.get("is_segment"))

    def collect():
        sentry_sdk.flush()
        return [names.pop() for _ in list(names)]

    sentry_sdk.init(dsn="http://key@127.0.0.1/1", transport=Memory, traces_sample_rate=1)
    return lambda app: None, collect


def opentelemetry(instrumented):
    from opentelemetry import trace
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import SimpleSpanProcessor
    from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

    provider, exporter = TracerProvider(), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    trace.set_tracer_provider(provider)

    def instrument(app):
        if instrumented:
            from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
            from opentelemetry.instrumentation.starlette import StarletteInstrumentor

            (FastAPIInstrumentor if isinstance(app, FastAPI) else StarletteInstrumentor).instrument_app(app)

    def collect():
        spans = exporter.get_finished_spans()
        exporter.clear()
        return [
            {"name": span.name, "kind": span.kind.name, "parent": bool(span.parent), "ok": span.status.is_ok}
            | dict(span.attributes)
            for span in spans
        ]

    return instrument, collect


def drive(kind, instrument):
    flows = Flows("memory://", background=True)
    instrument(app := build(kind, flows))
    with TestClient(app, raise_server_exceptions=False) as client:
        page = client.get("/shows/7/book")
        assert client.post(page.url, data={"choice": "Fail"}).status_code == 500
        waiting = client.post(page.url, data={"choice": "Go"})
        client.portal.call(flows.send, "paid")
        wait_until(lambda: client.get(f"{waiting.url}?_poll=0").text == "Booked", "the step without a request")


def main(tracer, kinds):
    instrument, collect = sentry() if tracer == "sentry" else opentelemetry(tracer == "instrumented")
    found = {}
    for kind in kinds:
        drive(kind, instrument)
        found[kind] = collect()
    print(json.dumps(found))
