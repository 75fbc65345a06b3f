"""What FastAPI has been told about operation ids and bodies holds for a flow."""

import inspect
from typing import Annotated

import pytest
from fastapi import APIRouter, FastAPI, Form
from fastapi.responses import PlainTextResponse

from effectful import resumable

from .parts import Name, greet

needs_limits = pytest.mark.skipif(
    not {"form_limits", "max_body_size"} <= inspect.signature(APIRouter).parameters.keys(),
    reason="this FastAPI has no limits on bodies",
)


def by_tag(route):
    return f"{route.tags[0]}-{route.name}"


@pytest.mark.parametrize("where", ["app", "router", "include", "add"])
def test_operation_ids_from_tags(flows, browse, where):
    def at(place):
        return {"generate_unique_id_function": by_tag} if place == where else {}

    app, router = FastAPI(lifespan=flows.lifespan, **at("app")), APIRouter(**at("router"))
    flows.add(app if where == "app" else router, "/greet", greet, tags=["people"], **at("add"))
    app.include_router(router, **at("include"))
    assert [each["get"]["operationId"] for each in app.openapi()["paths"].values()] == ["people-greet"]
    client = browse(app)
    assert client.post(client.get("/greet").url, data={"name": "Ann"}).text == "Hello Ann"


def test_an_operation_id_of_its_own_needs_no_tag(flows):
    app = FastAPI(generate_unique_id_function=by_tag)
    flows.add(app, "/greet", greet, operation_id="hello")
    assert app.openapi()["paths"]["/greet"]["get"]["operationId"] == "hello"


@resumable
async def posted(name: Annotated[str, Form()]):
    return PlainTextResponse(f"Hello {name}")


@resumable
async def sent(body: Name):
    return PlainTextResponse(f"Hello {body.name}")


@pytest.fixture(params=["app", "router", "add"])
def client_with(request, flows, browse):
    def client_with(**settings):
        def at(place):
            return settings if place == request.param else {}

        app, router = FastAPI(lifespan=flows.lifespan, **at("app")), APIRouter(**at("router"))
        flows.add(router, "/greet", greet, **at("add"))
        for flow in (posted, sent):
            flows.add(router, f"/{flow.__name__}", flow, methods=["POST"], **at("add"))
        app.include_router(router)
        return browse(app)

    return client_with


@needs_limits
@pytest.mark.parametrize(
    ("settings", "too_much", "status"),
    [
        ({"form_limits": {"max_fields": 2}}, {"data": {"name": "Ann", "b": "", "c": ""}}, 400),
        ({"form_limits": {"max_files": 0}}, {"data": {"name": "Ann"}, "files": {"file": ("a.txt", b"a")}}, 400),
        ({"form_limits": {"max_part_size": 20}}, {"files": {"name": (None, "A" * 21)}}, 400),
        ({"max_body_size": 20}, {"data": {"name": "A" * 20}}, 413),
    ],
)
def test_limits_hold_for_the_start_and_for_pages(client_with, settings, too_much, status):
    client = client_with(**settings)
    for url in ("/posted", client.get("/greet").url):
        assert client.post(url, **too_much).status_code == status
        assert client.post(url, data={"name": "Ann"}).text == "Hello Ann"


@pytest.mark.parametrize("strict", [True, False])
def test_json_without_a_content_type(client_with, strict):
    client = client_with(strict_content_type=strict)
    replies = [client.post(url, content=b'{"name": "Ann"}') for url in ("/sent", client.get("/greet").url)]
    assert [reply.status_code for reply in replies] == ([422, 415] if strict else [200, 200])
    assert strict or [reply.text for reply in replies] == ["Hello Ann"] * 2
