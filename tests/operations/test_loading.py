"""Finding the flows in an app, and refusing what is not one. The command runs in this process, to save time."""

import functools
import sys

import pytest
from fastapi import APIRouter, FastAPI
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.routing import Host, Mount, Route
from starlette.testclient import TestClient

from effectful import resumable
from effectful._cli import main
from effectful._cli._discovery import served_by
from effectful.web import Flows, choose
from tests.support.servers import free_port

from .helpers import SECRET, Theatre


@resumable
async def wait():
    await choose("Go")


class Wrapper:
    __slots__ = ("inner",)

    def __init__(self, inner):
        self.inner = inner

    async def __call__(self, scope, receive, send):
        await self.inner(scope, receive, send)


def closure(inner):
    async def app(scope, receive, send):
        await inner(scope, receive, send)

    return app


def fastapi_routers(inner):
    app, outer, router = FastAPI(), APIRouter(), APIRouter(routes=inner.routes)
    outer.include_router(router, prefix="/b")
    app.include_router(outer, prefix="/a")
    return app


@pytest.mark.parametrize(
    "wrap",
    [
        lambda app: Starlette(routes=[Mount("/a", routes=[Mount("/b", app, middleware=[Middleware(Wrapper)])])]),
        lambda app: Starlette(routes=[Host("shop.test", GZipMiddleware(app))]),
        lambda app: functools.partial(Wrapper.__call__, Wrapper(app)),
        lambda app: Wrapper(app).__call__,
        closure,
        fastapi_routers,
    ],
)
def test_flows_are_found_through(wrap):
    one, two, retired = (Flows("memory://") for _ in range(3))
    routes = [one.route("/x", wait), two.route("/y", wait), one.route("/z", wait), Route("/up", retired.health)]
    assert [served.paths for served in served_by(wrap(Starlette(routes=routes)))] == [{"/x", "/z"}, {"/y"}, set()]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command with `source` as the module `target`, and returns its status and all that it wrote."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    imports = f"from {__name__} import Flows, SECRET, Starlette, wait\n"

    def run(source, *arguments):
        (tmp_path / "target.py").write_text(imports + source)
        try:
            return main(arguments), "".join(capsys.readouterr())
        finally:
            sys.modules.pop("target", None)

    return run


def serving(arguments=""):
    return f"flows = Flows({arguments})\napp = Starlette(routes=[flows.route('/', wait)])\n"


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("", "target", "module:attribute"),
        ("", "target.py:app", "module:attribute"),
        ("", "absent:app", 'Could not import module "absent"'),
        ("", "target:app", 'Attribute "app" not found'),
        ("", "target:app --app-dir nowhere", "nowhere is not a folder"),
        ("import absent", "target:app", "No module named 'absent'"),
        ("raise SystemExit(0)", "target:app", "raised SystemExit"),
        ("app = 1", "target:app", "not an ASGI app or a Flows"),
        ("app = lambda: Starlette()", "target:app", "add --factory"),
        ("app = Starlette()", "target:app --factory", "Leave out --factory"),
        ("app = Starlette()", "target:app", "no route of target:app leads to a flow"),
        ("app = Starlette(lifespan=lambda app: 1 / 0)", "target:app", "start-up failed"),
    ],
)
def test_a_bad_target_is_status_2(command, source, arguments, message):
    status, text = command(source, "check", *arguments.split())
    assert status == 2
    assert message in text


@pytest.mark.parametrize("name", ["check", "list", "sweep"])
def test_the_wrong_folder_is_an_error_and_creates_nothing(command, tmp_path, name):
    status, text = command(serving(), name, "target:app")
    assert status == 3
    assert "effectful.sqlite3 is missing" in text
    assert [path.name for path in tmp_path.iterdir()] == ["target.py"]


def test_a_missing_secret_is_not_made_anew(command, tmp_path):
    (tmp_path / "effectful.sqlite3").write_text("not a database")
    status, text = command(serving(), "check", "target:app")
    assert status == 3
    assert "effectful.sqlite3.secret is missing" in text
    assert not (tmp_path / "effectful.sqlite3.secret").exists()
    status, text = command(serving("secret=SECRET"), "check", "target:app")
    assert status == 3
    assert "not a database" in text


@pytest.mark.parametrize("url", ["memory://", "postgresql://u:hunter2@127.0.0.1:{}/d", "redis://:hunter2@127.0.0.1:{}"])
def test_a_store_out_of_reach_is_status_3(command, url):
    status, text = command(serving(f"{url.format(free_port())!r}, SECRET"), "check", "target:app")
    assert status == 3
    assert "store" in text
    assert "hunter2" not in text


@pytest.mark.long
def test_flows_that_share_a_store_each_answer_for_their_own_runs(command, store_url):
    source = (
        f"one, two = Flows({store_url!r}, SECRET), Flows({store_url!r}, SECRET * 2)\n"
        "app = Starlette(routes=[one.route('/one', wait), two.route('/two', wait)])\n"
    )
    for path, secret in ("/one", SECRET), ("/two", SECRET * 2), ("/gone", SECRET * 2):
        flows = Flows(store_url, secret, sweep_every=None)
        with TestClient(Starlette(routes=[flows.route(path, wait)], lifespan=flows.lifespan)) as client:
            assert client.get(path).status_code == 200
    status, text = command(source, "check", "target:app")
    assert (status, text.splitlines()[-1]) == (1, "This code would strand 1 of 3 waiting flows.")
    assert "in /gone at" in text

    status, text = command(f"alone = Flows({store_url!r}, [SECRET, SECRET * 2])", "check", "target:alone")
    assert status == 0
    assert "0 of 3" in text
    assert "no route is checked" in text


def test_help(tmp_path):
    result = Theatre(tmp_path).command("--help")
    assert result.returncode == 0
    assert all(word in result.stdout for word in ("check", "list", "show", "sweep", "exit status"))
