"""A FastAPI that has changed what the library relies on is refused by name, before any request."""

import re
from pathlib import Path

import fastapi
import pytest
from fastapi import FastAPI, routing
from fastapi.dependencies.models import Dependant

from effectful.web._http.fastapi import internals
from effectful.web._http.routes import skipping

from .parts import greet


def renaming(owner, name):
    def change(monkeypatch):
        target = getattr(routing, owner, None) if owner else routing
        if not hasattr(target, name):
            pytest.skip(f"this FastAPI has no {name}")
        if owner:
            monkeypatch.delattr(target, name)
        else:
            monkeypatch.setattr(target, name, "renamed")

    return change


def ignoring_the_cache(monkeypatch):
    solve = internals.solve_dependencies
    monkeypatch.setattr(internals, "solve_dependencies", lambda dependency_cache, **others: solve(**others))


def losing_an_attribute(monkeypatch):
    monkeypatch.setattr(internals, "get_dependant", lambda **_: Dependant())


@pytest.mark.parametrize(
    ("change", "detail"),
    [
        (renaming(None, "_FASTAPI_EFFECTIVE_ROUTE_CONTEXT_KEY"), "dependencies of routers"),
        (renaming("_IncludedRouter", "effective_route_contexts"), "dependencies of routers"),
        (renaming(None, "_FASTAPI_FORM_LIMITS_KEY"), "form_limits"),
        (ignoring_the_cache, "solved, cached and ended"),
        (losing_an_attribute, "parameters are described"),
    ],
)
def test_a_change_is_found_when_a_flow_is_added(flows, monkeypatch, change, detail):
    change(monkeypatch)
    internals.check.cache_clear()
    with pytest.raises(ImportError, match=f"does not know FastAPI {re.escape(fastapi.__version__)} .*{detail}"):
        flows.add(FastAPI(), "/greet", greet)


def test_a_plain_route_only_warns(flows, app, browse, monkeypatch):
    def changed(route):
        raise AttributeError

    monkeypatch.setattr(internals, "inclusion", changed)
    internals.check_inclusions.cache_clear()
    app.router.routes.append(flows.route("/greet", greet))
    with pytest.warns(UserWarning, match=f"does not know FastAPI {re.escape(fastapi.__version__)}"):
        assert browse(app).get("/greet").status_code == 200


async def test_the_installed_one_passes_inside_an_event_loop_too(flows):
    internals.check.cache_clear()
    flows.add(app := FastAPI(), "/greet", greet)
    assert app.url_path_for("greet") == "/greet"


def test_no_other_module_has_a_private_name():
    private = re.compile(
        r"fastapi\.dependencies|astack|effective_route|original_route|include_context|(request|route)\._"
    )
    paths = [*Path(internals.__file__).parent.glob("*.py"), Path(skipping.__file__)]
    assert [path.name for path in paths if private.search(path.read_text())] == ["internals.py"]
