"""`flows.route` in a FastAPI app solves no dependency, and says so."""

from typing import Annotated

import pytest
from fastapi import APIRouter, Depends, FastAPI, Security
from starlette.routing import Mount

from effectful import resumable
from effectful.web import ask
from tests.support.web import visit

from .parts import Db, Name, greet, is_admin, member

GUARD = [Depends(member)]


def including(router, outer=None, **options):
    outer = FastAPI() if outer is None else outer
    outer.include_router(router, **options)
    return outer


PLACES = {
    "app": lambda route: FastAPI(routes=[route], dependencies=GUARD),
    "app above a router": lambda route: including(APIRouter(routes=[route]), FastAPI(dependencies=GUARD)),
    "router": lambda route: including(APIRouter(routes=[route], dependencies=GUARD)),
    "inner router": lambda route: including(including(APIRouter(routes=[route], dependencies=GUARD), APIRouter())),
    "include": lambda route: including(APIRouter(routes=[route]), dependencies=GUARD),
    "mounted app": lambda route: FastAPI(routes=[Mount("", FastAPI(routes=[route], dependencies=GUARD))]),
}


@pytest.mark.parametrize("place", PLACES)
def test_it_warns_once_of_dependencies_that_it_skips(flows, browse, place):
    client = browse(PLACES[place](flows.route("/greet", greet)))
    with pytest.warns(UserWarning, match=r"greet\(\) at /greet is served without .*\(member\).*flows\.add") as given:
        assert visit(client, "/greet").submit(name="Ada").text == "Hello Ada"
    assert len(given) == 1


def test_it_warns_at_startup_if_it_can(flows, browse):
    with pytest.warns(UserWarning, match="without the dependencies"):
        browse(FastAPI(routes=[flows.route("/greet", greet)], dependencies=GUARD, lifespan=flows.lifespan))


def test_another_routers_dependencies_are_no_reason_to_warn(app, flows, browse):
    app.include_router(APIRouter(dependencies=GUARD))
    app.include_router(APIRouter(routes=[flows.route("/greet", greet)]), prefix="/a")
    assert visit(browse(app), "/a/greet").submit(name="Ada").text == "Hello Ada"
    assert app.openapi()["paths"] == {}


@resumable
async def by_default(admin: bool = Depends(is_admin)):
    await ask(Name)


@resumable
async def annotated(admin: Annotated[bool, Security(is_admin)] = False):
    await ask(Name)


@resumable
async def quoted(admin: "Db" = None):
    await ask(Name)


@pytest.mark.parametrize("flow", [by_default, annotated, quoted])
def test_it_refuses_a_dependency_in_the_signature(flows, flow):
    with pytest.raises(TypeError, match=r"`admin` of \w+\(\) is a FastAPI dependency.*flows\.add"):
        flows.route("/x", flow)
